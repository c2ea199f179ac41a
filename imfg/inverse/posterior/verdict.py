"""The one test of the model asks whether freeing a stated part of the game raises the evidence."""

import math
from collections.abc import Callable
from typing import NamedTuple

from scipy import special

from imfg.grid import Array
from imfg.inverse.posterior.columns import ESTIMATED, FLAW, Columns

_CHANCE = 1e-3  # that noise gives one rival so much; all together then accuse 1% of right games
_LEAST_LEFT = 0.02  # of the residual; the linear model of a large fault errs too
_PRICE = 0.1  # of a parameter: a rival with one more must leave a tenth less to be the likelier

_ADVICE = {
    "entropy_weight": "the entropy weight is wrong; remove that attribute, and it is estimated",
    "terminal_weight": "the terminal weight or the target is wrong; remove that attribute, and the "
    "cost of ending is estimated",
    "interaction": "the game lacks a cost of crowding; give one as `interaction`",
}
_OTHER_COST = "the {0} is not the one that was assumed; give it, or add {0} to the unknowns"


class Finding(NamedTuple):
    name: str
    share: float  # of the residual's χ², that it explains
    freedom: int  # the number of the rival's parameters
    shift: Array  # of the vector of all fields

    @property
    def criterion(self) -> float:
        """The logarithm of what the rival leaves, with a price for its parameters."""
        return math.log(1 - self.share + _LEAST_LEFT) + _PRICE * self.freedom * self.share


def findings(columns: Columns) -> list[Finding]:
    """Return the rivals that explain more than chance would, the likeliest first."""
    is_allowed = columns.is_grid | (columns.owners == ESTIMATED)
    plain = columns.fitted(is_allowed) @ columns.scores[is_allowed]
    found = []
    for name in dict.fromkeys(columns.owners[~is_allowed & (columns.owners != FLAW)].tolist()):
        is_used = is_allowed | (columns.owners == name)
        is_own = columns.owners[is_used] == name
        theta = columns.fitted(is_used)
        gain = float(plain - theta @ columns.scores[is_used])
        share = min(gain / (columns.chi_square or 1.0), 1)
        # As in Fisher's test, the noise is what the rival leaves.
        excess = gain - columns.unforeseen
        if excess / max(1 - share, _LEAST_LEFT) > special.chdtri(is_own.sum(), _CHANCE):
            shift = theta[is_own] @ columns.shifts[is_used][is_own]
            found.append(Finding(name, share, int(is_own.sum()), shift))
    return sorted(found, key=lambda finding: finding.criterion)


def objection(columns: Columns, matters: Callable[[Finding], bool]) -> str | None:
    """Return the likeliest cause, if one of the two best rivals would change the answer."""
    found = findings(columns)
    if not any(map(matters, found[:2])):
        return None
    best, *others = found
    others.sort(key=lambda one: -one.share)
    named = [one.name for one in (best, *others[:1]) if one.share > best.share / 2]
    causes = ". Or else ".join(_ADVICE.get(name, _OTHER_COST.format(name)) for name in named)
    return f"another game would explain {best.share:.0%} of the residual. Most likely {causes}"
