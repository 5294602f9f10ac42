"""Sifting (Rudell 1993), on a pseudo tree.

Each variable in turn is swapped up towards the root and down towards a leaf, and stays where the
diagram was smallest. Two things differ from sifting in an ordered decision diagram. A swap can
split a branch whose parts turn out to be independent, and at a fork the variable goes down the
branch whose first level is largest. Also, the levels that a move has replaced are kept, so going
back takes no swaps.
"""

from __future__ import annotations

from collections.abc import Callable, Mapping
from math import inf
from time import monotonic

from aomdd.algebra.draft import Draft, Key, SavedLevel
from aomdd.algebra.operations import open_draft
from aomdd.circuit.storage import Circuit
from aomdd.support.budget import Budget
from aomdd.support.errors import OutOfMemory

_MOST_GROWTH = 1.2  # a variable goes no further once the diagram is this many times its best size
_ALWAYS_TOLERATED = 16  # in a small diagram, that factor would allow no step uphill
_LEAST_GAIN = 0.01  # another pass follows only one that saved this share of the nodes


def sift(draft: Draft, deadline: float = inf, paths: Mapping[Key, int] | None = None) -> None:
    """Move a draft's variables so that it has fewer meta-nodes. Its equal rows must be merged.

    Passes over all variables are repeated until they gain little, or until `deadline` by the
    monotonic clock. If `paths` is given, the tree keeps its shape: only variables with the same
    number in it are swapped, and those must lie on a path without forks.
    """
    sifter = _Sifter(draft, deadline, paths)
    while True:
        before = sifter.size
        keys = sorted(draft.subtree(None), key=draft.node_count, reverse=True)
        for done, key in enumerate(keys):
            if monotonic() > deadline:
                return
            draft.budget.report("sift", done + 1, len(keys))
            sifter.place(key)
        if before - sifter.size <= _LEAST_GAIN * before:
            return


def minimized(circuit: Circuit, deadline: float, budget: Budget) -> Circuit:
    """Return the circuit's function on the tree that splitting and sifting find.

    The result is never larger than the circuit.
    """
    draft = open_draft(circuit, budget)
    draft.merge_equal()
    draft.split()
    sift(draft, deadline)
    # Without division, or through rounding, reducing can give other nodes than sifting counted.
    found = draft.finish()
    return found if found.node_count <= circuit.node_count else circuit


class _Sifter:
    """Finds the best place for one variable at a time. `size` is the draft's number of nodes."""

    def __init__(self, draft: Draft, deadline: float, paths: Mapping[Key, int] | None) -> None:
        self.draft, self.deadline, self.paths = draft, deadline, paths
        self.size = sum(map(draft.node_count, draft.subtree(None)))
        # A variable that has a node has one in every order, so only the others can be saved.
        self._least = sum(draft.node_count(key) > 0 for key in draft.subtree(None))
        self._best_size = self.size
        self._best: dict[Key, SavedLevel] = {}

    def place(self, key: Key) -> None:
        """Move a variable to the best place that it reaches in either direction."""
        if self.size <= self._least or not self.draft.node_count(key):
            return
        self._best_size, self._best = self.size, {}
        self._explore(key, self._next_above, self._ancestors(key))
        self._explore(key, self._next_below, self.draft.subtree(key))
        self.draft.restore(self._best)
        self.size = self._best_size

    def _ancestors(self, key: Key) -> list[Key]:
        found = []
        while (key := self.draft.above[key]) is not None:
            found.append(key)
        return found

    def _next_above(self, key: Key) -> Key:
        return self.draft.above[key]

    def _next_below(self, key: Key) -> Key:
        tables = self.draft.tables
        return max(self.draft.below[key], key=lambda c: len(tables[c].weights), default=None)

    def _spare_nodes(self, key: Key) -> int:
        """Return the most nodes that a level could lose."""
        return max(self.draft.node_count(key) - 1, 0)

    def _explore(self, key: Key, neighbour: Callable[[Key], Key], ahead: list[Key]) -> None:
        """Swap a variable with one neighbour after another, note any new best, and then go back.

        `ahead` has the variables that it may pass, which are the only others that can lose nodes.
        """
        draft, size = self.draft, self.size
        lowest, spare = size, sum(map(self._spare_nodes, ahead))
        original: dict[Key, SavedLevel] = {}
        try:
            while (
                (other := neighbour(key)) is not None
                and (self.paths is None or self.paths[other] == self.paths[key])
                and size <= _MOST_GROWTH * lowest + _ALWAYS_TOLERATED
                and size - spare - self._spare_nodes(key) < self._best_size
                and monotonic() <= self.deadline
            ):
                upper, lower = (other, key) if draft.above[key] == other else (key, other)
                spare -= self._spare_nodes(other)
                size -= draft.node_count(upper) + draft.node_count(lower)
                for changed in (draft.above[upper], upper, lower):
                    if changed not in original:
                        original[changed] = draft.save(changed)
                draft.swap(lower, hoisting=self.paths is None)
                size += draft.node_count(upper) + draft.node_count(lower)
                lowest = min(lowest, size)
                if size < self._best_size:
                    self._best_size, self._best = size, {k: draft.save(k) for k in original}
        except OutOfMemory:
            pass  # a place that does not fit in memory is not the best one
        draft.restore(original)
