"""The config's cases, and the further cases that its experiments, studies and sweeps stand for."""

import itertools
import math
from collections.abc import Iterator
from typing import Any

from imfg.errors import InputError, suggestion
from imfg.io.checksums import digest_of
from workflow.config import slices
from workflow.config.overlays import Config, merged

_MOST_RUNS = 10_000  # of one sweep; more are taken for a slip of the finger
_DIGEST_LENGTH = 10  # in a name; two of that many runs share one about once in 20,000 sweeps


class Named(dict[str, Any]):
    """The entries of one section, with a message for a name that is not among them."""

    def __init__(self, section: str, entries: Config | None = None) -> None:
        super().__init__(entries or {})
        self._section = section

    def __missing__(self, name: str) -> Any:
        names = [known for known in self if not Runs.is_run(known)]
        hint = f"; {suggestion(name, names)}" if names else ""
        raise InputError(
            f"{name!r} is not among the {self._section} that the config asks for{hint}"
        )


class Runs:
    """A run is named by a digest of its settings, so that equal runs, and equal games, are one."""

    def __init__(self, config: Config) -> None:
        self._config = config
        chosen = config["select"]
        self.selected = [name for name in config["cases"] if chosen is None or name in chosen]
        self.games = Named("games")
        self.cases = Named("cases")
        self.origins: dict[str, str] = {}  # where in the config each case is first asked for
        self.own_settings: dict[str, tuple[str, Config]] = {}  # each case's method and `settings`
        self._game_names: dict[str, str] = {}  # by digest
        self._add_named_games_and_cases()
        self.experiments = self._variants("experiments")
        self.studies = self._variants("studies")
        self.sweeps = Named("sweeps", {name: list(self._sweep(name)) for name in config["sweeps"]})
        self.peers = list(self._peers())
        # The two methods can be compared on these cases.
        self.open_to_agm = [name for name in self.selected if not slices.past_agm(self.cases[name])]
        self.by_agm = self._by_method("agm", self.open_to_agm)
        self.by_auto = self._by_method("auto", self.selected)

    @staticmethod
    def is_run(name: str) -> bool:
        """Says whether a case or a game is a run's, and is not one that the config names."""
        return name.startswith("runs/")

    def cases_of(self, game: str) -> list[Config]:
        return [case for case in self.cases.values() if case["game"] == game]

    def grid_of(self, case: str) -> str:
        game = self.cases[case]["forward"]["game"]
        sizes = [game["cells"]] * game["dimension"] + [game["steps"]]
        return "x".join(map(str, sizes))

    def _add_named_games_and_cases(self) -> None:
        for name in self._config["games"]:
            self.games[name] = slices.forward(self._config, name)
            self._game_names.setdefault(digest_of(self.games[name]), name)
        for name, case in self._config["cases"].items():
            chain = slices.chain(self._config, name)
            game = case["game"]
            if chain["forward"] != self.games[game]:
                game = self._game(chain["forward"], game)
            self._keep(name, case, chain, game, f"cases.{name}")

    def _keep(self, name: str, entry: Config, chain: Config, game: str, origin: str) -> None:
        if name not in self.cases:
            self.cases[name] = chain | {"game": game}
            self.origins[name] = origin
            self.own_settings[name] = slices.method_of(entry), entry.get("settings", {})

    def _game(self, forward: Config, stem: str) -> str:
        """Returns the name of the game with these settings, which is added if it is new."""
        digest = digest_of(forward)
        name = self._game_names.setdefault(digest, f"{stem}-{digest[:_DIGEST_LENGTH]}")
        self.games.setdefault(name, forward)
        return name

    def _add(self, case: str, variant: Config, origin: str, base: Config | None = None) -> str:
        """Returns the name of the run. It makes no cold solves, which only Table 1 shows."""
        config = slices.with_variant(base or self._config, case, variant | {"cold_solves": 0})
        entry = config["cases"][case]
        chain = slices.chain(config, case)
        stem = f"runs/{entry['game']}"
        name = f"{stem}-{digest_of(chain)[:_DIGEST_LENGTH]}"
        self._keep(name, entry, chain, self._game(chain["forward"], stem), origin)
        return name

    def _row(self, run: str, label: str) -> Config:
        """Returns what every summary says of a run."""
        method = self.cases[run]["invert"]["method"]
        return {"name": run, "variant": label, "asked": method, "grid": self.grid_of(run)}

    def _by_method(self, method: str, cases: list[str]) -> Named:
        """Returns, for each of these cases, the case that inverts its data by this method."""
        names = Named("cases")
        for case in cases:
            is_own = self.cases[case]["invert"]["method"] == method
            names[case] = case if is_own else self._add(case, {"method": method}, f"cases.{case}")
        return names

    def _variants(self, section: str) -> Named:
        """Returns the runs of each experiment or study that has any."""
        found = Named(section)
        for name, study in self._config[section].items():
            cases = [case for case in study["cases"] if case in self.selected]
            variants = slices.variants(study).items()
            methods = [{"method": method} for method in study.get("methods", [])] or [{}]
            for case, (label, variant), method in itertools.product(cases, variants, methods):
                run = self._add(case, method | variant, f"{section}.{name}.variants.{label}")
                found.setdefault(name, []).append(self._row(run, label) | {"case": case})
        return found

    def _peers(self) -> Iterator[Config]:
        """Each problem brings its own game and case, which no other part of the config sees."""
        peers = self._config["peers"]
        for name, problem in peers["problems"].items():
            own = {"games": {name: problem["game"]}, "cases": {name: {"game": name}}}
            base = self._config | own
            common = merged(peers["common"], problem["case"])
            for label, variant in slices.variants(problem | {"common": common}).items():
                run = self._add(name, variant, f"peers.problems.{name}", base)
                row = slices.labels(slices.with_variant(base, name, variant), name)
                row |= self._row(run, label)
                row["title"] = problem["title"]
                for key, value in problem.get("theirs", {}).get(label, {}).items():
                    row[f"their_{key}"] = value
                yield row

    def _sweep(self, name: str) -> Iterator[Config]:
        case = self._config["sweeps"][name]["case"]
        varied = self._config["sweeps"][name]["vary"]
        count = math.prod(map(len, varied.values()))
        if count > _MOST_RUNS:
            raise InputError(f"sweeps.{name}: has {count:,} runs, and the limit is {_MOST_RUNS:,}")
        for values in itertools.product(*varied.values()):
            setting = dict(zip(varied, values, strict=True))
            variant = slices.variant_with(self._config, case, setting)
            origin = ", ".join(f"{key} = {value}" for key, value in setting.items())
            yield {"name": self._add(case, variant, f"sweeps.{name} ({origin})"), "values": values}
