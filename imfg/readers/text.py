"""Trajectory tables in text: PeTrack's files, CSV, and what spreadsheets make of either."""

import codecs
import csv
import gzip
import io
import re
from collections.abc import Iterator
from itertools import islice
from pathlib import Path
from typing import IO, Any

import pandas as pd

from imfg.errors import InputError
from imfg.io.units import factor
from imfg.readers.clock import frame_rates
from imfg.readers.columns import (
    DURATION,
    LENGTH,
    ROLES,
    Column,
    column_headed,
    is_wide,
    names_columns,
)
from imfg.readers.tables import MISSING, Sheet

_LINES_SNIFFED = 2000
_SNIFFED = 2_000_000  # characters; enough for some rows with columns for 10,000 people
_NUMBER = re.compile(r"[-+]?(\d+[.,]?\d*|[.,]\d+)(e[-+]?\d+)?|nan", re.IGNORECASE)
_COMMENT = re.compile(r'\s*"?\s*(#|%|//|\* )')
_SPACES = r"\s+"


def opened(path: Path) -> IO[str]:
    with path.open("rb") as file:
        opener: Any = gzip.open if file.read(2) == b"\x1f\x8b" else open
    with opener(path, "rb") as file:
        is_utf16 = file.read(2) in (codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)
    # Bytes of another encoding stay distinct, which is all that ids need.
    if is_utf16:
        return opener(path, "rt", encoding="utf-16", errors="replace")
    return opener(path, "rt", encoding="utf-8-sig", errors="backslashreplace")


def _fields(line: str, delimiter: str) -> list[str]:
    if delimiter == _SPACES:
        line, delimiter = " ".join(line.split()), " "
    return [
        field.strip()
        for field in next(csv.reader([line], delimiter=delimiter, skipinitialspace=True), [])
    ]


def _delimiter_of_row(line: str, least: int) -> str | None:
    """It is None unless the line has `least` fields, and at most one of those is no number."""
    if _COMMENT.match(line):
        return None
    # A comma that is no decimal comma separates fields, and spaces are then part of names or dates.
    has_commas = any("," in word and not _NUMBER.fullmatch(word) for word in line.split())
    for delimiter in (";", "\t", "|", *((",", _SPACES) if has_commas else (_SPACES, ","))):
        fields = _fields(line, delimiter)
        numbers = sum(bool(_NUMBER.fullmatch(field)) for field in fields)
        is_split_by_commas = delimiter == _SPACES and any(f.endswith(",") for f in fields)
        if len(fields) >= least and numbers >= least - 1 and not is_split_by_commas:
            return delimiter
        if numbers == len(fields) == 2:  # so any comma in them is a decimal one
            break
    return None


def _headings(line: str, delimiter: str) -> list[str] | None:
    if _COMMENT.match(line):
        line = re.sub(
            r"^\s*(#+|%+|//)\s*((columns?|fields|format):)?\s*", "", line, flags=re.IGNORECASE
        )
    joined = re.sub(r"\s+(?=[\[(])|(?<=[\[(])in\s+", "", line)
    for text, splitter in ((line, delimiter), (line, ","), (line, ";"), (joined, _SPACES)):
        fields = _fields(joined if splitter == _SPACES else text, splitter)
        if names_columns(fields):
            return fields
    return None


def _without_empty_end(fields: list[str]) -> list[str]:
    return fields[: max((n + 1 for n, field in enumerate(fields) if field), default=0)]


def _with_units(columns: list[Column], row: list[str]) -> Iterator[Column]:
    """The columns take their units from a row below the headings, if it holds any."""
    for column, field in zip(columns, row + [""] * len(columns), strict=False):
        found = re.fullmatch(rf"[\[(] ?(.*\w.*?) ?[\])]|({LENGTH}|{DURATION})", field.lower())
        unit = found and (found[1] or found[2])
        if unit and not (column.unit or "").startswith("deg"):
            is_clash = column.unit and column.unit != unit and factor(unit, column.unit) != 1
            column = column._replace(unit=f"{column.unit} or {unit}" if is_clash else unit)
        yield column


