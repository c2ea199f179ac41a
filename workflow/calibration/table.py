"""The calibration study's table has these columns."""

from workflow.report.tabular import Column

COLUMNS = [
    Column("kind", "Kind"),
    Column("problems", "Answers", "d"),
    Column("unanswered", "Failed or empty", "d"),
    Column("error", "Error", ".2g"),
    Column("baseline", "Of the baseline", ".2g"),
    Column("measured", "Cells measured", ".0%"),
    Column("whole error", "Error on all cells", ".2g"),
    Column("width", "Stated ÷ real error", ".2f"),
    Column("coverage", "Within 2 σ", ".1%"),
    Column("fits", "fits", ".0%"),
    Column("doubted", "does_not_fit", ".0%"),
    Column("confidently_wrong", "Confidently wrong", "d"),
    Column("missed", "Bands miss", "d"),
    Column("absorbed", "Sound", ".0%"),
    Column("bounds that hold", "Lower bounds hold", ".0%"),
    Column("bounds within 2", "Or within 2 σ", ".0%"),
    Column("spoiled", "Spoiled", "d"),
    Column("flagged", "Of those, flagged", ".0%"),
    Column("named", "Of those, cause named", ".0%"),
    Column("seconds", "CPU seconds", ".2g"),
]
