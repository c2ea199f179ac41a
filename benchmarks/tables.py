"""A benchmark writes its table where the manual includes it."""

from pathlib import Path

import pandas as pd

from benchmarks.timing import Line

FOLDER = Path(__file__).parents[1] / "docs" / "tables"


def written(name: str, table: pd.DataFrame) -> Line:
    """The table becomes a Markdown file, with its first column on the left and figures right."""
    rule = ["---", *["---:"] * (len(table.columns) - 1)]
    rows = [table.columns, rule, *table.astype(str).to_numpy()]
    text = "".join(f"| {' | '.join(row)} |\n" for row in rows)
    FOLDER.mkdir(exist_ok=True)
    (FOLDER / f"{name}.md").write_text(text, "utf-8")
    return f"docs/tables/{name}.md", f"\n{text}"
