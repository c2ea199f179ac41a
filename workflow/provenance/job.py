"""What every script shares: its log, its threads, its checked inputs and its recorded outputs.

A script imports this module before any other, which scripts/ruff.toml sees to.
"""

import gc
import os
import signal
import sys
from collections.abc import Callable
from pathlib import Path
from typing import TYPE_CHECKING, Any

from imfg.errors import ChecksumError, ImfgError, SolverError
from imfg.io.checksums import Record, check, digest_of, provenance, sha256, write_checked

if TYPE_CHECKING:
    import xarray as xr

# Snakemake defines this name before a script's first line. A test that imports a script has none.
_SNAKEMAKE = getattr(sys.modules["__main__"], "snakemake", None)
if _SNAKEMAKE is not None:
    # Looking for garbage among the libraries' objects would take a third of a short job's time.
    gc.disable()
    # The kernels bring their own threads. BLAS's would compete with them and change the rounding.
    for _library in ("OMP", "OPENBLAS", "MKL"):
        os.environ[f"{_library}_NUM_THREADS"] = "1"
    os.environ["VECLIB_MAXIMUM_THREADS"] = "1"
    # The user's own backend may need a screen, or may not be installed here.
    os.environ["MPLBACKEND"] = "agg"
    # Ctrl-C ends a job at once and with no traceback. Its files are written in one step.
    if signal.getsignal(signal.SIGINT) is signal.default_int_handler:
        signal.signal(signal.SIGINT, signal.SIG_DFL)


class Job:
    """What a script is given. It notes each file that is read, for the records of the outputs."""

    def __init__(self, snakemake: Any) -> None:
        self.input = snakemake.input
        self.output = snakemake.output
        self.threads = snakemake.threads
        self.name = next(iter(snakemake.wildcards), "")
        self.root = Path(snakemake.config["output"])
        self.recipe = snakemake.params.recipe
        self.stage = self.recipe["stage"]
        self.settings = self.recipe["settings"]
        self.checkpoint_seconds = snakemake.config["checkpoint_seconds"]
        self._read: dict[str, Record] = {}

    @property
    def checkpoint(self) -> Path:
        digest = digest_of([self.name, self.recipe])
        return self.root / "checkpoints" / f"{self.stage}-{digest[:20]}.npz"

    def name_of(self, path: str) -> str:
        """Returns the name of a file within the run's folder."""
        return Path(path).relative_to(self.root).as_posix()

    def check_sources(self) -> None:
        """The user's own files and plugins must be those that the recipe describes."""
        for name, checksum in self.settings.get("sources", {}).items():
            if not Path(name).is_file() or sha256(Path(name)) != checksum:
                raise ChecksumError(f"{name}: has changed since this run began; start it again")

    def checked(self, path: str) -> Path:
        self._read[self.name_of(path)] = check(Path(path))
        return Path(path)

    def read(self, path: str, failed_too: bool = False) -> "xr.Dataset":
        """The failure of an earlier job is this job's failure, unless `failed_too` is set."""
        from imfg.io.netcdf import open_whole

        data = open_whole(self.checked(path))
        if "failure" in data.attrs and not failed_too:
            raise SolverError(data.attrs["failure"])
        return data

    def record(self, path: str) -> Record:
        seeds = [self.settings.get("seed"), *(record["seed"] for record in self._read.values())]
        return provenance(
            path=self.name_of(path),
            stage=self.stage,
            settings=self.settings,
            seed=next((seed for seed in seeds if seed is not None), None),
            inputs={name: record["sha256"] for name, record in self._read.items()},
            code=self.recipe["code"],
            recipe=digest_of(self.recipe),
        )

    def write(self, path: str, write: Callable[[Path], object]) -> None:
        write_checked(Path(path), write, self.record(path))

    def write_text(self, path: str, text: str) -> None:
        self.write(path, lambda partial: partial.write_bytes(text.encode()))

    def write_dataset(self, path: str, data: "xr.Dataset") -> None:
        from imfg.io.netcdf import write_dataset

        write_dataset(data, Path(path), self.record(path))

    def write_failure(self, error: SolverError) -> None:
        """In a study a failure is a finding. It takes the place of the output."""
        import xarray as xr

        print(f"failed: {error}", file=sys.stderr)
        self.write_dataset(self.output[0], xr.Dataset(attrs={"failure": str(error)}))
        self.checkpoint.unlink(missing_ok=True)


def script(main: Callable[[Job], None]) -> Callable[[Job], None]:
    """Runs `main` if Snakemake started its file, with all that it prints going to the job's log."""
    if main.__module__ == "__main__" and _SNAKEMAKE is not None:
        with Path(_SNAKEMAKE.log[0]).open("w") as log:
            for stream in (sys.stdout, sys.stderr):
                os.dup2(log.fileno(), stream.fileno())
        gc.freeze()  # the script's imports are over
        gc.enable()
        job = Job(_SNAKEMAKE)
        try:
            _run(main, job)
        except ImfgError as error:
            title = f"{job.stage} {job.name}".strip()
            sys.exit(f"error: {title}: {error}")
        gc.freeze()  # and Python need not look through what is left as it ends
    return main


def _run(main: Callable[[Job], None], job: Job) -> None:
    job.check_sources()
    try:
        main(job)
    except SolverError as error:
        if not job.recipe["may_fail"]:
            raise
        job.write_failure(error)
