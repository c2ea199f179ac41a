"""Every cost that a game can have. To add one, import its class here.

The first four make up the paper's objective.
"""

# ruff: noqa: F401, I001
from imfg.model.terms.kinetic import Kinetic
from imfg.model.terms.obstacle import ObstacleCost
from imfg.model.terms.entropy import Entropy
from imfg.model.terms.terminal import Terminal
from imfg.model.terms.interaction import Interaction
from imfg.model.terms.terminal_cost import TerminalCost
from imfg.model.terms.crowding import PowerLaw, TabulatedCrowding
from imfg.model.terms.kernel import Nonlocal
from imfg.model.terms.damping import Damping
from imfg.model.terms.fixed_end import FixedEnd
