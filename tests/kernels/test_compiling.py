"""Damaged compiled code is never loaded, and Ctrl-C is never lost while compiling."""

import ctypes
import os
import signal
import subprocess
import sys
import time
from pathlib import Path

import numpy as np
import pytest
from numba.core import event

from imfg.kernels import caching, jit, layout, sweeps
from imfg.kernels.interruption import Listener
from tests.helpers.support import smooth_crowd

DAMAGES = {
    "cut": lambda whole: whole[: len(whole) // 2],
    "emptied": lambda whole: b"",
    "zeroed": lambda whole: whole[:200] + bytes(100) + whole[300:],
}


def doubled(number):
    return 2 * number


@pytest.fixture(autouse=True)
def cache(tmp_path, monkeypatch):
    folder = tmp_path / "cache"
    folder.mkdir()
    monkeypatch.setattr(caching, "cache_root", lambda: folder)
    return folder


def comes_from_the_cache(number):
    kernel = jit.entry(doubled)
    assert kernel(number) == 2 * number
    return bool(kernel.stats.cache_hits)


@pytest.mark.parametrize("damage", DAMAGES)
@pytest.mark.parametrize("name", ["*.nbc", "*.nbi", "checksum"])
def test_damaged_code_is_compiled_anew(cache, name, damage):
    assert not comes_from_the_cache(1.5)
    (file,) = cache.rglob(name)
    file.write_bytes(DAMAGES[damage](file.read_bytes()))
    with pytest.warns(UserWarning, match="is damaged"):
        assert not comes_from_the_cache(1.5)
    assert comes_from_the_cache(1.5)


def test_each_type_has_a_folder_of_its_own(cache):
    """In one folder, two processes that compile for different types could pick one file's name."""
    assert not comes_from_the_cache(1.5)
    assert not comes_from_the_cache(1)
    assert [len(list(folder.rglob("*.nbc"))) for folder in cache.iterdir()] == [1, 1]
    assert comes_from_the_cache(1.5)
    assert comes_from_the_cache(1)


@pytest.mark.filterwarnings("error")
def test_the_second_of_two_that_compile_at_once_gives_way(cache, monkeypatch):
    assert not comes_from_the_cache(1.5)
    with monkeypatch.context() as patch:
        patch.setattr(caching, "_is_intact", lambda folder: False)  # it looked too early
        assert not comes_from_the_cache(1.5)
    assert len(list(cache.iterdir())) == 1
    assert comes_from_the_cache(1.5)


def test_code_depends_on_the_files_that_it_imports_and_on_no_others():
    def names(module):
        return {file.stem for file in caching.sources(Path(module.__file__))}

    assert {"sweeps", "transform", "simd", "interpreted", "jit"} <= names(sweeps)
    assert "simd" in names(layout)
    assert "sweeps" not in names(layout)


def test_a_cache_that_cannot_be_written_is_a_warning(cache, monkeypatch):
    def fail(*_):
        raise OSError(28, "No space left on device")

    monkeypatch.setattr(os, "replace", fail)
    with pytest.warns(UserWarning, match="No space left"):
        assert not comes_from_the_cache(1.5)
    assert not any(cache.iterdir())


def test_only_a_first_run_says_that_it_is_compiling(cache):
    program = f"from {__name__} import doubled, jit; [jit.entry(doubled)(n) for n in (1, 1.5)]"
    environment = os.environ | {"NUMBA_CACHE_DIR": str(cache)}
    for notices in (1, 0):
        process = started("-c", program, cwd=Path(__file__).parents[2], env=environment)
        assert process.communicate()[1].count("compiling the solver's loops") == notices
        assert process.returncode == 0


def test_ctrl_c_inside_a_callback_from_llvm_reaches_the_caller():
    presses = [signal.SIGINT]

    def press_and_go_on():
        while presses:
            signal.raise_signal(presses.pop())

    # LLVM calls back through ctypes, which prints an exception and drops it.
    callback = Listener(ctypes.CFUNCTYPE(None)(press_and_go_on))
    before = signal.signal(signal.SIGINT, signal.default_int_handler)
    try:
        kernel = jit.entry(doubled)
        with event.install_listener("numba:compile", callback), pytest.raises(KeyboardInterrupt):
            kernel(1.5)
        assert signal.getsignal(signal.SIGINT) is signal.default_int_handler
    finally:
        signal.signal(signal.SIGINT, before)
    assert kernel(1.5) == 3


def started(*arguments, **options):
    def hear_ctrl_c():
        signal.signal(signal.SIGINT, signal.SIG_DFL)

    command = [sys.executable, *arguments]
    return subprocess.Popen(
        command, preexec_fn=hear_ctrl_c, stderr=subprocess.PIPE, text=True, **options
    )


def assert_interrupted(process):
    try:
        said = process.communicate(timeout=10)[1]
    finally:
        process.kill()
    assert process.returncode == 130 and "interrupted" in said and "Traceback" not in said


@pytest.mark.parametrize(
    "work",
    [
        "try: press()\n    except KeyboardInterrupt: time.sleep(60)",
        "try: press()\n    except KeyboardInterrupt: time.sleep(0.5); raise ImportError",
        "threading.Thread(target=time.sleep, args=[60]).start(); press()",
    ],
    ids=["lost", "turned into another error", "with a thread running"],
)
def test_ctrl_c_always_ends_the_program(work):
    program = f"""
import signal, threading, time
import imfg.cli, imfg.cli.verify

def press(): signal.raise_signal(signal.SIGINT)
def run(arguments):
    {work}

imfg.cli.verify.run = run
imfg.cli.main()
"""
    assert_interrupted(started("-c", program, "verify", "."))


@pytest.mark.slow
@pytest.mark.parametrize("delay", np.arange(1, 8, 0.75))
def test_ctrl_c_at_any_moment_of_a_first_run(tmp_path, cache, delay):
    work = tmp_path / "work"
    work.mkdir()
    smooth_crowd().to_netcdf(work / "crowd.nc")
    line = "invert crowd.nc --unknown obstacle --method agm --iterations 9999999 -o map.nc --quiet"
    environment = os.environ | {"NUMBA_CACHE_DIR": str(cache)}
    process = started("-m", "imfg", *line.split(), cwd=work, env=environment)
    time.sleep(delay)
    process.send_signal(signal.SIGINT)
    assert_interrupted(process)
    assert list(work.iterdir()) == [work / "crowd.nc"]
