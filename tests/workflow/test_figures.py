"""Figures at their printed size, drawn from made-up cases so that no solver runs."""

import math
from types import SimpleNamespace

import numpy as np
import pytest
import xarray as xr
from matplotlib.text import Text

from imfg.grid import Grid
from imfg.plot.panels import typeset
from tests.helpers.pipeline import paper_config
from workflow.config import slices
from workflow.figures import journal
from workflow.figures.cases import Case
from workflow.figures.general import any_cases
from workflow.figures.paper import paper_layout
from workflow.figures.ratios import ratio_chart
from workflow.figures.theorems import theorem_figure
from workflow.report.names import readable
from workflow.report.paper import CAPTIONS
from workflow.report.summaries import ERROR, write_summary
from workflow.report.tabular import Column

CONFIG = paper_config()


@pytest.fixture(autouse=True)
def _in_the_journals_style():
    with journal.style():
        yield


def made_up(name, error=0.1):
    labels = slices.labels(CONFIG, name)
    space = ("y", "x")[-labels["dimension"] :]
    at = Grid.unit((32,) * len(space), 4).coordinates()

    def wave(*dims):
        shape = [len(at[dim]) for dim in dims]
        return xr.DataArray(np.sin(np.indices(shape).sum(0)), {d: at[d] for d in dims}, dims)

    crowd = {"density": 2 + wave("t", *space)}
    for axis in space:
        crowd[f"flux_{axis}"] = wave("t_mid", *(d + "_face" * (d == axis) for d in space))
    is_matrix = labels["unknown"] == "metric" and len(space) == 2
    names = ["metric_xx", "metric_xy", "metric_yy"] if is_matrix else [labels["unknown"]]
    truth = xr.Dataset({name: wave(*space) for name in names})
    history = xr.DataArray([1, error], {"iteration": [1, 2]})
    result = (truth * (1 + error)).assign(error=history, misfit=history, obstacle_best=wave(*space))
    data = xr.Dataset(crowd).expand_dims("observation").assign(truth)
    return Case(labels, data, result, xr.Dataset({"error": error, "best_error": error}))


def drawn(name, cases):
    return (paper_layout(name, cases) or any_cases)(cases)


def panel(figure, letter):
    return next(axes for axes in figure.axes if axes.get_title("left").startswith(f"({letter})"))


def texts(figure):
    return [text for text in figure.findobj(Text) if text.get_visible() and text.get_text()]


@pytest.mark.parametrize(
    ("name", "cases"),
    [
        *((name, cases) for name, cases in CONFIG["figures"].items() if cases),
        ("figure4", ["twobar-0"]),
        ("figure3", [*CONFIG["figures"]["figure3"], "wave"]),
        ("mine", ["twobar-0", "cubic-0"]),
    ],
)
def test_a_figure_fits_the_page_and_its_caption_tells_each_letter(name, cases):
    figure = drawn(name, list(map(made_up, cases)))
    figure.draw_without_rendering()
    (width, height), inked = figure.get_size_inches(), figure.get_tightbbox()
    assert width in (3.4, 7) and height <= 9
    assert inked.x0 >= 0 and inked.y0 >= 0 and inked.x1 <= width and inked.y1 <= height
    assert all(7 <= text.get_fontsize() <= 9 for text in texts(figure))
    letters = [axes.get_title("left").split()[0] for axes in figure.axes if axes.get_visible()]
    assert len(set(letters)) == len(letters)
    assert name == "mine" or all(f"({letter[1]})" in CAPTIONS[name] for letter in letters)


def test_the_growth_of_the_error_shows_on_shared_scales():
    figure = drawn("figure4", [made_up("twobar-0", 0.001), made_up("twobar-0.5", 0.5)])
    small, large = (panel(figure, letter).images[0] for letter in ("b1", "b2"))
    assert small.get_clim() == large.get_clim() == pytest.approx((-0.5, 0.5), abs=0.01)
    assert small.colorbar is None and large.colorbar.extend == "neither"
    assert panel(figure, "c2").get_ylim()[0] < 0.001


def test_a_shared_axis_has_ticks_over_its_whole_range():
    figure = drawn("figure7", [made_up("wave", 0.5), made_up("quadratic", 1e-4)])
    assert any(1e-4 < tick < 1e-2 for tick in panel(figure, "b1").get_yticks())


def test_stray_cells_set_no_scale_but_a_small_true_obstacle_does():
    case = made_up("clover")
    case.result["obstacle"][3, 4:6] = 9
    image = panel(drawn("figure6", [case]), "b").images[0]
    assert image.get_clim()[1] < 1.2 and image.colorbar.extend == "max"
    case.data["obstacle"][3, 4:6] = 9
    assert panel(drawn("figure6", [case]), "b").images[0].get_clim()[1] > 8.9


def test_numbers_are_typeset():
    shown = [typeset(number) for number in (0, 0.25, 2400, 1e-5, 3e-4)]
    assert shown == ["$0$", "$0.25$", "$2400$", "$10^{-5}$", r"$3{\times}10^{-4}$"]


@pytest.mark.parametrize(
    ("runs", "note"),
    [
        ([("ring", "64x64x32"), ("wave", "64x16"), ("twobar-0", "64x64x16")], ""),
        ([("ring", "64x64x16")], "Run on 64×64×16 (cells × steps), not on the paper's grid"),
        (
            [("a", "64x16"), ("b", "8x4")],
            "Partly run on 8×4 (cells × steps), not on the paper's grid",
        ),
    ],
)
def test_another_grid_is_noted(runs, note):
    figure, _ = journal.single(journal.COLUMN, 2)
    journal.note_grids(figure, runs)
    assert figure.get_supxlabel() == note


def test_a_run_that_diverged_is_marked_and_names_are_readable_but_in_the_csv():
    good = {"case": "twobar-0.5", "variant": "as run", "error": 0.1, "failed": False, "status": ""}
    lost = {"variant": "my $1$", "error": math.nan, "failed": True, "status": "AGM diverged"}
    runs, files = [good, good | lost], {}
    figure = ratio_chart(runs)
    marks = [(text.get_position(), text.get_text()) for text in figure.axes[0].texts]
    assert marks == [((0, 0), "0.1000"), ((0, 1), "× diverged")]
    assert r"my \$1\$" in [text.get_text() for text in texts(figure)]

    class Outputs(dict):
        csv = "csv"

    job = SimpleNamespace(
        settings={}, output=Outputs(csv="csv", md="md"), write_text=files.__setitem__
    )
    write_summary(job, [Column("case", "Case"), Column("error", "Error", ERROR)], runs, "")
    assert files["csv"] == "case,error\ntwobar-0.5,0.1\ntwobar-0.5,\n"
    assert "| Two bars, noise 0.5 | diverged |" in files["md"]


def test_each_of_the_papers_cases_and_differences_has_a_readable_name():
    assert all(readable("case", name) != name for name in CONFIG["cases"])
    variants = CONFIG["studies"]["as-written"]["variants"]
    assert all(readable("variant", name) != name for name in variants)


def test_the_rate_is_drawn_against_the_theorems_bound():
    variables = {"mean_square": ("iterations", [2, 1]), "bound": ("iterations", [7, 3.5])}
    (axes,) = theorem_figure("rate", xr.Dataset(variables, {"iterations": [1, 2]})).axes
    assert [list(line.get_ydata()) for line in axes.lines] == [[2, 1], [7, 3.5]]
