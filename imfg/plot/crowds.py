"""A crowd is drawn in snapshots, beside its fit, or as a film."""

import os
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr
from matplotlib import colormaps
from matplotlib.axes import Axes
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.figure import Figure
from PIL import Image

from imfg.errors import InputError
from imfg.io.centred import centred
from imfg.io.dataset import is_clouds
from imfg.io.tidy import tidied
from imfg.plot import panels as plot
from imfg.plot.streams import plot_stream
from imfg.support.atomic import replacing
from imfg.support.limits import check_memory
from imfg.support.progress import stages

_MOMENTS = 4  # snapshots in a row, which then fits a page
_DPI = 110
_FRAMES_PER_SECOND = 6
_MOST_POINTS = 400  # of one cloud; more would hide the density
_ROWS = 200  # of a map over space and time, if the times are uneven


def _first_crowd(crowd: xr.Dataset) -> xr.Dataset:
    crowd = tidied(crowd)
    if "density" not in crowd:
        raise InputError("density: this variable is missing")
    return crowd.isel(observation=0, missing_dims="ignore")


def _with_start(crowd: xr.Dataset) -> xr.DataArray:
    """This is the density at its true times, from the initial one on."""
    density = crowd["density"].reset_coords(drop=True)
    if "initial_density" not in crowd:
        return density
    times = crowd["t"].values
    initial = crowd["initial_density"].reset_coords(drop=True) * crowd.attrs.get("mass_factor", 1)
    if "density_time" in crowd:
        density = density.assign_coords(t=crowd["density_time"].values).dropna("t", how="all")
    return xr.concat([initial.expand_dims(t=[2 * times[0] - times[1]]), density], "t")


def _on_even_times(density: xr.DataArray) -> xr.DataArray:
    """A map over space and time needs even rows. Each shows the nearest snapshot."""
    times = density["t"].values
    if np.allclose(np.diff(times), np.diff(times).mean(), rtol=1e-3, atol=0):
        return density
    even = np.linspace(times[0], times[-1], _ROWS)
    return density.sel(t=even, method="nearest").assign_coords(t=("t", even, density["t"].attrs))


def _show_clouds(axes: Axes, crowd: xr.Dataset, time: float | None = None, gap: float = 0) -> None:
    """The cloud nearest to that time is drawn, if it is within the gap. With no time, all are."""
    if "cloud_time" not in crowd.coords:
        return
    times = crowd["cloud_time"].values
    shown = np.unique(times)
    if time is not None:
        nearest = shown[[abs(shown - time).argmin()]]
        shown = nearest[abs(nearest - time) <= gap]
    upward = "cloud_y" if "y" in crowd.dims else "cloud_time"
    look: Any = {"color": "white", "edgecolor": "black", "linewidth": 0.2}
    for moment in shown:
        rows = np.flatnonzero(times == moment)
        rows = np.random.default_rng(0).permutation(rows)[:_MOST_POINTS]
        axes.scatter(crowd["cloud_x"][rows], crowd[upward][rows], 3, **look)


def _half_step(density: xr.DataArray) -> float:
    return float(np.diff(density["t"]).min()) / 2


def _snapshots(density: xr.DataArray, shares: Any) -> Any:
    """These snapshots lie at those shares of the way through the ones that were observed."""
    seen = np.flatnonzero(density.notnull().any(["x", "y"]))
    return np.unique(seen[np.minimum(len(seen) * shares, len(seen) - 1).astype(int)])


def plot_crowd(crowd: xr.Dataset, observation: int = 0) -> Figure:
    """The figure is a row of snapshots with arrows for the flux, or in 1D a map over time.

    The points of clouds are drawn over the density.
    """
    crowd = tidied(crowd)
    if "density" not in crowd:
        raise InputError("density: this variable is missing; solve the game with imfg.forward")
    count = crowd.sizes.get("observation", 1)
    if observation not in range(count):
        raise InputError(f"observation: {observation!r} is not a number from 0 to {count - 1}")
    crowd = crowd.isel(observation=observation, missing_dims="ignore")
    density = crowd["density"].where(crowd["wall"] == 0) if "wall" in crowd else crowd["density"]
    colours = colormaps["viridis"].with_extremes(bad="0.6")
    look = {"vmin": 0, "vmax": float(density.max()), "cmap": colours}
    with plot.style():
        if "y" not in crowd.dims:
            figure, ((axes,),) = plot.panels(1, 1, 4.6, 3.2)
            plot.show_map(axes, _on_even_times(density), "", "density", **look)
            _show_clouds(axes, crowd)
            return figure
        moments = _snapshots(density, np.linspace(0, 1, _MOMENTS))
        figure, (row,) = plot.panels_for(crowd, 1, len(moments))
        figure.set_size_inches(0.72 * figure.get_size_inches())
        for axes, moment in zip(row, moments, strict=True):
            time = float(density["t"][moment])
            image = plot.draw_map(axes, density.isel(t=moment), **look)
            axes.set_title(f"$t$ = {time:.3g}")
            axes.label_outer()
            _show_clouds(axes, crowd, time, _half_step(density))
        if "flux_x" in crowd:
            motion = centred(crowd).isel(observation=0, t=moments).fillna(0)
            longest = float(np.hypot(motion["flux_x"], motion["flux_y"]).max())
            for column, axes in enumerate(row):
                plot.show_flux(axes, motion.isel(t=column), longest)
        plot.add_colour_bar(row[-1], image, plot.with_unit("density", crowd["density"]))
    return figure


