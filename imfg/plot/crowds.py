"""Pictures of a crowd: its snapshots, its fit and its motion."""

import os
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr
from matplotlib import colormaps
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.figure import Figure
from PIL import Image

from imfg.errors import InputError
from imfg.io.centred import centred
from imfg.io.tidy import tidied
from imfg.plot import panels as plot
from imfg.plot.streams import plot_stream
from imfg.support.atomic import replacing
from imfg.support.limits import check_memory
from imfg.support.progress import stages

_MOMENTS = 4
_DPI, _FRAMES_PER_SECOND = 110, 6


def _densities(crowd: xr.Dataset) -> xr.DataArray:
    crowd = tidied(crowd)
    if "density" not in crowd:
        raise InputError("density: this variable is missing")
    return crowd["density"].isel(observation=0, missing_dims="ignore")


def plot_crowd(crowd: xr.Dataset, observation: int = 0) -> Figure:
    """A row of snapshots with arrows for the flux. In 1D, a map over space and time."""
    crowd = tidied(crowd)
    if "density" not in crowd:
        raise InputError("density: this variable is missing; solve the game with imfg.forward")
    if observation not in range(count := crowd.sizes.get("observation", 1)):
        raise InputError(f"observation: {observation!r} is not a number from 0 to {count - 1}")
    crowd = crowd.isel(observation=observation, missing_dims="ignore")
    density = crowd["density"].where(crowd["wall"] == 0) if "wall" in crowd else crowd["density"]
    look = {
        "vmin": 0,
        "vmax": float(density.max()),
        "cmap": colormaps["viridis"].with_extremes(bad="0.6"),
    }
    with plot.style():
        if "y" not in crowd.dims:
            figure, ((axes,),) = plot.panels(1, 1, 4.6, 3.2)
            plot.show_map(axes, density, "", "density", **look)
            return figure
        seen = np.flatnonzero(density.notnull().any(["x", "y"]))
        moments = np.unique(seen[np.linspace(0, len(seen) - 1, _MOMENTS).round().astype(int)])
        figure, (row,) = plot.panels_for(crowd, 1, len(moments))
        figure.set_size_inches(0.72 * figure.get_size_inches())
        motion = centred(crowd).isel(observation=0, t=moments).fillna(0)
        longest = float(np.hypot(motion["flux_x"], motion["flux_y"]).max())
        for n, axes in enumerate(row):
            image = plot.draw_map(axes, now := density.isel(t=moments[n]), **look)
            axes.set_title(f"$t$ = {float(now['t']):.3g}")
            axes.label_outer()
            plot.show_flux(axes, motion.isel(t=n), longest)
        plot.add_colour_bar(axes, image, plot.with_unit("density", crowd["density"]))
    return figure


def plot_fit(observation: xr.Dataset, predicted: xr.Dataset) -> Figure:
    """The first crowd's observed density, above the one from `imfg.predict`, and the difference.

    For a map of `routes`, it is the traffic instead: before and after, if the map was changed.
    """
    if "traffic" in predicted and "y" in predicted.dims:
        return plot_stream(predicted)
    seen, model = _densities(observation), _densities(predicted)
    model = model.isel(t=slice(seen.sizes["t"])).assign_coords(seen.coords)
    moments: list[Any] = [slice(None)]
    if "y" in seen.dims:
        known = np.flatnonzero(seen.notnull().any(["x", "y"]))
        moments = list(
            np.unique(known[(len(known) * np.arange(0.5, _MOMENTS) / _MOMENTS).astype(int)])
        )
    with plot.style():
        figure, grid = plot.panels_for(observation, 3, len(moments))
        for moment, column in zip(moments, grid.T, strict=True):
            above, below = seen.isel(t=moment), model.isel(t=moment)
            when = f", $t$ = {float(above['t']):.3g}" if "y" in seen.dims else ""
            scale = {"vmin": 0, "vmax": max(float(above.max()), float(below.max()))}
            plot.show_map(column[0], above, f"observed{when}", "density", **scale)
            plot.show_map(column[1], below, "predicted", "density", **scale)
            difference = above.copy(data=(below - above).values)
            plot.show_difference(column[2], difference, "predicted − observed", "density")
        plot.show_verdict(
            figure, predicted.attrs.get("verdict_of_result"), predicted.attrs.get("method")
        )
    return figure


def animate(crowd: xr.Dataset, path: str | os.PathLike[str], *, progress: bool = False) -> None:
    """Writes the first crowd's density and flux over time as a GIF."""
    if Path(path).suffix.lower() != ".gif":
        raise InputError(f"{path}: an animation's name must end in .gif")
    with replacing(Path(path)) as partial:
        write_gif(crowd, partial, progress)


def _frames(figure: Figure, crowd: xr.Dataset, label: str | None) -> Iterator[Image.Image]:
    """The axes are drawn once, and for each frame only what moves."""
    density, axes, canvas = _densities(crowd), figure.axes[0], FigureCanvasAgg(figure)
    top, is_plane, title = float(density.max()), "y" in density.dims, "$t$ = {:.3g}".format
    times, begin = density["t"].values, stages(label, density.sizes["t"])
    if is_plane:
        plot.show_map(axes, density.isel(t=0), title(times[0]), "density", vmin=0, vmax=top)
    else:
        axes.plot(density["x"], density.isel(t=0), color=plot.BLUE)
        axes.set(
            title=title(times[0]),
            xlabel=plot.axis_label(density["x"]),
            ylabel=plot.with_unit("density", density),
            ylim=(0, 1.05 * top),
        )
    figure.draw_without_rendering()  # lays it out
    figure.set_layout_engine("none")
    for artist in (*axes.images, *axes.lines, *axes.spines.values()):
        artist.set_animated(True)
    axes.title.set_text("")
    canvas.draw()
    background = canvas.copy_from_bbox(figure.bbox)
    for step, values in enumerate(density.transpose("t", ..., "x").values):
        begin("drawing frames")
        canvas.restore_region(background)
        axes.title.set_text(title(times[step]))
        if is_plane:
            axes.images[0].set_data(values)
            if "flux_x" in crowd:
                plot.show_flux(axes, crowd[["flux_x", "flux_y"]].isel(t_mid=step))
        else:
            axes.lines[0].set_ydata(values)
        arrows = list(axes.collections)
        for moving in (*axes.images, *axes.lines, *arrows, *axes.spines.values(), axes.title):
            axes.draw_artist(moving)
        for old in arrows:
            old.remove()
        yield Image.fromarray(np.asarray(canvas.buffer_rgba())).convert("RGB")


def write_gif(crowd: xr.Dataset, path: Path, progress: bool = False) -> None:
    crowd = tidied(crowd).isel(observation=0, missing_dims="ignore")
    count = _densities(crowd).sizes["t"]
    with plot.style():
        figure = plot.panels_for(crowd, 1, 1)[0]
        figure.set_dpi(_DPI)
        # Pillow holds every frame until the last, with a byte for each pixel and a mask.
        needed = int(2 * count * figure.bbox.width * figure.bbox.height)
        check_memory(needed, f"an animation of {count:,} frames", "use fewer time steps")
        frames = _frames(figure, crowd, "animate" if progress else None)
        timing = {"duration": 1000 // _FRAMES_PER_SECOND, "loop": 0}
        next(frames).save(path, "GIF", save_all=True, append_images=frames, **timing)
