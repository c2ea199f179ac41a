"""A new cost is one new file and one line, as docs/extending.md says."""

import ast
import shutil
import subprocess
import sys

from imfg.model.unknowns import PARAMETERS
from tests.helpers.manual import blocks
from tests.helpers.pipeline import REPOSITORY

IN_2D_AND_BY_COMMAND = """
from imfg.cli import main

assert imfg.__file__.startswith(os.getcwd())
hall = game.assign_coords(y=np.arange(6) / 8).isel(x=slice(None, None, 5), t=slice(1, None, 2))
for name in ("initial_density", "target_density", "discomfort"):
    hall[name] = hall[name] * (1 + 0.3 * hall.y)
hall["obstacle"] = 0.1 * hall.x * hall.y
hall.to_netcdf("hall.nc")
assert main("forward hall.nc -o crowd.nc".split()) == 0
plain = imfg.forward(hall.drop_vars("discomfort"))
assert abs(plain["density"] - xr.load_dataset("crowd.nc")["density"]).max() > 0.05
for method in ("direct", "gauss-newton"):
    line = f"invert crowd.nc --unknown discomfort --method {method} -o c.nc --plot c.png"
    assert main(line.split()) == 0
    assert xr.load_dataset("c.nc").attrs["relative_error"] < 1e-4
both = imfg.invert(xr.load_dataset("crowd.nc"), ["obstacle", "discomfort"])
assert both.attrs["relative_error"] < 1e-4
assert abs(imfg.predict(crowd, exact)["density"] - crowd["density"]).max() < 1e-5
assert main("forward hall.nc -o crowd.nc --method fista".split()) == 1
"""


def test_the_page_adds_a_cost_that_is_solved_for_and_recovered(tmp_path):
    new_file, line, use = (text for _, text in blocks("docs/extending.md", "A new cost"))
    terms = shutil.copytree(REPOSITORY / "imfg", tmp_path / "imfg") / "model" / "terms"
    (terms / "discomfort.py").write_text(new_file)
    listing = (terms / "__init__.py").read_text()
    (terms / "__init__.py").write_text(listing + line)
    script = f"import os\n{use}{IN_2D_AND_BY_COMMAND}"
    done = subprocess.run([sys.executable, "-c", script], cwd=tmp_path, capture_output=True)
    assert done.returncode == 0, done.stderr.decode()[-3000:]
    assert len(line.splitlines()) == 1 and b"discomfort: fista cannot take one" in done.stderr


def test_no_solver_branches_on_a_parameters_name():
    names, comparisons = {*PARAMETERS, "both"}, 0
    for folder in ("equilibrium", "inverse", "linalg"):
        for path in (REPOSITORY / "imfg" / folder).rglob("*.py"):
            for node in ast.walk(ast.parse(path.read_bytes())):
                if isinstance(node, ast.Compare):
                    comparisons += 1
                    words = {n.value for n in ast.walk(node) if isinstance(n, ast.Constant)}
                    assert not words & names, f"{path}:{node.lineno}"
    assert comparisons > 50
