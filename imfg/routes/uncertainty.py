"""Each cell of a map gets a standard deviation, and a mark for what the data say of it."""

import numpy as np
from scipy import linalg, sparse

from imfg.grid import Array
from imfg.routes.choice import RouteChoice
from imfg.routes.fit import Map, Prior, TripLikelihood, differences, roughness
from imfg.routes.trips import use_of
from imfg.stencils import Matrix
from imfg.support.solution import Evidence

_ROUTES = 20_000  # that are drawn, for a covariance that is good to a few percent
_DRAWS = 4, 64  # the fewest and the most for each trip
_MISSED = 1.0  # crossings of an empty cell on a flat map, from which its emptiness says something
_WIDEST = 10.0  # the prior's standard deviation of b, where nothing else holds it


def _information(fit: TripLikelihood, found: Map, seed: int) -> tuple[Array, Matrix]:
    """This gives the loss's Hessian in the cost, and each person's gradient.

    The Hessian is the covariance of the lengths walked in the cells, taken from drawn routes.
    """
    trips = fit.trips
    count = len(trips.firsts)
    draws = int(np.clip(_ROUTES // count, *_DRAWS))
    ends = (np.repeat(nodes, draws) for nodes in (trips.starts, trips.ends))
    routes = RouteChoice(trips.lattice, found.cost, *ends).sample(np.random.default_rng(seed))
    use = use_of(trips.lattice, *routes, count * draws)
    means = sparse.kron(sparse.eye_array(count), np.full((1, draws), 1 / draws), "csr") @ use
    hessian = ((use.T @ use).toarray() - draws * (means.T @ means).toarray()) / (draws - 1)
    by_person = sparse.csr_array((np.ones(count), (trips.person[trips.firsts], np.arange(count))))
    return hessian, by_person @ (trips.use - means) * (1 + 1 / draws) ** -0.5


def deviations(fit: TripLikelihood, found: Map, prior: Prior, seed: int) -> Array:
    """The deviation of b is taken against the mean of the open floor that people walked on.

    With the loss's Hessian F and the prior's P, the variance is the larger of (F + P)⁻¹ and the
    sandwich (F + P)⁻¹ (J + P) (F + P)⁻¹. J is the covariance of the people's gradients, and exceeds
    F if people keep to a whim for longer than the model's walkers do. The square of the shift that
    the price causes is added.
    """
    lattice = fit.trips.lattice
    unit = fit.flat.sharpness
    hessian, gradients = _information(fit, found, seed)
    steps_of = differences(lattice)
    factors = roughness(prior.regularizer, steps_of @ (found.cost / unit))[1]
    of_prior = prior.weight * steps_of.T @ sparse.diags_array(factors) @ steps_of / unit**2
    of_prior += sparse.eye_array(lattice.size) / (_WIDEST * unit) ** 2
    hessian += of_prior.toarray()
    covariance = linalg.inv(hessian, overwrite_a=True, check_finite=False)
    is_costly = found.obstacle > np.min(found.obstacle[fit.walked > 0])
    floor = fit.walked * ~is_costly / fit.walked[~is_costly].sum()
    # The price pulls the costly cells down, and the floor makes up for it.
    pull = fit.prices(prior) * is_costly * fit.is_free
    pull -= pull.sum() * floor
    # b = n / (floor · n) − 1, so that δb = (δn − (1 + b) floor · δn) / n₀.
    ratio = 1 + found.obstacle
    of_floor = covariance @ floor
    normal = covariance.diagonal() - 2 * ratio * of_floor + ratio**2 * (floor @ of_floor)
    covariance -= np.outer(of_floor, ratio)
    spread = gradients.T @ gradients + of_prior
    sandwich = np.einsum("ij,ij->j", spread.toarray() @ covariance, covariance)
    variance = np.maximum(normal, sandwich) + (pull @ covariance) ** 2
    return np.sqrt(variance) / found.sharpness * fit.is_free


def evidence(fit: TripLikelihood, found: Map) -> Array:
    """An empty cell has a lower bound if people avoided it, and the map explains that by a cost."""
    on_flat_map = fit.walked - fit(fit.flat.cost)[1]
    is_avoided = (on_flat_map > _MISSED * fit.width) & (found.obstacle > 0)
    cases = [~fit.is_free, fit.walked > 0, is_avoided]
    marks = [Evidence.GIVEN, Evidence.MEASURED, Evidence.LOWER_BOUND]
    return np.select(cases, marks, Evidence.NOTHING)
