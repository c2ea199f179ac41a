"""One real run of each scene is fitted, and what-ifs about other widths are scored on their runs.

The runs are Forschungszentrum Jülich's HERMES experiments. The files are in the folder
IMFG_TEST_DATA, and the manual's page on development says where they are public.
"""

import importlib.util
import itertools
import os
import time
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import shapely
import xarray as xr
from shapely import box

import imfg
from benchmarks.tables import written
from benchmarks.timing import Line
from imfg.grid import Array
from imfg.io.dataset import read_grid
from imfg.readers.conversion import read_tracks
from imfg.routes.floor import cell_edges
from tests.helpers.streams import Passage

_MARKS = [0.1, 0.9]  # of those who cross a line; flow and density are measured in between


def corridor(width: float) -> Any:
    """It is 1.8 m wide, ends in a thin wall with an exit, and has open floor beyond both ends."""
    exit_ = box(0.9 - width / 2, -4.1, 0.9 + width / 2, -3.9)
    return shapely.union_all([box(-5, 4, 7, 12), box(0, -4, 1.8, 4), exit_, box(-5, -10, 7, -4.02)])


def gap(width: float) -> Any:
    """A wall of 1 m crosses a hall."""
    wall = box(-9, -0.5, 11, 0.5) - box(0.9 - width / 2, -1, 0.9 + width / 2, 1)
    return box(-9, -12, 11, 12) - wall


@dataclass(frozen=True)
class Run:
    flow: float  # people a second
    density: float  # people a m²
    error_of_jupedsim: float | None = None  # in flow, calibrated on three runs, as published


@dataclass(frozen=True)
class Scene:
    file: str
    reading: dict[str, Any]
    plan: Callable[[float], Any]
    fitted_width: float
    runs: dict[float, Run]  # by width
    door_y: float
    box_x: tuple[float, float]  # it may reach into the walls
    box_y: tuple[float, float]
    box_area: float
    box_line: float = 0.0  # the y whose crossings give the density's period

    def fitted(self, folder: Path) -> tuple[xr.Dataset, xr.Dataset]:
        plan = self.plan(self.fitted_width)
        crowd = imfg.convert(folder / self.file, floor=plan, **self.reading)
        return crowd, imfg.invert(crowd, "obstacle")

    def measured(self, predicted: xr.Dataset) -> Run:
        grid, crowd = read_grid(predicted), predicted.isel(observation=0)
        times = np.append(grid.start, crowd["t"])

        def crossings(y: float) -> tuple[float, Array]:
            """So many cross the line in all, and the marks pass it at these times."""
            rate = abs(crowd["flux_y"].sum("x").interp(y_face=y).values) * grid.spacing[1]
            count = np.append(0, rate.cumsum() * grid.dt)
            return count[-1], np.interp(_MARKS, count / count[-1], times)

        people, period = crossings(self.door_y)
        flow = people * np.ptp(_MARKS) / np.ptp(period)
        y, x = cell_edges(grid)
        overlap = np.outer(np.diff(y.clip(*self.box_y)), np.diff(x.clip(*self.box_x)))
        densities = np.concatenate([[crowd["initial_density"]], crowd["density"]])
        heads = np.sum(densities * overlap, axis=(1, 2))
        first, last = crossings(self.box_line)[1]
        moments = np.linspace(first, last, 200)
        return Run(float(flow), float(np.interp(moments, times, heads).mean() / self.box_area))


# The corridor's figures are those of its files. The gap's, and JuPedSim's errors, are those
# of github.com/PedestrianDynamics/jupedsim-dakota-calibration, commit b574dfb.
SCENES = {
    "Corridor": Scene(
        file="uo-180-180-120.txt.gz",
        reading={"columns": "id,frame,x,y,_", "fps": 16, "units": "cm"},
        plan=corridor,
        fitted_width=1.2,
        runs={1.2: Run(2.35, 2.06), 0.95: Run(1.76, 2.38), 0.7: Run(1.63, 2.83)},
        door_y=-4.0,
        box_x=(-1.0, 2.8),
        box_y=(0.0, 2.0),
        box_area=3.6,
    ),
    "Gap": Scene(
        file="bottleneck_traj.txt.gz",
        reading={},
        plan=gap,
        fitted_width=3.0,
        runs={
            3.0: Run(7.17, 5.07, 0.096),
            2.4: Run(6.07, 5.57, 0.027),
            3.6: Run(8.96, 4.83, 0.030),
            4.4: Run(10.87, 4.03, 0.016),
            5.0: Run(13.82, 4.09, -0.108),
        },
        door_y=0.0,
        box_x=(-0.5, 2.3),
        box_y=(-2.6, -0.6),  # in this file people walk towards +y
        box_area=5.6,
    ),
}


def _share(value: float | None) -> str:
    return "" if value is None else f"{value:+.1%}"