def _predicted_at(seen: xr.Dataset, predicted: xr.Dataset) -> xr.DataArray:
    """The predicted density is taken at the observed times, and gets the observed labels."""
    density = seen["density"]
    model = predicted["density"].isel(t=slice(density.sizes["t"]))
    if is_clouds(seen) or not np.allclose(model["t"][-1], density["t"][-1]):
        whole = _with_start(predicted)
        times = density["t"].values.clip(whole["t"].values[0], whole["t"].values[-1])
        model = whole.interp(t=times)
    return density.copy(data=model.transpose(*density.dims).values)


def plot_fit(observation: xr.Dataset, predicted: xr.Dataset) -> Figure:
    """The rows are the first crowd's density, the one from `imfg.predict`, and their difference.

    The points of clouds are drawn over the predicted density. A stream has its traffic drawn
    instead, or after a change its queues and how it empties.
    """
    if "traffic" in predicted and "y" in predicted.dims:
        return plot_stream(predicted)
    crowd = _first_crowd(observation)
    seen, model = crowd["density"], _predicted_at(crowd, _first_crowd(predicted))
    columns: list[tuple[xr.DataArray, xr.DataArray, float | None]]
    if "y" in seen.dims:
        moments = _snapshots(seen, np.arange(0.5, _MOMENTS) / _MOMENTS)
        columns = [(seen.isel(t=n), model.isel(t=n), float(seen["t"][n])) for n in moments]
    else:
        columns = [(_on_even_times(seen), _on_even_times(model), None)]
    with plot.style():
        figure, grid = plot.panels_for(observation, 3, len(columns))
        for (above, below, time), (top, middle, bottom) in zip(columns, grid.T, strict=True):
            title = "observed" if time is None else f"observed, $t$ = {time:.3g}"
            scale = {"vmin": 0, "vmax": max(float(above.max()), float(below.max()))}
            plot.show_map(top, above, title, "density", **scale)
            plot.show_map(middle, below, "predicted", "density", **scale)
            _show_clouds(middle, crowd, time, _half_step(seen))
            difference = above.copy(data=(below - above).values)
            plot.show_difference(bottom, difference, "predicted − observed", "density")
        told = predicted.attrs
        plot.show_verdict(figure, told.get("verdict_of_result"), told.get("method"))
    return figure


def animate(crowd: xr.Dataset, path: str | os.PathLike[str], *, progress: bool = False) -> None:
    """The first crowd's density, flux and clouds are written as a GIF."""
    if Path(path).suffix.lower() != ".gif":
        raise InputError(f"{path}: an animation's name must end in .gif")
    with replacing(Path(path)) as partial:
        write_gif(crowd, partial, progress)


def _show_first_frame(axes: Axes, density: xr.DataArray) -> None:
    top, title = float(density.max()), "$t$ = 0"  # the layout leaves room for it
    if "y" in density.dims:
        plot.show_map(axes, density.isel(t=0), title, "density", vmin=0, vmax=top)
        return
    axes.plot(density["x"], density.isel(t=0), color=plot.BLUE)
    axes.set(title=title, xlabel=plot.axis_label(density["x"]), ylim=(0, 1.05 * top))
    axes.set_ylabel(plot.with_unit("density", density))


def _frames(figure: Figure, crowd: xr.Dataset, label: str | None) -> Iterator[Image.Image]:
    """The axes are drawn once, and for each frame only what moves."""
    density = crowd["density"].transpose("t", ..., "x")
    axes = figure.axes[0]
    canvas = FigureCanvasAgg(figure)
    _show_first_frame(axes, density)
    axes.set_autoscale_on(False)
    figure.draw_without_rendering()  # lays it out
    figure.set_layout_engine("none")
    for artist in (*axes.images, *axes.lines, *axes.spines.values()):
        artist.set_animated(True)
    axes.title.set_text("")
    canvas.draw()
    background = canvas.copy_from_bbox(figure.bbox)
    begin = stages(label, density.sizes["t"])
    for step, (time, values) in enumerate(zip(density["t"].values, density.values, strict=True)):
        begin("drawing frames")
        canvas.restore_region(background)
        axes.title.set_text(f"$t$ = {time:.3g}")
        if "y" in density.dims:
            axes.images[0].set_data(values)
            _show_clouds(axes, crowd, time, _half_step(density))
            if "flux_x" in crowd:
                plot.show_flux(axes, crowd[["flux_x", "flux_y"]].isel(t_mid=step))
        else:
            axes.lines[0].set_ydata(values)
        marks = list(axes.collections)
        for moving in (*axes.images, *axes.lines, *marks, *axes.spines.values(), axes.title):
            axes.draw_artist(moving)
        for mark in marks:
            mark.remove()
        yield Image.fromarray(np.asarray(canvas.buffer_rgba())).convert("RGB")


def write_gif(crowd: xr.Dataset, path: Path, progress: bool = False) -> None:
    crowd = _first_crowd(crowd)
    count = crowd.sizes["t"]
    with plot.style():
        figure = plot.panels_for(crowd, 1, 1)[0]
        figure.set_dpi(_DPI)
        # Pillow holds every frame until the last, with a byte for each pixel and a mask.
        needed = int(2 * count * figure.bbox.width * figure.bbox.height)
        check_memory(needed, f"an animation of {count:,} frames", "use fewer time steps")
        frames = _frames(figure, crowd, "animate" if progress else None)
        timing = {"duration": 1000 // _FRAMES_PER_SECOND, "loop": 0}
        next(frames).save(path, "GIF", save_all=True, append_images=frames, **timing)
