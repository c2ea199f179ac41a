"""The pipeline runs `agm` with the published runs' slips, which imfg/paper/slips.py describes."""

from collections.abc import Sequence
from functools import partial

from imfg.api.paper import agm
from imfg.api.paper.translation import is_compiled
from imfg.inverse.problem import InverseProblem, Run
from imfg.paper.slips import SlippingLowerLevel
from imfg.support.settings import Settings
from imfg.support.solution import Recovery


def solve(slips: Sequence[str], problem: InverseProblem, settings: Settings, run: Run) -> Recovery:
    # As a setting, the slips tell this run's checkpoint from that of the exact one.
    named = settings | {"slips": list(slips)}
    found = agm.solve(problem, named, run, slipping_level(slips, settings))
    found.details["slips"] = " ".join(slips)
    return found


def slipping_level(slips: Sequence[str], settings: Settings) -> agm.MakeLevel:
    if not is_compiled(settings):
        return partial(SlippingLowerLevel, slips)
    from imfg.paper.compiled.slips import CompiledSlippingLowerLevel

    return partial(CompiledSlippingLowerLevel, slips)
