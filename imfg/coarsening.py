"""An observation as a coarser grid would record it. Mass and the continuity equation are kept."""

import xarray as xr


def coarsened(observation: xr.Dataset, factor: int) -> xr.Dataset:
    """Every `factor`-th time node and face, and means over the cells and the steps between them."""
    last = slice(factor - 1, None, factor)
    picked = observation.isel(t=last, x_face=last, y_face=last, missing_dims="ignore")
    blocks = {name: factor for name in ("t_mid", "x", "y") if name in picked.dims}
    return picked.coarsen(blocks).mean(keep_attrs=True)  # type: ignore[attr-defined,no-any-return]
