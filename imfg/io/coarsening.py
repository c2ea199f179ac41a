"""An observation as a coarser grid would record it. Mass and the continuity equation are kept."""

import xarray as xr


def coarsened(observation: xr.Dataset, factor: int, time_factor: int) -> xr.Dataset:
    """This keeps some time nodes and faces, and averages the cells and steps between them."""
    faces = slice(factor - 1, None, factor)
    nodes = slice(time_factor - 1, None, time_factor)
    observation = observation.isel(t_node=slice(None, None, time_factor), missing_dims="ignore")
    if "wall" in observation:
        observation = observation.assign(wall=1.0 * (observation["wall"] != 0))
    picked = observation.isel(t=nodes, x_face=faces, y_face=faces, missing_dims="ignore")
    blocks = {"t_mid": time_factor} | {name: factor for name in ("x", "y") if name in picked.dims}
    means = picked.coarsen(blocks).mean(keep_attrs=True)  # type: ignore[attr-defined]
    return means.assign(wall=(means["wall"] == 1).astype("i1")) if "wall" in means else means
