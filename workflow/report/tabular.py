"""Rows as CSV, Markdown, LaTeX and HTML. Text stays text in each."""

import csv
import html
import io
import math
import re
from collections.abc import Callable, Mapping, Sequence
from functools import partial
from typing import Any, NamedTuple

from workflow.provenance.job import Job

Rows = Sequence[Mapping[Any, Any]]

_LATEX = {
    "\\": r"\textbackslash{}",
    "~": r"\textasciitilde{}",
    "^": r"\textasciicircum{}",
    "<": r"\textless{}",
    ">": r"\textgreater{}",
    "|": r"\textbar{}",
    # After a row's end, these would be read as arguments of its \\.
    "[": "{[}",
    "*": "{*}",
} | {character: "\\" + character for character in "&%$#_{}"}


class Column(NamedTuple):
    key: str
    title: str
    digits: str = ""  # a format for numbers
    latex: str = ""  # the title, where it is mathematics


def _is_missing(value: Any) -> bool:
    return value is None or (isinstance(value, float) and math.isnan(value))


def _cells(columns: Sequence[Column], row: Mapping[str, Any]) -> list[str]:
    return [
        "" if _is_missing(row.get(column.key)) else format(row[column.key], column.digits)
        for column in columns
    ]


def as_csv(columns: Sequence[Column], rows: Rows) -> str:
    """Keeps every digit. An apostrophe keeps a spreadsheet from taking text for a formula."""

    def inert(value: Any) -> Any:
        if isinstance(value, str) and value.lstrip().startswith(("=", "+", "-", "@")):
            return "'" + value
        return "" if _is_missing(value) else value

    text = io.StringIO()
    writer = csv.writer(text, lineterminator="\n")
    writer.writerow(inert(column.key) for column in columns)
    writer.writerows([inert(row.get(column.key)) for column in columns] for row in rows)
    return text.getvalue()


def plain_markdown(text: str) -> str:
    markup = r"[\\`*\[\]<>|&$~]|(?<![^\W_])_|_(?![^\W_])"
    return re.sub(markup, r"\\\g<0>", " ".join(text.split()))


def as_markdown(columns: Sequence[Column], rows: Rows) -> str:
    lines = [
        [plain_markdown(column.title) for column in columns],
        ["---:" if column.digits else "---" for column in columns],
    ]
    lines += [[plain_markdown(cell) for cell in _cells(columns, row)] for row in rows]
    return "".join(f"| {' | '.join(line)} |\n" for line in lines)


def as_latex(columns: Sequence[Column], rows: Rows, note: str = "") -> str:
    """Returns a tabular for the booktabs package."""
    escapes = str.maketrans(_LATEX)
    titles = [column.latex or column.title.translate(escapes) for column in columns]
    body = [[cell.translate(escapes) for cell in _cells(columns, row)] for row in rows]
    header, *lines = (" & ".join(line) + r" \\" for line in (titles, *body))
    alignment = "".join("r" if column.digits else "l" for column in columns)
    lines = [rf"\begin{{tabular}}{{{alignment}}}", r"\toprule", header, r"\midrule", *lines]
    lines.append(r"\bottomrule")
    if note:
        lines.append(rf"\multicolumn{{{len(columns)}}}{{l}}{{{note.translate(escapes)}}} \\")
    lines.append(r"\end{tabular}")
    return "\n".join(lines) + "\n"


def as_html(columns: Sequence[Column], rows: Rows) -> str:
    def line(tag: str, cells: list[str]) -> str:
        kinds = [' class="number"' if column.digits else "" for column in columns]
        pairs = zip(kinds, map(html.escape, cells), strict=True)
        return f"<tr>{''.join(f'<{tag}{kind}>{cell}</{tag}>' for kind, cell in pairs)}</tr>\n"

    body = "".join(line("td", _cells(columns, row)) for row in rows)
    return f"<table>\n{line('th', [column.title for column in columns])}{body}</table>\n"


def with_failures(columns: Sequence[Column], rows: Rows) -> list[Column]:
    """Adds the column `status` if any row has something to say in it."""
    if any(row.get("status") for row in rows):
        return [*columns, Column("status", "Failures")]
    return list(columns)


def write_table(
    job: Job, columns: Sequence[Column], rows: Rows, preface: str = "", but: str = ""
) -> None:
    """Writes the job's outputs named csv, md, tex and html, but for the one that `but` names.

    Markdown and HTML get the preface. All but CSV get the `caveat` in the job's settings.
    """
    caveat = job.settings.get("caveat", "")
    preface = f"{caveat} {preface}".strip()
    formats: dict[str, Callable[[Sequence[Column], Rows], str]] = {
        "csv": as_csv,
        "md": as_markdown,
        "tex": partial(as_latex, note=caveat),
        "html": as_html,
    }
    above = {"html": '<meta charset="utf-8">\n', "md": ""}
    if preface:
        above["html"] += f"<p>{html.escape(preface)}</p>\n"
        above["md"] += f"{plain_markdown(preface)}\n\n"
    for suffix, output in job.output.items():
        if suffix in formats and suffix != but:
            job.write_text(output, above.get(suffix, "") + formats[suffix](columns, rows))
