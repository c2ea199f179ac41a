"""The paper's tables, with our numbers and run times."""

from workflow.job import Job
from workflow.tabular import Column, write_table

_NOISE = Column("noise", "γ_n", "g", r"$\gamma_n$")
_SMOOTHING = Column("smoothing", "γ_R", "g", r"$\gamma_\mathcal{R}$")
_ERROR = Column("error", "Relative error", ".4f")
_COLUMNS = {
    "table1": [
        Column("height", "γ_b", "g", r"$\gamma_b$"),
        Column("centre_density", "ρ(0, 0, 0.5)", ".4f", r"$\tilde\rho(0, 0, 0.5)$"),
        Column("upper_objective", "Upper objective", ".4f"),
        Column("best_error", "Best error", ".4f"),
        _ERROR,
    ],
    "table2": [Column("observations", "N", "d", "$N$"), _SMOOTHING, _ERROR],
    "table3": [_NOISE, _ERROR],
    "table4": [_NOISE, _SMOOTHING, _ERROR],
}


def main(job: Job) -> None:
    rows = []
    for labels, metrics in zip(job.settings["cases"], job.read_all(), strict=True):
        numbers = {name: value.item() for name, value in metrics.items() if value.ndim == 0}
        rows.append({**labels, **numbers, "seconds": metrics.attrs["seconds"]})
    columns = [Column("case", "Case"), *_COLUMNS[job.name], Column("seconds", "Seconds", ".1f")]
    write_table(job, columns, rows)
