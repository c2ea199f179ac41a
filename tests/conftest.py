import os
import shutil

import pytest
from filelock import FileLock
from threadpoolctl import threadpool_limits

from tests.helpers.pipeline import snakemake, tiny_config


@pytest.fixture(scope="session", autouse=True)
def one_blas_thread():
    """Test files run side by side, and idle BLAS threads would spin against them."""
    os.environ["OPENBLAS_NUM_THREADS"] = "1"
    with threadpool_limits(1, "blas"):
        yield


@pytest.fixture(scope="session")
def finished_tiny_run(tmp_path_factory):
    """The first worker that needs it makes it, for all of them. No test may change it."""
    own = tmp_path_factory.getbasetemp()
    shared = own.parent if "PYTEST_XDIST_WORKER" in os.environ else own
    folder = shared / "tiny"
    with FileLock(shared / "tiny.lock"):
        if not (folder / "run" / "summary.html").exists():
            folder.mkdir(exist_ok=True)
            snakemake(folder, *tiny_config(folder))
    return folder


@pytest.fixture
def tiny(finished_tiny_run, tmp_path):
    """A folder that holds tiny.yaml and its finished `run`, for a test to damage."""
    return shutil.copytree(finished_tiny_run, tmp_path / "copy of the run")
