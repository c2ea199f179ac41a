import shutil

import pytest

from tests.pipeline import snakemake, tiny_config


@pytest.fixture(scope="session")
def finished_tiny_run(tmp_path_factory):
    folder = tmp_path_factory.mktemp("tiny")
    snakemake(folder, *tiny_config(folder))
    return folder


@pytest.fixture
def tiny(finished_tiny_run, tmp_path):
    """A folder that holds tiny.yaml and its finished `run`, for a test to damage."""
    return shutil.copytree(finished_tiny_run, tmp_path / "copy of the run")