def _heading_line(lines: list[str], delimiters: list[Any], delimiter: str) -> tuple[int, list[str]]:
    """This returns the line's number and its fields, or -1 and none."""
    first = delimiters.index(delimiter)
    # A title may look like a row, so the headings are also sought a little past the first one.
    sought = [n for n in range(min(first + 5, len(lines))) if not delimiters[n]]
    named = {n: found for n in sought if (found := _headings(lines[n], delimiter))}
    if named:
        place = max((n for n in named if n < first), default=min(named))
        plain = {n: len(fields) for n, fields in named.items() if not _COMMENT.match(lines[n])}
        while plain.get(place - 1) == len(named[place]):  # the headings, in other words
            place -= 1
        return place, named[place]
    # Headings that we cannot place still count, where a mere title does not.
    least = len(_fields(lines[first], delimiter))
    if delimiter != _SPACES:
        least = min(least, 3)
    above = {n: _fields(lines[n], delimiter) for n in range(first) if not _COMMENT.match(lines[n])}
    full = [n for n, fields in above.items() if len(_without_empty_end(fields)) >= least]
    place = next((n for n in reversed(full) if n - 1 not in full), -1)
    return place, above.get(place, [])


def _stacked(lines: list[str], place: int, delimiter: str) -> tuple[int, list[Any]]:
    """A wide table may have several rows of headings. This returns the last, and each column's."""
    top = bottom = place
    while (
        top and not _COMMENT.match(lines[top - 1]) and len(_fields(lines[top - 1], delimiter)) > 2
    ):
        top -= 1
    # The names may be numbers, so a row of headings is told by the lack of a time at its start.
    names = _fields(lines[place], delimiter)
    if len(set(names)) < len(names) and not column_headed(names[0]).axis:
        starts = ["".join(_fields(line, delimiter)[:1]) for line in lines[place + 1 : place + 6]]
        bottom += next((n for n, start in enumerate(starts) if re.search(r"\d", start)), 0)
    rows = pd.DataFrame([_fields(line, delimiter) for line in lines[top : bottom + 1]]).fillna("")
    merged = rows.iloc[: place - top + (bottom > place), 1:]  # such a cell is written only once
    rows.update(merged.mask(merged == "").ffill(axis=1))
    return bottom, list(rows.T.itertuples(index=False, name=None))


def length_unit_in(comments: str) -> str | None:
    about = r"units?|coordinates?|positions?|\bx\b"
    pattern = rf"(?:{about})[^\n]*?(?:\bin |[:=\[(/] ?)(?!deg)({LENGTH})\b(?!/)"
    found = re.search(pattern, comments.lower())
    return found[1] if found else None


def _is_remark(line: str) -> bool:
    """A remark is a comment, or a row with no digit, such as a blank one or one of units."""
    return bool(_COMMENT.match(line)) or not re.search(r"\d", line)


class _WithoutComments(io.TextIOBase):
    """The parser's own option would also cut an id such as ped#12 short."""

    def __init__(self, file: IO[str], delimiter: str) -> None:
        at_line_end = r"|[ \t]#.*" if delimiter == _SPACES else r"|(?<=\d)[ \t]+#.*"
        self._file = file
        self._comment = re.compile(rf'(?m)^[ \t"]*(#|%|//|\* ).*{at_line_end}')

    def read(self, size: int | None = -1) -> str:
        text = self._file.read(size or -1) + self._file.readline(_SNIFFED)
        has_marks = any(mark in text for mark in "#%/*")
        return (self._comment.sub("", text) or "\n") if has_marks else text


def _chunks(file: IO[str], skipped: int, **layout: Any) -> Iterator[pd.DataFrame]:
    file.seek(0)
    for _ in range(skipped):
        file.readline()
    try:
        yield from pd.read_csv(
            _WithoutComments(file, layout["sep"]),
            skipinitialspace=True,
            na_values={n: [""] if n in layout["dtype"] else MISSING for n in layout["names"]},
            keep_default_na=False,
            low_memory=False,
            **layout,
        )
    except pd.errors.ParserError as error:
        cause = str(error).strip().rpartition("error: ")[2]
        cause = re.sub(r"(?<=line )\d+", lambda line: str(int(line[0]) + skipped), cause)
        raise InputError(f"the rows do not line up: {cause}") from None


