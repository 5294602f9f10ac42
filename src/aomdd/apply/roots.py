"""The functions that a user holds, and the garbage collection of all others.

Python's reference counts tell which functions are held. Nodes are collected only between two
operations, so no intermediate result needs protection.
"""

from __future__ import annotations

import threading
import weakref
from collections.abc import Callable, Sequence
from typing import Any, TypeVar

from aomdd.apply.store import NodeStore
from aomdd.arithmetic.value_table import BYTES_PER_VALUE
from aomdd.circuit.pseudo_tree import DoesNotFactorise
from aomdd.support.budget import Budget, unlimited
from aomdd.support.errors import OutOfMemory

Result = TypeVar("Result")

_LEAST_COLLECTED_BYTES = 8 << 20
_GROWTH_BETWEEN_COLLECTIONS = 2
_BYTES_PER_ROOT, _BYTES_PER_ACTIONS = 200, 1000
_ADVICE = "Manager.reorder, another order of the variables, holding fewer functions"


class Root:
    """The one handle of an edge, which follows it when nodes are collected or reordered."""

    __slots__ = ("__weakref__", "derived", "edge", "first_edge")

    def __init__(self, edge: int) -> None:
        self.edge = self.first_edge = edge
        self.derived: Any = None
        """What the holder has computed from the function. It is dropped when the tree changes."""


class RootTable:
    """A node store together with its roots. One thread at a time can use it."""

    def __init__(self, store: NodeStore) -> None:
        self.store = store
        self._roots: dict[int, weakref.ref[Root]] = {}
        self._lock = threading.RLock()
        self._collect_at = _LEAST_COLLECTED_BYTES
        self._move: tuple[NodeStore, Sequence[Root], Sequence[int]] | None = None

    def run(
        self, activity: str, work: Callable[..., Result], *arguments: Any, advice: str = _ADVICE
    ) -> Result:
        """Return ``work(*arguments)``, which may use `store` and the edges of roots.

        If it runs out of memory and dead nodes were part of the cause, it is called again.
        """
        with self._lock, Budget(activity, advice) as budget:
            budget.tick()
            if self._move:
                self._finish_move()
            self.store.return_to_tree()
            if (before := self._bytes()) > self._collect_at:
                before = self.collect()
            try:
                return work(*arguments)
            except OutOfMemory as error:
                error.__traceback__ = None  # its frames hold the arrays that are to be freed
                if 2 * self.collect() > before or before < _LEAST_COLLECTED_BYTES // 8:
                    raise
            budget.held = 0
            return work(*arguments)

    def computed(self, compute: Callable[..., int], roots: Sequence[Root], stepwise: bool) -> Root:
        """Return the root of ``compute(store, *edges)``.

        `stepwise` says that it has intermediate results, which may fail to factorise along the
        pseudo tree even if the final one does.
        """
        store, edges = self.store, [root.edge for root in roots]
        try:
            edge = compute(store, *edges)
        except DoesNotFactorise:
            if not stepwise:
                raise
            edge = None
        if edge is None:
            edge = store.by_way_of_chain(lambda *flat: compute(store, *flat), edges)
        known = self._roots.get(edge)
        if known is None or (root := known()) is None:
            root = Root(edge)
            self._roots[edge] = weakref.ref(root)
        return root

    def live(self) -> list[Root]:
        """Return the roots that are still held."""
        return [root for known in self._roots.values() if (root := known()) is not None]

    def collect(self) -> int:
        """Free the nodes and values that no root needs, and return the bytes that are left."""
        with unlimited():  # a budget that is used up must not prevent freeing memory
            roots = self.live()
            store, edges, weights = self.store.collected([root.edge for root in roots])
            self.move(store, roots, edges)
            store.values.keep_only(weights)
        left = self._bytes()
        self._collect_at = max(_GROWTH_BETWEEN_COLLECTIONS * left, _LEAST_COLLECTED_BYTES)
        return left

    def move(self, store: NodeStore, roots: Sequence[Root], edges: Sequence[int]) -> None:
        """Switch to another store, in which all live roots have these edges."""
        self._move = store, roots, edges
        self._finish_move()

    def _finish_move(self) -> None:
        """Carry out the move that is noted. If Ctrl-C interrupts this, the next call repeats it."""
        assert self._move is not None
        store, roots, edges = self._move
        table: dict[int, weakref.ref[Root]] = {}
        for root, edge in zip(roots, edges):
            root.edge = edge
            if store.layout is not self.store.layout:
                root.derived = None
            # Rounding can give two roots one edge. The second needs a key that is no edge.
            table[~len(table) if edge in table else edge] = weakref.ref(root)
        self.store, self._roots = store, table
        self._move = None

    def _bytes(self) -> int:
        """Return an estimate of the memory that a collection could free at most."""
        store = self.store
        return (
            8 * store.used
            + BYTES_PER_VALUE * len(store.values)
            + _BYTES_PER_ROOT * len(self._roots)
            + _BYTES_PER_ACTIONS * store.action_count
        )
