"""A table with columns for each person gives the same crowd as one with a row for each."""

import pandas as pd
import pytest

import imfg
from tests.helpers.walkers import FPS, assert_same_crowd, converted, walkers

TABLE = walkers().query("frame >= id - 1")  # people come into view one by one
CLEAN = converted(TABLE, fps=FPS)
PIVOT = TABLE.assign(time=TABLE["frame"] / FPS).pivot(index="time", columns="id", values=["x", "y"])
BY_PERSON = PIVOT.swaplevel(axis=1).sort_index(axis=1)


def headed(form, table=BY_PERSON):
    return table.set_axis([form.format(id=id, axis=axis) for id, axis in table.columns], axis=1)


def poses(*parts):
    """As DeepLabCut writes them. The first body part is at the person's position."""
    columns = {}
    for person in range(1, 13):
        for offset, part in enumerate(parts):
            one = BY_PERSON[person].add(offset / 10).assign(likelihood=0.9)
            columns |= {("net_50", f"mouse{person}", part, name): one[name].values for name in one}
    levels = ["scorer", "individuals", "bodyparts", "coords"]
    return pd.DataFrame(columns).rename_axis(columns=levels).to_csv()


TEXTS = {
    "x1, y1": headed("{axis}{id}").to_csv(),
    "all x, then all y": headed("{axis}_{id}", PIVOT.swaplevel(axis=1)).to_csv(sep=";"),
    "y in another order": headed("{axis}{id}")
    .iloc[:, [*range(0, 24, 2), *range(23, 0, -2)]]
    .to_csv(),
    "names and units": headed("Fish {id} {axis} [cm]", 100 * BY_PERSON).to_csv(sep="\t"),
    "a unit before the name": headed("{axis}_mm_{id}", 1000 * BY_PERSON).to_csv(),
    "brackets": headed("{axis}[{id}]").to_csv(),
    "spaces": headed("P{id}.{axis}").to_csv(sep=" ", na_rep="NaN"),
    "repeated headings": headed("{axis}").to_csv(),
    "no clock": f"# fps: {FPS}\n" + headed("pt{id}_cam1_{axis}").to_csv(index=False),
    "zeros for the unseen": headed("{axis}{id}").fillna(0).to_csv(),
    "a pivot table": PIVOT.to_csv(),
    "people above axes": BY_PERSON.to_csv(),
    "merged cells, and units": "Run 3\n,"
    + ",,".join("ABCDEFGHIJKL")
    + f",\ntime{',x,y' * 12}\ns{',cm' * 24}\n"
    + (100 * BY_PERSON).to_csv(header=False),
    "DeepLabCut": f"# fps: {FPS}\n" + poses("centre"),
}


@pytest.mark.parametrize("form", TEXTS)
def test_text(tmp_path, form):
    (tmp_path / "walk.csv").write_text(TEXTS[form])
    assert_same_crowd(converted(tmp_path / "walk.csv"), CLEAN)


def test_data_frames_and_workbooks(tmp_path):
    assert_same_crowd(converted(PIVOT), CLEAN)
    pytest.importorskip("openpyxl")
    for table in (PIVOT, BY_PERSON):
        table.to_excel(tmp_path / "walk.xlsx")
        assert_same_crowd(converted(tmp_path / "walk.xlsx"), CLEAN)


def test_no_headings(tmp_path):
    BY_PERSON.to_csv(tmp_path / "walk.csv", header=False)
    assert_same_crowd(converted(tmp_path / "walk.csv", columns="time" + ",x,y" * 12), CLEAN)


def test_body_parts_are_never_counted_as_people(tmp_path):
    (path := tmp_path / "walk.csv").write_text(poses("nose", "tail"))
    with pytest.raises(imfg.ImfgError, match=r"--columns 'x=\*nose\*,y=\*nose\*'"):
        converted(path, fps=FPS)
    assert_same_crowd(converted(path, fps=FPS, columns="x=*nose*,y=*nose*"), CLEAN)


def test_x1_and_x2_alone_may_be_two_people_or_two_axes():
    with pytest.raises(imfg.ImfgError, match="two people on a line, or x and y"):
        imfg.convert(headed("{axis}{id}")[["x1", "x2"]])
