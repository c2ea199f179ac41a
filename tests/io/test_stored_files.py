"""Files as each format version wrote them. They are never made again."""

from pathlib import Path

import pytest

import imfg
from imfg.api.summary import describe
from imfg.cli import main
from imfg.io.checksums import FORMAT_VERSION
from imfg.io.netcdf import read_dataset
from tests.helpers.support import assert_close


@pytest.mark.parametrize("version", range(1, FORMAT_VERSION + 1))
def test_they_still_open_and_mean_the_same(version):
    folder = Path(__file__).parents[1] / "stored" / f"format-{version}"
    assert main(["verify", str(folder)]) == 0
    crowd, result = (read_dataset(folder / name) for name in ("crowd.nc", "result.nc"))
    assert_close(imfg.predict(crowd, result)["density"], crowd["density"], 1e-6)
    assert_close(imfg.invert(crowd, "obstacle")["obstacle"], result["obstacle"], 1e-6)
    assert describe(result)[0].startswith("direct stopped with converged")
