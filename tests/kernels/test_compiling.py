"""Damaged compiled code is never loaded, and Ctrl-C is never lost while compiling."""

import os
import signal
import subprocess
import sys
import time

import numpy as np
import pytest
from numba.core.codegen import JITCodeLibrary

from imfg.kernels import jit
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
    monkeypatch.setattr(jit, "cache_folder", lambda: tmp_path / "cache")
    return tmp_path / "cache"


def comes_from_the_cache(number):
    kernel = jit.entry(doubled)
    assert kernel(number) == 2 * number
    return bool(kernel.stats.cache_hits)


@pytest.mark.parametrize("damage", DAMAGES)
@pytest.mark.parametrize("suffix", ["nbc", "nbi"])
def test_damaged_code_is_compiled_anew(cache, suffix, damage):
    assert not comes_from_the_cache(1.5)
    (file,) = cache.rglob(f"*.{suffix}")
    file.write_bytes(DAMAGES[damage](file.read_bytes()))
    with pytest.warns(UserWarning, match="is damaged"):
        assert not comes_from_the_cache(1.5)
    assert comes_from_the_cache(1.5)


def test_code_for_other_types_is_never_loaded(cache):
    """Two processes that compile at once can leave the files like this."""
    assert not comes_from_the_cache(1.5) and not comes_from_the_cache(1)
    for_floats, for_integers = sorted(cache.rglob("*.nbc"))
    for_integers.replace(for_floats)
    assert not comes_from_the_cache(1.5)


def test_a_cache_that_cannot_be_written_is_a_warning(monkeypatch):
    def fail(_):
        raise OSError(28, "No space left on device")

    monkeypatch.setattr(os, "fsync", fail)
    with pytest.warns(UserWarning, match="No space left"):
        assert not comes_from_the_cache(1.5)


def test_ctrl_c_inside_a_callback_from_llvm_reaches_the_caller(monkeypatch):
    presses = [signal.SIGINT]
    engine = jit.entry(doubled).targetctx.codegen()._engine._ee

    def press_and_go_on(module, code):
        while presses:
            signal.raise_signal(presses.pop())
        JITCodeLibrary._object_compiled_hook(module, code)

    monkeypatch.setattr(engine, "_object_cache_notify", press_and_go_on)
    before = signal.signal(signal.SIGINT, signal.default_int_handler)
    try:
        kernel = jit.entry(doubled)
        with pytest.raises(KeyboardInterrupt):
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
