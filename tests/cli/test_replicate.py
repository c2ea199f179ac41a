"""`imfg replicate` ends with one line where Snakemake would print a traceback."""

import errno
import os
import signal
import subprocess
import sys
import tempfile

import pytest

from imfg.cli import main
from tests.helpers.pipeline import tiny_config


def test_a_read_only_folder_is_refused(tmp_path, monkeypatch, capsys):
    def refuse(dir):
        raise OSError(errno.EROFS, "Read-only file system")

    # Permissions would not stop root, who runs the tests in a container.
    monkeypatch.setattr(tempfile, "TemporaryFile", refuse)
    assert main(["replicate", f"--directory={tmp_path / 'new'}"]) == 1
    (message,) = capsys.readouterr().err.splitlines()
    assert message.startswith(f"error: {tmp_path}: cannot be written (Read-only file system)")


@pytest.mark.parametrize(
    "moment",
    [
        pytest.param("Using workflow specific profile", marks=pytest.mark.slow),
        pytest.param("Building DAG", marks=pytest.mark.slow),
        "rule forward:",
    ],
)
def test_ctrl_c_leaves_one_word_and_no_lock(tmp_path, moment):
    command = [sys.executable, "-m", "imfg", "replicate", *tiny_config(tmp_path)]
    with subprocess.Popen(
        command,
        cwd=tmp_path,
        stderr=subprocess.PIPE,
        text=True,
        start_new_session=True,
        preexec_fn=lambda: signal.signal(signal.SIGINT, signal.SIG_DFL),  # as in a terminal
    ) as process:
        assert any(moment in line for line in process.stderr)
        os.killpg(process.pid, signal.SIGINT)
        rest = process.stderr.read()
    assert process.returncode == 128 + signal.SIGINT
    assert rest.endswith("interrupted\n") and "Traceback" not in rest
    assert not any(tmp_path.glob(".snakemake/locks/*"))
    assert not (tmp_path / "run" / "summary.html").exists()