def _columns(headings: list[Any], rows: list[list[str]], may_lack_names: bool) -> list[Column]:
    used = max((len(_without_empty_end(row)) for row in rows), default=0)
    if headings and used > len(headings) and not may_lack_names:
        has_row_names = used == len(headings) + 1 and len({row[0] for row in rows}) == len(rows) > 2
        if not has_row_names:
            raise InputError(
                f"a row has {used} fields under {len(headings)} headings; with decimal commas, "
                "separate the fields by semicolons or tabs"
            )
        headings = ["", *headings]  # as R writes them
    unnamed = [""] * (used - len(headings))
    return [column_headed(heading, place) for place, heading in enumerate(headings + unnamed)]


def sheet_in_text(file: IO[str]) -> Sheet:
    """The layout is taken from the first lines, and pandas reads the rows."""
    start = file.read(_SNIFFED)
    if len(start) == _SNIFFED:
        start = start.rpartition("\n")[0] or "\0"  # a line that long is no row
    lines = list(islice(io.StringIO(start), _LINES_SNIFFED))
    if any("\0" in line for line in lines):
        raise InputError("is neither NetCDF, NPZ, MAT, HDF5, XLSX or Parquet, nor a table in text")
    delimiters = [_delimiter_of_row(line, 3) for line in lines]
    if 2 * sum(map(bool, delimiters)) < sum(not _is_remark(line) for line in lines):
        pairs = [_delimiter_of_row(line, 2) for line in lines]  # clouds on a line
        delimiters = max(delimiters, pairs, key=lambda found: sum(map(bool, found)))
    if not any(delimiters):
        raise InputError(
            "holds no rows of id, frame or time, x and y; numbers must be plain, with no units and "
            "no separators between thousands"
        )
    delimiter = max(filter(None, dict.fromkeys(delimiters)), key=delimiters.count)
    place, headings = _heading_line(lines, delimiters, delimiter)
    is_comment = bool(_COMMENT.match(lines[place]))
    merged = list(pd.Series(headings, dtype=object).mask(lambda row: row == "").ffill())
    headings = _without_empty_end(headings)
    spellings = [headings, merged] if "" in headings[1:] else [headings]
    if not is_comment and any(is_wide([*map(column_headed, row)]) for row in spellings):
        place, headings = _stacked(lines, place, delimiter)
    rest = (n for n in range(place + 1, len(lines)) if delimiters[n] or not _is_remark(lines[n]))
    first = next(rest, len(lines)) if headings else delimiters.index(delimiter)
    rows = [_fields(line, delimiter) for line in lines[first:] if not _is_remark(line)]
    if delimiter == "\t" and all(all(row) for row in rows):
        words = [" ".join(row).split() for row in rows]
        if words != rows and all(_NUMBER.fullmatch(word) for row in words for word in row):
            delimiter, rows = _SPACES, words
    has_commas = any("," in field and _NUMBER.fullmatch(field) for row in rows for field in row)
    decimal = "," if has_commas else "."
    columns = _columns(headings, rows, may_lack_names=is_comment)
    if headings:
        for line in lines[place + 1 : first]:
            row = _fields(line.lstrip("#% "), delimiter)
            if len(row) >= len(headings):
                columns = list(_with_units(columns, row))
    width = max([len(columns), *map(len, rows)])

    def chunks(size: int, as_text: list[int]) -> Iterator[pd.DataFrame]:
        layout = {"names": range(width), "dtype": dict.fromkeys(as_text, str), "chunksize": size}
        return _chunks(file, first, sep=delimiter, decimal=decimal, **layout)

    comments = "".join(line for n, line in enumerate(lines) if n < first or _is_remark(line))
    may_be_title = delimiter == _SPACES and not any(c.axis or c.role in ROLES[:6] for c in columns)
    unit = length_unit_in(comments)
    return Sheet(columns, chunks, frame_rates(comments), unit, decimal, may_be_title)
