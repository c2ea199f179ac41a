"""A periodic game with diffusion, beside the policy iteration of PyPI's mfgsolver 0.4.4.

That package is no dependency. It asks for an older NumPy but runs on ours, so install it with

    uv pip install --no-deps mfgsolver==0.4.4
"""

import contextlib
import io
import time
import warnings
from collections.abc import Iterator
from importlib import import_module
from importlib.util import find_spec
from typing import Any, NamedTuple

import numpy as np
import xarray as xr

import imfg
from benchmarks.timing import Line
from imfg.grid import Array

CELLS = 64
STEPS = 16
ENTROPY_WEIGHT = 0.1
RESIDUAL = 1e-7
_MOST_ITERATIONS = 60  # of the policy iteration


class Run(NamedTuple):
    seconds: float  # of the processor
    iterations: int
    residual: float
    last_density: Array

    def __str__(self) -> str:
        return f"{self.seconds:.3g} s, {self.iterations} iterations, residual {self.residual:.1e}"


def game(diffusion: float, cells: int = CELLS) -> xr.Dataset:
    """A crowd passes a hill on its way to a cheap place. The cells lie on mfgsolver's points."""
    axis = np.arange(cells) / cells
    data = xr.Dataset(coords={"t": np.arange(1, STEPS + 1) / STEPS, "y": axis, "x": axis})

    def bump(x: float, y: float, sharpness: float) -> xr.DataArray:
        waves = np.cos(2 * np.pi * (data["y"] - y)) + np.cos(2 * np.pi * (data["x"] - x))
        return np.exp(sharpness * (waves - 2))

    start = 0.2 + bump(0.3, 0.5, 2)
    data["initial_density"] = start / start.mean()
    data["obstacle"] = 0.5 * bump(0.5, 0.55, 3)
    data["terminal_cost"] = -0.2 * bump(0.7, 0.5, 1)
    told = {"entropy_weight": ENTROPY_WEIGHT, "periodic": "x y", "quadrature": "trapezoid"}
    return data.assign_attrs(told, diffusion=diffusion)


def ours(data: xr.Dataset) -> Run:
    began = time.process_time()
    crowd = imfg.forward(data, tolerance=RESIDUAL).isel(observation=0)
    seconds = time.process_time() - began
    last = crowd["density"].values[-1]
    return Run(seconds, int(crowd["iterations"]), float(crowd["stationarity"]), last)


def theirs(data: xr.Dataset) -> Run:
    """Its default iteration is stopped once both its equations have small enough residuals."""
    base: Any = import_module("mfgsolver.base").MfgBase2D
    start, end, obstacle = (
        data[name].values.ravel() for name in ("initial_density", "terminal_cost", "obstacle")
    )

    def residual(solver: Any) -> float:
        return max(solver.residual_FP_history[-1], solver.residual_HJB_history[-1])

    class Peer(base):
        def M0_func(self, x1: Array, x2: Array) -> Array:
            return start

        def UT_func(self, x1: Array, x2: Array) -> Array:
            return end

        def F1_func(self, m: Array) -> Array:
            return np.ones_like(m)

        def F2_func(self, m: Array) -> Array:
            return obstacle + ENTROPY_WEIGHT * np.log(m)

        def solve_FP(self, Q: Any) -> None:  # it begins each iteration
            if self.residual_FP_history and not residual(self) > RESIDUAL:
                raise StopIteration
            super().solve_FP(Q)

    began = time.process_time()
    with (
        contextlib.redirect_stdout(io.StringIO()),
        contextlib.suppress(StopIteration),
        warnings.catch_warnings(action="ignore"),
    ):
        peer = Peer(nv=data.attrs["diffusion"], Nx=data.sizes["x"], Nt=STEPS)
        peer.solve(maxit=_MOST_ITERATIONS)
    seconds = time.process_time() - began
    last = peer.M[-1].reshape(data["obstacle"].shape)
    return Run(seconds, len(peer.residual_FP_history), residual(peer), last)


def measure() -> Iterator[Line]:
    imfg.forward(game(0.05, 16), linear_solver="multigrid")  # loads the compiled kernels
    for diffusion in (0.05, 0.005):
        own = ours(data := game(diffusion))
        yield f"ν = {diffusion}: imfg", str(own)
        if not find_spec("mfgsolver"):
            yield f"ν = {diffusion}: mfgsolver", "is not installed; see benchmarks/viscous.py"
            continue
        peer = theirs(data)
        yield f"ν = {diffusion}: mfgsolver", str(peer)
        if peer.residual <= RESIDUAL:
            gap = np.std(peer.last_density - own.last_density) / np.std(own.last_density)
            ratio = peer.seconds / own.seconds
            yield "Its time over ours; the last densities differ by", f"{ratio:.1f}x; {gap:.1%}"
