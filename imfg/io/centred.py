"""`imfg.centred`."""

import numpy as np
import xarray as xr

from imfg.grid import CENTRE
from imfg.io.agreement import labelled
from imfg.io.cf import described
from imfg.io.dataset import read_flows, read_grid, read_number, read_values
from imfg.io.tidy import tidied


def centred(crowd: xr.Dataset) -> xr.Dataset:
    """This gives density, flux and velocity at the cells' centres, between the time nodes.

    The velocity is flux / density, and is NaN where nobody is. With diffusion, `drift_x` and
    `drift_y` are the velocity that people choose: (flux + ν ∇density) / density.
    """
    crowd = tidied(crowd)
    grid = read_grid(crowd)
    diffusion = read_number(crowd, "diffusion", 0.0)
    starts = read_values(crowd, "initial_density", ("observation", *grid.axis_names), False)
    starts = read_number(crowd, "mass_factor", 1.0) * np.where(grid.is_wall, 0, starts)
    local = np.stack(list(map(grid.local_values, read_flows(crowd, grid), starts)), axis=1)
    variables = {"density": local[CENTRE]}
    density = np.where(local[CENTRE] > 0, local[CENTRE], np.nan)
    for axis, (name, flux) in enumerate(zip(grid.axis_names, local[grid.fluxes], strict=True)):
        variables |= {f"flux_{name}": flux, f"velocity_{name}": flux / density}
        if diffusion:
            variables[f"drift_{name}"] = (flux + diffusion * local[grid.slopes][axis]) / density
    dimensions = ("observation", "t", *grid.axis_names)
    places = {name: crowd[name].variable for name in dimensions if name in crowd.coords}
    places["t"] = crowd["t"].variable.copy(data=grid.coordinates()["t_mid"])
    made = xr.Dataset({name: (dimensions, values) for name, values in variables.items()}, places)
    return described(labelled(made, crowd))
