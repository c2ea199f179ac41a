"""uv.lock installs on every supported system with no compiler, and from PyPI alone."""

import re
import tomllib

import pytest
from packaging import tags
from packaging.markers import Marker
from packaging.utils import parse_wheel_filename

from tests.helpers.pipeline import REPOSITORY

LOCK_TEXT = (REPOSITORY / "uv.lock").read_text()
PACKAGES = tomllib.loads(LOCK_TEXT)["package"]
PYTHON = (REPOSITORY / ".python-version").read_text().strip()
# Snakemake needs it. It is pure Python, and was never published as a wheel.
BUILT_FROM_SOURCE = {"connection-pool"}


def linux(machine):
    platforms = [f"manylinux_2_{minor}_{machine}" for minor in range(5, 29)]
    platforms += [f"manylinux{year}_{machine}" for year in (1, 2010, 2014)]
    markers = {"sys_platform": "linux", "platform_system": "Linux", "platform_machine": machine}
    return markers, platforms


SYSTEMS = {
    "Linux x86-64 with glibc 2.28": linux("x86_64"),
    "Linux ARM with glibc 2.28": linux("aarch64"),
    "Apple Silicon with macOS 14": (
        {"sys_platform": "darwin", "platform_system": "Darwin", "platform_machine": "arm64"},
        list(tags.mac_platforms((14, 0), "arm64")),
    ),
}


def installed_packages(markers):
    """Returns those of every extra and of the group dev. The benchmarks' need no wheels."""
    environment = markers | {"python_version": PYTHON, "python_full_version": f"{PYTHON}.0"}
    found, waiting = {}, [{"name": "imfg"}]
    while waiting:
        wanted = waiting.pop()
        if "marker" in wanted and not Marker(wanted["marker"]).evaluate(environment):
            continue
        (package,) = (
            package
            for package in PACKAGES
            if package["name"] == wanted["name"]
            and wanted.get("version") in (None, package["version"])
        )
        if package["name"] not in found:
            found[package["name"]] = package
            waiting += package.get("dependencies", [])
            waiting += package.get("dev-dependencies", {}).get("dev", [])
            for extra in package.get("optional-dependencies", {}).values():
                waiting += extra
    return found


def wheel_tags(package):
    names = (wheel["url"].rpartition("/")[2] for wheel in package.get("wheels", []))
    return {tag for name in names for tag in parse_wheel_filename(name)[3]}


@pytest.mark.parametrize("system", SYSTEMS)
def test_every_package_has_a_wheel(system):
    markers, platforms = SYSTEMS[system]
    version = tuple(map(int, PYTHON.split(".")))
    interpreter = "cp" + PYTHON.replace(".", "")
    usable = {
        *tags.cpython_tags(version, [interpreter], platforms),
        *tags.compatible_tags(version, interpreter, platforms),
    }
    packages = installed_packages(markers)
    assert {"numba", "netcdf4", "pyarrow", "pytest"} <= packages.keys()
    without = {name for name, package in packages.items() if not wheel_tags(package) & usable}
    assert without == {"imfg"} | BUILT_FROM_SOURCE


def test_everything_comes_from_pypi():
    assert set(re.findall(r"\w+://[^/]*", LOCK_TEXT)) == {
        "https://pypi.org",
        "https://files.pythonhosted.org",
    }
    elsewhere = {
        package["name"]: package["source"]
        for package in PACKAGES
        if package["source"] != {"registry": "https://pypi.org/simple"}
    }
    assert elsewhere == {"imfg": {"editable": "."}}
