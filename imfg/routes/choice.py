"""How people choose a route between two given cells.

A route's probability is exp(−∫ n ds) / Z. With W the matrix of exp(−cost) of single moves, the sum
over all routes from s to d is Z = (I − W)⁻¹[s, d]. So one factor and one solve for each destination
give every Z, and a second solve gives the expected use of every edge. This is maximum-entropy
inverse control, also called the recursive logit model.
"""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import cached_property, partial

import numpy as np
from scipy import sparse
from scipy.sparse import csgraph
from scipy.sparse.linalg import splu

from imfg.faces import Indices
from imfg.grid import Array
from imfg.routes.block_factor import BlockFactor
from imfg.routes.lattice import Lattice

_VALUES_AT_ONCE = 400_000  # nodes times destinations
_SMALLEST = 1e-280  # a smaller Z may have lost digits to underflow


@dataclass(frozen=True)
class _Batch:
    """Some trips, with the sums over routes from every node to their destinations."""

    trips: Indices
    column: Indices  # of `ahead`, for each trip
    ahead: Array  # (node, destination)
    weights: Array  # (move, node)
    solve: Callable[[Array], Array]  # with I − W
    solve_transposed: Callable[[Array], Array]
    shift: Array | float = 0.0  # what was taken out of −log Z, for each trip


@dataclass(frozen=True, eq=False)
class RouteChoice:
    """Of trips from `starts` to `ends`, where a length costs `cost` at each node."""

    lattice: Lattice
    cost: Array
    starts: Indices
    ends: Indices

    @cached_property
    def edge_costs(self) -> Array:
        return self.lattice.edge_costs(self.cost)

    def _unit_vectors(self, nodes: Indices) -> Array:
        vectors = np.zeros((self.lattice.size, len(nodes)))
        vectors[nodes, np.arange(len(nodes))] = 1
        return vectors

    def _batches(self) -> Iterator[_Batch]:
        """They leave out the trips that no route serves."""
        lattice, weights = self.lattice, np.exp(-self.edge_costs)
        solve = BlockFactor(sparse.eye_array(lattice.size) - lattice.matrix(weights)).solve
        ends, column = np.unique(self.ends, return_inverse=True)
        count = max(_VALUES_AT_ONCE // lattice.size, 64)
        for first in range(0, len(ends), count):
            ahead = solve(self._unit_vectors(ends[first : first + count]))
            trips = np.flatnonzero(column // count == first // count)
            is_exact = ahead[self.starts[trips], column[trips] - first] > _SMALLEST
            yield _Batch(
                trips[is_exact], column[trips[is_exact]] - first, ahead, weights, solve, solve
            )
            if not is_exact.all():
                yield from self._rescaled_batches(trips[~is_exact])

    def _rescaled_batches(self, trips: Indices) -> Iterator[_Batch]:
        """For very costly trips. Each edge is charged only its excess over the cheapest route,
        which changes no probability, but needs a factor for each destination."""
        lattice, graph = self.lattice, self.lattice.matrix(self.edge_costs)
        part = csgraph.connected_components(graph, directed=False)[1]
        trips = trips[part[self.starts[trips]] == part[self.ends[trips]]]
        for end in np.unique(self.ends[trips]):
            own, is_linked = trips[self.ends[trips] == end], part == part[end]
            least = np.where(is_linked, csgraph.dijkstra(graph, indices=end), 0)
            weights = np.exp(least - least[lattice.heads] - self.edge_costs)
            system = (sparse.eye_array(lattice.size) - lattice.matrix(weights)).tocsc()
            solve = splu(system, "MMD_AT_PLUS_A", diag_pivot_thresh=0).solve
            ahead, shift = solve(self._unit_vectors(np.array([end]))), least[self.starts[own]]
            yield _Batch(own, 0 * own, ahead, weights, solve, partial(solve, trans="T"), shift)

    def _sums(self, batch: _Batch) -> Array:
        return batch.ahead[self.starts[batch.trips], batch.column]

    def log_sums_and_use(self, counts: Array | float = 1.0) -> tuple[Array, Array]:
        """log Z of each trip, and the length that all are expected to walk in each cell.

        The second is minus the gradient of Σ counts · log Z in the cost. Edge i → j is used
        Z[s, i] W[i, j] Z[j, d] / Z[s, d] times.
        """
        lattice, counts = self.lattice, np.broadcast_to(counts, self.starts.shape)
        logs, use = np.full(len(self.starts), -np.inf), np.zeros(lattice.heads.shape)
        jumps = (lattice.heads - np.arange(lattice.size))[
            np.arange(len(use)), lattice.is_open.argmax(axis=1)
        ]
        for batch in self._batches():
            sums, behind = self._sums(batch), np.zeros_like(batch.ahead)
            logs[batch.trips] = np.log(sums) - batch.shift
            np.add.at(behind, (self.starts[batch.trips], batch.column), counts[batch.trips] / sums)
            behind = batch.solve_transposed(behind)
            for move, jump in enumerate(jumps):
                tails = slice(max(-jump, 0), lattice.size - max(jump, 0))
                heads = slice(tails.start + jump, tails.stop + jump)
                products = np.vecdot(behind[tails], batch.ahead[heads])
                use[move, tails] += batch.weights[move, tails] * products
        return logs, lattice.lengths.T @ use.ravel()

    def log_sums(self) -> Array:
        """log Z of each trip. It is −∞ if no route serves it."""
        logs = np.full(len(self.starts), -np.inf)
        for batch in self._batches():
            logs[batch.trips] = np.log(self._sums(batch)) - batch.shift
        return logs

    def mean_lengths(self) -> Array:
        """Of each trip: (Z (W ∘ length) Z)[s, d] / Z[s, d]. It is NaN if no route serves it."""
        lengths = np.full(len(self.starts), np.nan)
        for batch in self._batches():
            step = self.lattice.matrix(batch.weights * self.lattice.move_lengths[:, None])
            total = batch.solve(step @ batch.ahead)[self.starts[batch.trips], batch.column]
            lengths[batch.trips] = total / self._sums(batch)
        return lengths

    def sample(self, generator: np.random.Generator) -> tuple[Indices, Indices]:
        """A route for each trip, as the trip and the edge of each move, sorted by trip.

        At node i, the move to j has the probability W[i, j] Z[j, d] / Z[i, d].
        """
        lattice, trips, edges = self.lattice, [np.empty(0, int)], [np.empty(0, int)]
        for batch in self._batches():
            own, column, node = batch.trips, batch.column, self.starts[batch.trips]
            while len(own):
                odds = batch.weights[:, node] * batch.ahead[lattice.heads[:, node], column]
                odds = np.cumsum(odds, axis=0)
                drawn = generator.random(len(own)) * (odds[-1] + (node == self.ends[own]))
                move = (odds <= drawn).sum(axis=0)
                own, column, node, move = (a[move < len(odds)] for a in (own, column, node, move))
                trips.append(own)
                edges.append(move * lattice.size + node)
                node = lattice.heads[move, node]
        order = np.argsort(np.concatenate(trips), kind="stable")
        return np.concatenate(trips)[order], np.concatenate(edges)[order]