def _what_ifs(fits: dict[str, tuple[xr.Dataset, xr.Dataset]]) -> pd.DataFrame:
    """The rule of thumb has a flow in proportion to the width, and the fitted run's density."""
    rows = []
    errors = []
    for name, scene in SCENES.items():
        fitted = scene.runs[scene.fitted_width]
        for width, real in scene.runs.items():
            if real is fitted:
                continue
            found = scene.measured(imfg.predict(*fits[name], floor=scene.plan(width)))
            own = {
                "Flow: imfg": found.flow / real.flow - 1,
                "Flow: rule of thumb": fitted.flow * width / scene.fitted_width / real.flow - 1,
                "Flow: JuPedSim, calibrated": real.error_of_jupedsim,
                "Density: imfg": found.density / real.density - 1,
                "Density: rule of thumb": fitted.density / real.density - 1,
            }
            errors.append(own)
            row = {
                "Run": f"{name}, {width:g} m",
                "Real flow": real.flow,
                "Real density": real.density,
            }
            rows.append(row | {column: _share(error) for column, error in own.items()})
    means = pd.DataFrame(errors, dtype=float).abs().mean().map("{:.1%}".format)
    return pd.DataFrame([*rows, {"Run": "Mean size of the error", **means}]).fillna("")


def _fitted_runs(fits: dict[str, tuple[xr.Dataset, xr.Dataset]], folder: Path) -> pd.DataFrame:
    rows = []
    for name, scene in SCENES.items():
        crowd, result = fits[name]
        predicted = imfg.predict(crowd, result)
        found, real = scene.measured(predicted), scene.runs[scene.fitted_width]
        last_seen = read_tracks(folder / scene.file, **scene.reading).time.max()
        clearance = last_seen - read_grid(crowd).start
        rows.append(
            {
                "Fitted run": f"{name}, {scene.fitted_width:g} m",
                "Door's capacity": f"{result.attrs['door_capacity']:.2f}",
                "Error in flow": _share(found.flow / real.flow - 1),
                "Error in density": _share(found.density / real.density - 1),
                "Real clearance time, s": f"{clearance:.1f}",
                "Predicted, s": f"{predicted.attrs['clearance_time']:.1f}",
                "Its range, s": "{:.0f} to {:.0f}".format(*predicted.attrs["clearance_time_range"]),
                "Error": _share(predicted.attrs["clearance_time"] / clearance - 1),
            }
        )
    return pd.DataFrame(rows)


def _refinement() -> pd.DataFrame:
    """A made-up passage gets one door of 0.8 m, and a wider one gets doors of 0.6 and 1.2 m."""
    rows = []
    for angle, cells in itertools.product((0, 30), (32, 64, 128)):
        one = Passage(cells, angle)
        two = Passage(cells, angle, width=6, people=180, rate=8)
        after = one.predicted((1.5, 0.8))
        divided = two.predicted((1, 0.6), (4.5, 1.2))
        errors = {
            "One door: clearance time": after.attrs["clearance_time"] / one.clearance_time(0.8),
            "Mean duration": float(after["trip_duration"].mean()) / one.durations(0.8).mean(),
            "Queue's density": one.density_in(after, 7, 9, 30) / one.queue_density(0.8),
            "Two doors: clearance time": divided.attrs["clearance_time"] / two.clearance_time(1.8),
        }
        row = {"Angle to the cells": f"{angle}°", "Cells": cells}
        rows.append(row | {name: _share(ratio - 1) for name, ratio in errors.items()})
    return pd.DataFrame(rows)


def _jupedsim_seconds(floor: Any, people: int) -> tuple[float, float]:
    """Its default model takes so much processor time to empty the gap's hall in so many seconds."""
    import jupedsim

    places = jupedsim.distribute_by_number(
        polygon=box(-5, -9, 7, -0.6),
        number_of_agents=people,
        distance_to_agents=0.41,
        distance_to_polygon=0.21,
        seed=1,
    )
    began = time.process_time()
    simulation = jupedsim.Simulation(model=jupedsim.CollisionFreeSpeedModel(), geometry=floor)
    way_out = simulation.add_exit_stage(box(-2.2, 6, 4, 7))
    journey = simulation.add_journey(jupedsim.JourneyDescription([way_out]))
    for place in places:
        walker = {"journey_id": journey, "stage_id": way_out, "position": place}
        simulation.add_agent(jupedsim.CollisionFreeSpeedModelAgentParameters(**walker))
    while simulation.agent_count():
        simulation.iterate()
    return time.process_time() - began, simulation.elapsed_time()


def _race(crowd: xr.Dataset, result: xr.Dataset) -> pd.DataFrame:
    floor = gap(5.0)
    began = time.process_time()
    clearance = imfg.predict(crowd, result, floor=floor).attrs["clearance_time"]
    own = time.process_time() - began
    timings = {"imfg": (own, clearance)}
    timings["JuPedSim, with defaults"] = _jupedsim_seconds(floor, crowd.attrs["people"])
    return pd.DataFrame(
        {
            "The gap at 5 m": name,
            "Processor time, s": f"{seconds:.2f}",
            "Times imfg's": f"{seconds / own:.0f}",
            "Clearance time, s": f"{clearance:.0f}",
        }
        for name, (seconds, clearance) in timings.items()
    )


def measure() -> Iterator[Line]:
    if folder := os.environ.get("IMFG_TEST_DATA"):
        fits = {name: scene.fitted(Path(folder)) for name, scene in SCENES.items()}
        yield written("what-ifs", _what_ifs(fits))
        yield written("fitted-runs", _fitted_runs(fits, Path(folder)))
        if importlib.util.find_spec("jupedsim"):
            yield written("what-if-speed", _race(*fits["Gap"]))
    else:
        yield "Real runs", "not measured, since IMFG_TEST_DATA is not set"
    yield written("queue-refinement", _refinement())
