"""A running job: its settings, its checked inputs, and its recorded outputs."""

import json
from collections.abc import Callable
from pathlib import Path
from typing import TYPE_CHECKING

from imfg.errors import ChecksumError
from imfg.io.checksums import Record, check, digest_of, provenance, sha256, write_checked

if TYPE_CHECKING:
    import xarray as xr


class Job:
    def __init__(self, recipe_file: Path, threads: int, checkpoint_seconds: float) -> None:
        self._recipe = recipe = json.loads(recipe_file.read_bytes())
        self.root, self.threads = recipe_file.parents[1], threads
        self.stage, self.name, self.settings = recipe["stage"], recipe["name"], recipe["settings"]
        self.inputs, self.outputs = list(recipe["inputs"]), recipe["outputs"]
        self.digest = digest_of(recipe)
        self.checkpoint = self.root / "checkpoints" / f"{recipe_file.stem}.npz"
        self.checkpoint_seconds = checkpoint_seconds
        self._read: dict[str, Record] = {}

    def checked(self, name: str) -> Path:
        path = self.root / name
        self._read[name] = check(path)
        if self._read[name].get("recipe") != self._recipe["inputs"][name]:
            raise ChecksumError(f"{path}: was made from other settings or code")
        return path

    def source(self, name: str) -> Path:
        """A user's own file, as it was when the run was planned."""
        if sha256(Path(name)) != self.settings["sources"][name]:
            raise ChecksumError(f"{name}: has changed since this run began; start it again")
        return Path(name)

    def read_bytes(self, name: str) -> bytes:
        return self.checked(name).read_bytes()

    def read(self, name: str) -> "xr.Dataset":
        from imfg.io.netcdf import open_whole

        return open_whole(self.checked(name))

    def read_all(self) -> list["xr.Dataset"]:
        return [self.read(name) for name in self.inputs]

    def record(self, output: str) -> Record:
        seeds = [self.settings.get("seed"), *(record["seed"] for record in self._read.values())]
        return provenance(
            path=output,
            stage=self.stage,
            settings=self.settings,
            seed=next((seed for seed in seeds if seed is not None), None),
            inputs={name: record["sha256"] for name, record in self._read.items()},
            code=self._recipe["code"],
            recipe=self.digest,
        )

    def write(self, output: str, write: Callable[[Path], object]) -> None:
        write_checked(self.root / output, write, self.record(output))

    def write_text(self, output: str, text: str) -> None:
        self.write(output, lambda path: path.write_bytes(text.encode()))

    def write_dataset(self, data: "xr.Dataset") -> None:
        from imfg.io.netcdf import write_dataset

        write_dataset(data, self.root / self.outputs[0], self.record(self.outputs[0]))
