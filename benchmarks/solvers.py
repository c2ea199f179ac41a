"""Newton's method and the inversions that stand on it, as ratios."""

from collections.abc import Iterator

import numpy as np
import xarray as xr

import imfg
from benchmarks.timing import Line
from benchmarks.two_bars import inverted, solved
from imfg.api.noise import add_noise


def _many_crowds(count: int) -> xr.Dataset:
    """The crowds are noisy copies of one in 1D."""
    axes = {"t": np.arange(1, 9) / 8, "x": np.arange(-15.5, 16) / 32}
    game = xr.Dataset(coords=axes, attrs={"entropy_weight": 0.1, "terminal_weight": 1})
    for name, centre in (("initial_density", -0.25), ("target_density", 0.25)):
        hill = 0.2 + np.exp(-((axes["x"] - centre) ** 2) / 0.03)
        game[name] = ("observation", "x"), np.tile(hill, (count, 1))
    crowd = imfg.forward(game.assign(obstacle=0.1 * np.exp(-(game["x"] ** 2) / 0.02)))
    draw = np.random.default_rng(0).normal
    return crowd.assign(
        {n: crowd[n] + draw(0, 0.02, crowd[n].shape) for n in ("density", "flux_x")}
    )


def measure() -> Iterator[Line]:
    small = solved(64, 16)
    factored = solved(64, 16, linear_solver="factor")
    large = solved(128, 32)
    yield (
        "newton, 64x64x16",
        f"{small}; {factored.seconds / small.seconds:.1f}x faster than the factor",
    )
    yield (
        "newton, 128x128x32",
        f"{large}; {large.seconds / small.seconds:.1f}x the time at 64x64x16",
    )
    yield "direct on its equilibrium, 64x64x16", str(inverted(64, 16, "direct", 0))
    agm, auto = inverted(64, 16, "agm"), inverted(64, 16, "auto")
    yield "agm with noise, 64x64x16, 5000 iterations", str(agm)
    yield "auto on the same data", f"{auto}; {auto.seconds / agm.seconds:.2f}x the time of agm"
    few, many = (
        imfg.invert(_many_crowds(count), "obstacle").attrs["seconds"] for count in (16, 64)
    )
    yield "auto, 64 observations against 16, in 1D", f"{many / few:.1f}x the time"
    for side in (24, 48):
        crowds = xr.concat([solved(side, 8).data] * 4, "observation", "minimal")
        crowds = add_noise(crowds, 0.25, seed=1, floor=0.01)
        one, two = (imfg.invert(crowds, "obstacle", threads=n).attrs["seconds"] for n in (1, 2))
        yield (
            f"auto, 4 observations at {side}x{side}x8, two threads",
            f"{one / two:.2f}x faster than one",
        )
