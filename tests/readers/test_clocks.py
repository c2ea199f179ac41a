"""Times and frame rates in any spelling give the true seconds, or a message. No track is torn."""

import numpy as np
import pandas as pd
import pytest

import imfg
from imfg.readers.clock import frame_rates
from imfg.readers.conversion import read_tracks
from tests.helpers.walkers import FPS, walkers

TABLE = walkers().drop(columns="frame").assign(time=walkers()["frame"] / FPS)
SLOW = TABLE * [1, FPS, FPS, FPS]  # one position a second


def stamped(start, form, table=TABLE):
    moments = pd.Timestamp(start) + pd.to_timedelta(np.round(1000 * table["time"]), "ms")
    return table.assign(time=moments.dt.strftime(form))


def assert_true_times(source, table=TABLE, tolerance=1e-9, **options):
    tracks = read_tracks(source, **options)
    assert np.count_nonzero(tracks.is_first) == 12
    np.testing.assert_allclose(
        np.sort(tracks.time - tracks.time.min()), np.sort(table["time"]), atol=tolerance
    )


@pytest.mark.parametrize(
    "start", ["2022-03-04 12:59:59", "2022-03-04 23:59:59", "2022-12-31 23:59:59"]
)
@pytest.mark.parametrize(
    "form",
    [
        "%d/%m/%Y %H:%M:%S.%f",
        "%m/%d/%y %I:%M:%S.%f %p",
        "%y-%m-%d %H:%M:%S.%f",
        "%y/%m/%d %H:%M:%S.%f",
        "%d.%m.%Y %H:%M:%S,%f",
        "%a %d %b %Y %H:%M:%S.%f",
        "%H:%M:%S.%f %d/%m/%Y",
        "%Y-%m-%dT%H:%M:%S.%f+01:00",
        "%Y/%m/%d %H:%M:%S.%f",
        "%Y%m%dT%H%M%S.%f",
        "%H:%M:%S.%f",
        "%I:%M:%S.%f %p",
        "%I:%M:%S.%f",
        "%M:%S.%f",
    ],
)
def test_spellings_whose_meaning_the_data_settle(start, form):
    assert_true_times(stamped(start, form).sample(frac=1, random_state=0))


def test_dates_that_could_be_either_way():
    form = "%d/%m/%Y %H:%M:%S.%f"
    later = stamped("2022-03-05", form).assign(id=TABLE["id"] + 20)
    table = pd.concat([stamped("2022-03-04", form), later])
    with pytest.raises(imfg.ImfgError, match="day_first or month_first"):
        read_tracks(table)
    assert read_tracks(table, columns="day_first=time").time.max() == 86400 + 3
    assert read_tracks(table, columns="month_first=time").time.max() == 30 * 86400 + 3


def test_two_numbers_may_be_minutes_and_seconds_or_hours_and_minutes():
    table = stamped("2022-03-04 00:09:50", "%M:%S", SLOW)
    assert_true_times(table, SLOW, notes=(notes := []))
    assert any(note.startswith("warning") and "hours_first" in note for note in notes)
    assert_true_times(table, 60 * SLOW, columns="hours_first=time")


def test_date_and_time_in_two_columns(tmp_path):
    table = stamped("2022-03-04 23:59:59", "%Y-%m-%d %H:%M:%S.%f")
    lines = table.to_csv(index=False, header=False).replace(" ", ",")
    (path := tmp_path / "walk.csv").write_text("id,x,y,Date,Time\n" + lines)
    assert_true_times(path)
    path.write_text("id,x,y,Tag,Uhr\n" + lines)
    for columns in ("time=Tag+Uhr", "id,x,y,time,time"):
        assert_true_times(path, columns=columns)


@pytest.mark.parametrize("first_day", [0.45, 45717.99999, 739677.5])
def test_numbers_of_days(first_day):
    assert_true_times(TABLE.assign(time=first_day + TABLE["time"] / 86400), tolerance=1e-4)


def test_seconds_since_midnight_are_no_days():
    assert_true_times(TABLE.assign(time=45717.5 + TABLE["time"]))


@pytest.mark.parametrize("form", [None, "%H:%M:%S"])
def test_whole_seconds_for_ten_positions_each(form):
    table = TABLE[walkers()["frame"] >= TABLE["id"] % 4]  # some come in the middle of a second
    coarse = stamped("2022-03-04", form, table) if form else table.assign(time=table["time"] // 1)
    assert_true_times(coarse.sort_values("time", kind="stable"), table)
    with pytest.raises(imfg.ImfgError, match="two positions"):
        read_tracks(coarse.sample(frac=1, random_state=0))


@pytest.mark.parametrize("sharing", [2, 3, 12])
def test_people_who_share_an_id_are_no_coarse_clock(sharing):
    table = TABLE.assign(id=(TABLE["id"] - 1) // sharing).sort_values("time", kind="stable")
    with pytest.raises(imfg.ImfgError, match="two positions"):
        read_tracks(table)


@pytest.mark.parametrize(
    "clock",
    [
        lambda t: t + 3600 * (t > 12),  # summer time begins
        lambda t: t - 3600 * (t > 12),  # and ends
        lambda t: (t + 45) % 60,  # the minutes are in another column
        lambda t: 105945 + t + 4040 * (t >= 15),  # hhmmss as a number
    ],
)
def test_a_clock_that_leaps_under_everyones_feet_is_refused(clock):
    table = SLOW.assign(time=clock(SLOW["time"]))
    with pytest.raises(imfg.ImfgError, match=r"time: the clock leaps .* --columns time=NAME"):
        read_tracks(table)
    with pytest.warns(UserWarning, match="the clock leaps"):
        imfg.convert(table, columns="time=time", grid=[4, 4, 2])


def test_a_pause_in_the_recording_is_no_leap():
    assert read_tracks(SLOW[~SLOW["time"].between(10, 22)]).is_first.sum() == 24
    jitter = np.random.default_rng(0).normal(0, 0.03, len(SLOW))
    standing = SLOW.assign(x=SLOW["id"] + jitter, y=jitter[::-1])
    assert read_tracks(standing[~SLOW["time"].between(10, 22)]).is_first.sum() == 24


@pytest.mark.parametrize(
    ("text", "rate"),
    [
        ("# framerate: 2.5e+01", 25),
        ("# fps: 25/2", 12.5),
        ("# FPS = 30000 / 1001", 30000 / 1001),
        ("# frame rate [Hz]: 12,5", 12.5),
        ("# recorded at 25/2 fps", 12.5),
        ("# 1.25E1 frames per second", 12.5),
        ("# frames/s: .5", 0.5),
        ("# framerate: 40 ms", 25),
        ("# sampled at 2 kHz", 2000),
        ("fps;25;;", 25),
        ("# framerate: 25. Camera 3", 25),
    ],
)
def test_frame_rates(text, rate):
    assert frame_rates(text) == [pytest.approx(rate)]
