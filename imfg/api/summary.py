"""A few sentences say what ran, what it assumed and estimated, and how well the result fits."""

import math
from typing import Any

import numpy as np
import xarray as xr

from imfg.io.results import maps_of
from imfg.model.unknowns import parameters_named
from imfg.support.solution import Evidence


def verdict_sentence(result: xr.Dataset) -> str:
    return f"verdict: {result.attrs['verdict']}, since {result.attrs['verdict_because']}."


def _flaws(told: dict[str, Any]) -> list[str]:
    """These are the flaws that were found in the sensor, of those that were looked for."""
    visible = 0.1 * told.get("density_noise", 0.0)
    lines = []
    if told.get("broken_cells"):
        lines.append(f"{told['broken_cells']} cell(s) seem broken, and their density is left out")
    if abs(told.get("background", 0.0)) > visible > 0:
        lines.append(f"every density reads {told['background']:.3g} too high")
    if told.get("flicker", 0.0) > 1e-3:
        lines.append(f"the gain varies by {told['flicker']:.1%} from frame to frame")
    if any(correlations := np.ravel(told.get("noise_correlation", []))):
        listed = ", ".join(f"{one:.2f}" for one in correlations)
        lines.append(f"neighbours share their noise; its correlation in time and space is {listed}")
    return lines


def describe(result: xr.Dataset) -> list[str]:
    # NaN marks what has no meaning for the method that ran.
    told = {k: v for k, v in result.attrs.items() if not (isinstance(v, float) and math.isnan(v))}
    lines = [
        f"{told['method']} stopped with {told['status']} after {told['iterations']} iteration(s)"
    ]
    if "chosen_because" in told:
        lines.append(f"chosen because {told['chosen_because']}")
    for prefix in ("", *(f"{one.name}_" for one in parameters_named(told["unknown"]))):
        if f"{prefix}regularizer" in told and f"{prefix}weight" in told:
            choice = f"{told[f'{prefix}regularizer']}, weight {told[f'{prefix}weight']:.3g}"
            lines.append(f"{prefix.replace('_', ' ')}regularizer: {choice}")
    for one in parameters_named(told["unknown"]):
        if one.name in result and not result[one.name].ndim:
            number = maps_of(result, one.name)
            band = f" ± {number['uncertainty']:.2g}" if "uncertainty" in number else ""
            lines.append(f"{one.name}: {number[one.name]:.4g}{band}")
    phrases = {
        "price": "a costly cell must lack {:.1%} of the people whom a cheaper one would get",
        "trips": "{:,} trips; the obstacle is the extra cost of a metre, in metres of open floor",
        "door_capacity": "a door passes {:.2f} people a second for each metre of its width",
        "door_capacity_because": "the door's capacity: {}",
        "likelihood_because": "the counts are fitted, and not the tracks, since {}",
        "jitter": "the tracks are fitted; their positions jitter by about {:.2g}",
        "velocity_explained": "the game explains {:.1%} of the mean square of people's velocities",
        "quadrature": "the data name no quadrature, and {} fits them better or as well",
        "assumed": "assumed: {}",
        "entropy_weight": "entropy weight: {:.3g}",
        "diffusion": "diffusion: {:.3g}",
        "added_entropy_weight": "nothing kept the crowd smooth, so an entropy of {:.2g} was added",
        "initial_density": "the initial density is {}",
        "value_noise": "estimated noise, in the value function's unit: {:.3g}",
        "density_noise": "estimated noise, in the density's unit: {:.3g}",
        "unexplained": "share of the optimality conditions left unexplained: {:.2g}",
        "relative_error": "relative error against the truth in the file: {:.4g}",
        "blind_spot": "no data can tell {}",
    }
    if "diffusion" in result:
        del phrases["diffusion"]
    lines += [phrase.format(told[name]) for name, phrase in phrases.items() if name in told]
    lines += _flaws(told)
    for name, whole in (("density", "variance"), ("flux", "mean square")):
        if f"{name}_explained" in told:
            share, before = told[f"{name}_explained"], told[f"{name}_explained_at_start"]
            lines.append(
                f"the game explains {share:.1%} of the {name}'s {whole}, against {before:.1%} "
                "before any fitting"
            )
    marks = [part for name, part in result.items() if str(name).endswith("evidence")]
    for mark, what in ((Evidence.LOWER_BOUND, "only a lower bound"), (Evidence.NOTHING, "nothing")):
        if count := sum(int((part == mark).sum()) for part in marks):
            total = sum(part.size for part in marks)
            lines.append(f"the data give {what} for {count:,} of {total:,} values")
    if "verdict" in told:
        lines.append(verdict_sentence(result))
    return lines
