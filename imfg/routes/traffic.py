"""The observed trips are sent through a map, each on the routes that the map makes likely."""

from dataclasses import dataclass

import numpy as np

from imfg.grid import Array, Mask
from imfg.routes.choice import RouteChoice
from imfg.routes.floor import lifted
from imfg.routes.lattice import Lattice, faces_between
from imfg.routes.mesh import Mesh


@dataclass(frozen=True)
class Traffic:
    """These are expected values, over the routes that each trip may take."""

    walked: Array  # on the cells: the length walked in a unit of area
    lengths: Array  # of each trip; NaN if it cannot be made


def traffic_of(sharpness: float, obstacle: Array, mesh: Mesh, ends: Array) -> Traffic:
    """An infinite obstacle is a wall. `ends` (axis, 2, trip) has where trips begin and end."""
    is_floor: Mask = np.isfinite(obstacle)
    faces = tuple(map(np.logical_and, faces_between(is_floor), mesh.open_faces()))
    lattice = Lattice(mesh.grid, faces)
    cost = max(sharpness, lattice.least_cost) * (1 + lattice.flat(np.where(is_floor, obstacle, 0)))
    cells = mesh.main_cell_near(mesh.piece_at(lifted(ends.reshape(len(ends), -1))))
    nodes = lattice.node(np.unravel_index(cells, lattice.grid.cells))
    choice = RouteChoice(lattice, cost, *np.split(nodes, 2))
    walked = lattice.field(choice.log_sums_and_use()[1]) * is_floor / lattice.grid.cell_area
    return Traffic(walked, choice.mean_lengths())
