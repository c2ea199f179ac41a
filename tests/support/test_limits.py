"""What is accepted fits in memory, and the rest is refused at once."""

import re
import subprocess
import sys

import pytest

import imfg
from benchmarks.direct import still_crowd
from imfg.io.games import read_games
from imfg.linalg.face_factor import _analysed
from imfg.linalg.hessian_solver import _assembly
from imfg.support import limits, progress
from imfg.support.memory import left_in_cgroups
from tests.helpers.pipeline import REPOSITORY
from tests.helpers.support import smooth_game

on_linux = pytest.mark.skipif(sys.platform != "linux", reason="only Linux enforces the cap")

PREAMBLE = """
import resource, sys, psutil, pandas as pd, imfg
from benchmarks.direct import still_crowd
from imfg.support import limits, memory
from tests.helpers.support import noisy, smooth_game

resource.setrlimit(resource.RLIMIT_CPU, (120, 120))
rows = [(i, i + 0.4 * k, 0.3 + 0.48 * k, 0.3 * i + 0.05 * k) for i in range(14) for k in range(20)]
walk, gif = pd.DataFrame(rows, columns=["id", "t", "x", "y"]), sys.argv[1]

def attempt(job, free):
    cap = psutil.Process().memory_info().vms + memory._LIBRARIES + int(free)
    resource.setrlimit(resource.RLIMIT_AS, (cap, resource.getrlimit(resource.RLIMIT_AS)[1]))
    try:
        job()
    except imfg.ImfgError as error:
        return str(error)
    return "finished"
"""
JOBS = {
    "newton, many steps": "imfg.forward(smooth_game((48,), 2048))",
    "newton, few steps": "imfg.forward(smooth_game((192, 192), 2))",
    "newton, factor": "imfg.forward(smooth_game((32, 32), 32), linear_solver='factor')",
    "fista": "imfg.forward(smooth_game((128, 128), 32), 'fista', iterations=3)",
    "direct, many steps": "imfg.invert(still_crowd(12, 12, 1024), 'obstacle', 'direct')",
    "direct, wide": "imfg.invert(still_crowd(320, 320, 2), 'obstacle', 'direct')",
    "gauss-newton": "imfg.invert(noisy(still_crowd(64, 64, 8), 0.03), 'obstacle', 'gauss-newton')",
    "convert": "imfg.convert(walk, grid=(400, 400, 16))",
    "agents": "imfg.sample_agents(still_crowd(8, 8, 16), 300_000)",
    "animate": "imfg.animate(still_crowd(16, 600), gif)",
}


def under_a_cap(program, folder):
    command = [sys.executable, "-c", PREAMBLE + program, str(folder / "crowd.gif")]
    run = subprocess.run(command, cwd=REPOSITORY, capture_output=True, text=True, timeout=300)
    assert run.returncode == 0, run.stderr
    return run.stdout.splitlines()


@on_linux
def test_what_does_not_fit_is_refused_with_its_need(tmp_path):
    jobs = JOBS.values()
    answers = under_a_cap("".join(f"print(attempt(lambda: {j}, 2e8))\n" for j in jobs), tmp_path)
    assert len(answers) == len(jobs) and not list(tmp_path.iterdir())
    for answer in answers:
        assert re.search(r"would need about \d\.\d+ GB of memory, and .* under `ulimit -v`", answer)


@on_linux
@pytest.mark.slow
@pytest.mark.parametrize("name", JOBS)
def test_a_job_finishes_in_the_memory_that_it_asked_for(tmp_path, name):
    program = f"""
job = lambda: {JOBS[name]}
needed = 1e9 * float(attempt(job, 1e8).partition("need about ")[2].split()[0])
before = psutil.Process().memory_info().rss
print(attempt(job, needed + 5e7))
peak = next(line for line in open("/proc/self/status") if line.startswith("VmHWM"))
print((1024 * int(peak.split()[1]) - before) / needed)
"""
    answer, share = under_a_cap(program, tmp_path)
    assert answer == "finished" and 0.25 < float(share) < 1


def test_auto_is_refused_once_it_chooses_the_costlier_method(monkeypatch):
    monkeypatch.setattr(limits, "free_memory", lambda: (limits.WORKING_BYTES + 15 * 10**7, "here"))
    crowd = still_crowd(64, 64, 16).drop_vars(["flux_x", "flux_y"])
    crowd = crowd.assign_coords(t_mid=crowd["t"].values - 1 / 32)
    with pytest.raises(imfg.ImfgError, match="gauss-newton on 64 x 64 cells, 16 time steps"):
        imfg.invert(crowd, "obstacle")


@pytest.mark.parametrize(
    ("cells", "steps"), [((48,), 256), ((12, 12), 12), ((32, 32), 2), ((4, 6), 64)]
)
def test_the_factors_size_is_known_beforehand(cells, steps):
    basis = read_games(smooth_game(cells, steps))[0].continuity.cell_basis
    stored = 8 * _analysed(_assembly(basis).pattern, basis.faces)[0].stored
    assert stored <= limits.factor_bytes(cells, steps) < 2 * stored


@pytest.mark.parametrize(
    ("line", "folder", "names"),
    [
        ("0::/job/step", "", ("memory.max", "memory.current", "inactive_file")),
        (
            "4:memory:/job/step",
            "memory",
            ("memory.limit_in_bytes", "memory.usage_in_bytes", "total_inactive_file"),
        ),
    ],
)
def test_the_limit_of_an_enclosing_cgroup_counts(tmp_path, line, folder, names):
    job = tmp_path / "sys/fs/cgroup" / folder / "job"
    files = {
        tmp_path / "proc/self/cgroup": f"1:cpu:/\n{line}\n",
        job / "step" / names[0]: "max\n",
        job / names[0]: "1000\n",
        job / names[1]: "700\n",
        job / "memory.stat": f"anon 500\n{names[2]} 200\n",
    }
    for path, text in files.items():
        path.parent.mkdir(parents=True, exist_ok=True)
        path.write_text(text)
    assert list(left_in_cgroups(tmp_path)) == [500]


def test_a_flux_that_would_take_forever_to_walk_is_refused():
    crowd = still_crowd(8, 4)
    with pytest.raises(imfg.ImfgError, match="flux: would carry people over"):
        imfg.sample_agents(crowd.assign(flux_x=crowd["flux_x"] + 1e9), 100)


def test_only_long_work_shows_progress(monkeypatch, capsys, tmp_path):
    def work():
        crowd = still_crowd(8, 2)
        imfg.invert(crowd, "obstacle", "direct", progress=True)
        imfg.convert(crowd, progress=True)
        imfg.animate(crowd, tmp_path / "crowd.gif", progress=True)
        return capsys.readouterr().err

    monkeypatch.setattr(progress, "_PATIENCE", 1e9)
    assert not work()
    monkeypatch.setattr(progress, "_PATIENCE", 0)
    printed = work()
    assert all(last in printed for last in ("direct: 3/3", "convert: 3/3", "animate: 2/2"))
