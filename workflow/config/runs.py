"""The config's cases, and the further cases that its experiments, studies and sweeps stand for."""

import itertools
import math
from collections.abc import Iterator
from typing import Any

from imfg.errors import InputError, suggestion
from imfg.io.checksums import digest_of
from workflow.config import slices
from workflow.config.slices import Config

_MOST_RUNS = 10_000  # of one sweep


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
        self._config, chosen = config, config["select"]
        self.selected = [name for name in config["cases"] if chosen is None or name in chosen]
        self.games, self.cases = Named("games"), Named("cases")
        self.origins: dict[str, str] = {}  # where in the config each case is first asked for
        self.own_settings: dict[str, tuple[str, Config]] = {}  # each case's method and `settings`
        self._game_names: dict[str, str] = {}  # by digest
        for name in config["games"]:
            self.games[name] = slices.forward(config, name)
            self._game_names.setdefault(digest_of(self.games[name]), name)
        for name, case in config["cases"].items():
            chain = slices.chain(config, name)
            is_as_named = chain["forward"] == self.games[case["game"]]
            game = case["game"] if is_as_named else self._game(chain["forward"], case["game"])
            self._keep(name, case, chain, game, f"cases.{name}")
        self.experiments, self.studies = self._variants("experiments"), self._variants("studies")
        self.sweeps = Named("sweeps", {name: list(self._sweep(name)) for name in config["sweeps"]})
        self.peers = list(self._peers())
        # The cases on which the two methods can be compared.
        self.open_to_agm = [name for name in self.selected if not slices.past_agm(self.cases[name])]
        self.by_agm = self._by_method("agm", self.open_to_agm)
        self.by_auto = self._by_method("auto", self.selected)

    @staticmethod
    def is_run(name: str) -> bool:
        """Whether a case or a game is a run's, and is not one that the config names."""
        return name.startswith("runs/")

    def cases_of(self, game: str) -> list[Config]:
        return [case for case in self.cases.values() if case["game"] == game]

    def grid_of(self, case: str) -> str:
        game = self.cases[case]["forward"]["game"]
        return "x".join(map(str, [game["cells"]] * game["dimension"] + [game["steps"]]))

    def _keep(self, name: str, entry: Config, chain: Config, game: str, origin: str) -> None:
        if name not in self.cases:
            self.cases[name], self.origins[name] = chain | {"game": game}, origin
            self.own_settings[name] = slices.method_of(entry), entry.get("settings", {})

    def _game(self, forward: Config, stem: str) -> str:
        """The name of the game with these settings, which is added if it is new."""
        digest = digest_of(forward)
        name = self._game_names.setdefault(digest, f"{stem}-{digest[:10]}")
        self.games.setdefault(name, forward)
        return name

    def _add(self, case: str, variant: Config, origin: str, base: Config | None = None) -> str:
        """Returns the name of the run. It makes no cold solves, which only Table 1 shows."""
        config = slices.with_variant(base or self._config, case, variant | {"cold_solves": 0})
        chain, stem = slices.chain(config, case), config["cases"][case]["game"]
        game = self._game(chain["forward"], f"runs/{stem}")
        name = f"runs/{stem}-{digest_of(chain)[:10]}"
        self._keep(name, config["cases"][case], chain, game, origin)
        return name

    def _by_method(self, method: str, cases: list[str]) -> Named:
        """For each of these cases, the case that inverts its observation by this method."""
        names = Named("cases")
        for case in cases:
            is_own = self.cases[case]["invert"]["method"] == method
            names[case] = case if is_own else self._add(case, {"method": method}, f"cases.{case}")
        return names

    def _variants(self, section: str) -> Named:
        """Each one's runs, with what its summary says of them. One with no runs is left out."""
        found = Named(section)
        for name, study in self._config[section].items():
            cases = [case for case in study["cases"] if case in self.selected]
            variants, methods = slices.variants(study).items(), study.get("methods", [None])
            for case, (label, variant), method in itertools.product(cases, variants, methods):
                variant = ({"method": method} if method else {}) | variant
                run = self._add(case, variant, f"{section}.{name}.variants.{label}")
                chain, row = self.cases[run], {"name": run, "case": case, "variant": label}
                row |= {"asked": chain["invert"]["method"], "grid": self.grid_of(run)}
                found.setdefault(name, []).append(row)
        return found

    def _peers(self) -> Iterator[Config]:
        """Each problem brings its own game and case, which no other part of the config sees."""
        peers = self._config["peers"]
        for name, problem in peers["problems"].items():
            base = self._config | {
                "games": {name: problem["game"]},
                "cases": {name: {"game": name}},
            }
            common = slices.merged(peers["common"], problem["case"])
            for label, variant in slices.variants(problem | {"common": common}).items():
                run = self._add(name, variant, f"peers.problems.{name}", base)
                labels = slices.labels(slices.with_variant(base, name, variant), name)
                theirs = problem.get("theirs", {}).get(label, {})
                yield {
                    **labels,
                    **{"name": run, "title": problem["title"], "variant": label},
                    **{"asked": labels["method"], "grid": self.grid_of(run)},
                    **{f"their_{key}": value for key, value in theirs.items()},
                }

    def _sweep(self, name: str) -> Iterator[Config]:
        case, varied = (self._config["sweeps"][name][key] for key in ("case", "vary"))
        if (count := math.prod(map(len, varied.values()))) > _MOST_RUNS:
            raise InputError(f"sweeps.{name}: has {count:,} runs, and the limit is {_MOST_RUNS:,}")
        for values in itertools.product(*varied.values()):
            setting = dict(zip(varied, values, strict=True))
            variant = slices.variant_with(self._config, case, setting)
            origin = ", ".join(f"{key} = {value}" for key, value in setting.items())
            yield {"name": self._add(case, variant, f"sweeps.{name} ({origin})"), "values": values}
