"""The game's unknown weights and its costs can change together at little loss to the fit."""

from typing import NamedTuple

import numpy as np
from scipy import linalg

from imfg.grid import Array
from imfg.inverse.posterior.curvature import Factor
from imfg.inverse.posterior.normal_law import Posterior
from imfg.inverse.prior.fields import Fields
from imfg.stencils import Matrix

_LEAST_OWN = 0.1  # of a valley's stiffness; to undo more of the prior would amplify the noise


class Valley(NamedTuple):
    """Each array has a row for each weight, such as γ or the squared diffusion."""

    units: Array  # e, which picks the weight
    directions: Array  # u = Σ e, along which the fields move with it
    in_costs: Array  # the costs' part of u
    own: Array  # of the stiffness along u, the share that the costs' penalties do not supply

    @classmethod
    def of(cls, fields: Fields, factor: Factor, precision: Matrix) -> "Valley":
        """The weights are mixed so that they are independent, and each has the variance 1."""
        directions = factor.solve(fields.weight_units)
        in_costs = directions * fields.is_penalized_cost
        shares, mixtures = linalg.eigh(
            in_costs @ precision @ in_costs.T, directions @ fields.weight_units.T
        )
        mix = mixtures.T
        own = np.maximum(1 - shares, _LEAST_OWN)
        return cls(mix @ fields.weight_units, mix @ directions, mix @ in_costs, own)


def debiased(old: Posterior, valley: Valley, mean: Array) -> tuple[Array, Array]:
    """Return the mean and the tilt under which the costs' penalties do not move the weights.

    A penalty shrinks a cost, and a weight would make up for it by many times its own uncertainty.
    A pull t on it cancels that if uᵀ (∇penalty + t e) = 0, as in Speckman's partial splines.
    """
    pulls = valley.in_costs @ old.pull(mean) + np.sum(valley.directions * old.tilt, axis=1)
    more = -pulls / valley.own
    return mean - more @ valley.directions / old.clarity, old.tilt + more @ valley.units
