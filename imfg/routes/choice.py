"""People choose a route between two given cells at random, and prefer the cheap ones.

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

_VALUES_AT_ONCE = 400_000  # nodes times destinations, which then stay in the processor's cache
_SMALLEST = 1e-280  # a smaller Z may have lost digits to underflow


@dataclass(frozen=True)
class _Batch:
    """A batch has some trips, and the sums over routes from every node to their destinations."""

    trips: Indices
    column: Indices  # of `ahead`, for each trip
    ahead: Array  # (node, destination)
    weights: Array  # (move, node)
    solve: Callable[[Array], Array]  # with I − W
    solve_transposed: Callable[[Array], Array]
    shift: Array | float = 0.0  # what was taken out of −log Z, for each trip


@dataclass(frozen=True, eq=False)
class RouteChoice:
    """Trips run from `starts` to `ends`, and a unit of length costs `cost` at each node."""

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
        lattice = self.lattice
        weights = np.exp(-self.edge_costs)
        solve = BlockFactor(sparse.eye_array(lattice.size) - lattice.matrix(weights)).solve
        ends, column = np.unique(self.ends, return_inverse=True)
        count = max(_VALUES_AT_ONCE // lattice.size, 64)
        for first in range(0, len(ends), count):
            ahead = solve(self._unit_vectors(ends[first : first + count]))
            trips = np.flatnonzero(column // count == first // count)
            columns = column[trips] - first
            is_exact = ahead[self.starts[trips], columns] > _SMALLEST
            yield _Batch(trips[is_exact], columns[is_exact], ahead, weights, solve, solve)
            if not is_exact.all():
                yield from self._rescaled_batches(trips[~is_exact])

    def _rescaled_batches(self, trips: Indices) -> Iterator[_Batch]:
        """Very costly trips pay on each edge only its excess over the cheapest route.

        That changes no probability, but needs a factor for each destination.
        """
        lattice = self.lattice
        graph = lattice.matrix(self.edge_costs)
        part = csgraph.connected_components(graph, directed=False)[1]
        trips = trips[part[self.starts[trips]] == part[self.ends[trips]]]
        for end in np.unique(self.ends[trips]):
            own = trips[self.ends[trips] == end]
            least = np.where(part == part[end], csgraph.dijkstra(graph, indices=end), 0)
            weights = np.exp(least - least[lattice.heads] - self.edge_costs)
            system = (sparse.eye_array(lattice.size) - lattice.matrix(weights)).tocsc()
            solve = splu(system, "MMD_AT_PLUS_A", diag_pivot_thresh=0).solve
            ahead = solve(self._unit_vectors(np.array([end])))
            solves = solve, partial(solve, trans="T")
            yield _Batch(own, np.zeros_like(own), ahead, weights, *solves, least[self.starts[own]])

    def _sums(self, batch: _Batch) -> Array:
        return batch.ahead[self.starts[batch.trips], batch.column]

    def log_sums_and_use(self, counts: Array | float = 1.0) -> tuple[Array, Array]:
        """This gives each trip's log Z, and the length that all are expected to walk in each cell.

        The second is minus the gradient of Σ counts · log Z in the cost. Edge i → j is used
        Z[s, i] W[i, j] Z[j, d] / Z[s, d] times.
        """
        lattice = self.lattice
        counts = np.broadcast_to(counts, self.starts.shape)
        logs = np.full(len(self.starts), -np.inf)
        use = np.zeros(lattice.heads.shape)
        # A move changes the number of the node by the same amount, wherever it is open.
        some_tail = lattice.is_open.argmax(axis=1)
        jumps = lattice.heads[np.arange(len(use)), some_tail] - some_tail
        for batch in self._batches():
            sums = self._sums(batch)
            behind = np.zeros_like(batch.ahead)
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
        """Each trip has this log Z, which is −∞ if no route serves it."""
        logs = np.full(len(self.starts), -np.inf)
        for batch in self._batches():
            logs[batch.trips] = np.log(self._sums(batch)) - batch.shift
        return logs

    def mean_lengths(self) -> Array:
        """A trip's mean length is (Z (W ∘ length) Z)[s, d] / Z[s, d], or NaN with no route."""
        lengths = np.full(len(self.starts), np.nan)
        for batch in self._batches():
            step = self.lattice.matrix(batch.weights * self.lattice.move_lengths[:, None])
            total = batch.solve(step @ batch.ahead)[self.starts[batch.trips], batch.column]
            lengths[batch.trips] = total / self._sums(batch)
        return lengths

    def sample(self, generator: np.random.Generator) -> tuple[Indices, Indices]:
        """Each trip draws a route. The arrays have each move's trip and edge, sorted by trip.

        At node i, the move to j has the probability W[i, j] Z[j, d] / Z[i, d].
        """
        lattice = self.lattice
        trips = [np.empty(0, int)]
        edges = [np.empty(0, int)]
        for batch in self._batches():
            own, column = batch.trips, batch.column
            node = self.starts[own]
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
