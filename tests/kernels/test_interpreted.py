"""Under NUMBA_DISABLE_JIT=1 every solver runs, and gives what it gives when compiled."""

import os
import pickle
import subprocess
import sys
from pathlib import Path

import imfg
from imfg.api.paper.translation import papers_game
from imfg.kernels import engine
from imfg.paper.compiled.agm import CompiledLowerLevel
from imfg.paper.compiled.fista import CompiledIterates
from imfg.paper.descent import LineSearch
from tests.helpers.support import PLANE, assert_close, random_flow, random_game, smooth_game

PROGRAM = """
import pickle, sys
from imfg.kernels import engine, jit
from tests.kernels.test_interpreted import answers

assert not jit.IS_COMPILED
engine.CELLS_PER_THREAD = 1
sys.stdout.buffer.write(pickle.dumps(answers()))
"""


def answers():
    game = smooth_game((4, 5), 3)
    crowd = imfg.forward(game, linear_solver="factor")
    found = {
        "factor": crowd["density"].values,
        "multigrid": imfg.forward(game, linear_solver="multigrid")["density"].values,
        "fista": imfg.forward(game, "fista", iterations=9)["density"].values,
        "agm": imfg.invert(crowd, "obstacle", "agm", iterations=9)["obstacle"].values,
        "auto": imfg.invert(crowd, "obstacle")["obstacle"].values,
    }

    # Those two methods turn to their plain version, so their kernels are called directly.
    plain = papers_game(random_game(PLANE), "a test")
    search = LineSearch(kappa=1.0, shrink=0.5, tries=3, floor=0.1)
    iterates = CompiledIterates(plain, search, 0.1)
    iterates.advance(0.1, momentum=0.5)
    level = CompiledLowerLevel(plain, random_flow(PLANE), "metric", 2, 0.1, search, threads=2)
    level.descend(plain.metric)
    return found | {"step": iterates.ahead, "hypergradient": level.hypergradient(plain.metric)}


def test_the_answers_are_the_compiled_ones(tmp_path, monkeypatch):
    monkeypatch.setattr(engine, "CELLS_PER_THREAD", 1)
    environment = os.environ | {"NUMBA_DISABLE_JIT": "1", "NUMBA_CACHE_DIR": str(tmp_path)}
    command = [sys.executable, "-W", "error::RuntimeWarning", "-c", PROGRAM]
    output = subprocess.check_output(command, env=environment, cwd=Path(__file__).parents[2])
    interpreted = pickle.loads(output)
    for name, expected in answers().items():
        assert_close(interpreted[name], expected, 1e-7)
    assert not any(tmp_path.iterdir())
