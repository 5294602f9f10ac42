"""Deciding whether two diagrams are the same function, and finding where they differ.

Where the semiring can divide, reduced diagrams on one pseudo tree are canonical (Mateescu and
Dechter 2007), so it is enough to reduce both together. Without division, or with a cost bound, a
search over both diagrams may be needed, which can take exponential time.
"""

from __future__ import annotations

from collections.abc import Iterator
from typing import Any

import numpy as np

from aomdd.algebra.operations import aligned, stacked
from aomdd.arithmetic.base import Arithmetic
from aomdd.arithmetic.choice import restore_arithmetic
from aomdd.circuit.layout import TOP, Layout
from aomdd.circuit.storage import Circuit, Layer
from aomdd.compiler.normalise import Rows
from aomdd.compiler.reduce import Reducer, last_first
from aomdd.compiler.rules import ISOMORPHISM
from aomdd.model.variables import Assignment
from aomdd.support.arrays import Array
from aomdd.support.budget import Budget
from aomdd.support.errors import warn
from aomdd.support.hashing import first_equal, renumbered

# Rounding builds up along a path, so whole diagrams are compared less strictly than single nodes.
_LOOSENING = 1000
_MOST_LOOSENED = 2**52 // 10_000  # this caps the loosening of coarse types, such as float32


def difference(
    first: Circuit, second: Circuit, bounds: tuple[Any, Any], budget: Budget
) -> Assignment | None:
    """Return an assignment at which the two functions differ, or None if they are equivalent.

    `bounds` has the cost bound of each circuit, or None where it forbids nothing.
    """
    if bounds[0] == bounds[1] and _are_copies(first, second):
        return None
    decisive = first.arithmetic.divides and bounds == (None, None)
    joint = _JointDiagram(first, second, budget, on_chain=False)
    if bounds[0] == bounds[1] and joint.identical():
        return None
    if decisive:
        arcs: list[int] | None = joint.canonical_difference()
    else:
        if not first.arithmetic.divides:
            name = first.arithmetic.semiring.name
            warn(f"comparing can take exponential time, as {name!r} lacks divide")
        joint = _JointDiagram(first, second, budget, on_chain=True)
        arcs = joint.searched_difference(bounds)
    if arcs is None:
        return None
    return joint.layout.variables.assignment(joint.layout.state_indices(arcs))


def _are_copies(first: Circuit, second: Circuit) -> bool:
    """Return True if both circuits have the same semiring, layout and arrays.

    Most equivalent diagrams do, and this test needs almost no memory.
    """
    return (
        first.arithmetic.semiring.name == second.arithmetic.semiring.name
        and first.arithmetic.represents_like(second.arithmetic)
        and first.layout.is_same_as(second.layout)
        and first.is_identical(second)
    )


class _JointDiagram:
    """Two circuits that are reduced together, so that equal subfunctions are the same vertex.

    `tops` and `constants` have the top vertex and the root weight of each. `levels` has the rows of
    each level, with lists written out as nodes.
    """

    def __init__(self, first: Circuit, second: Circuit, budget: Budget, on_chain: bool) -> None:
        a, b = aligned(first, second, budget, on_chain)
        self.layout: Layout = a.layout()
        self.budget = budget
        self.arithmetic = loosened(a.arithmetic)
        reducer = Reducer(self.layout, self.arithmetic, [ISOMORPHISM], budget)
        constants, vertices = reducer.add_all(last_first(stacked(a, b, self.layout)))
        self.constants, self.tops = constants[1:], vertices[1:].tolist()
        self.levels = {level: self._unfolded(layer) for level, layer in reducer.layers.items()}

    def _unfolded(self, layer: Layer) -> Rows:
        representation = self.arithmetic.for_values(layer.weights)
        return Rows(*layer.unfolded(representation.uniform_weight(layer.weights.shape[1])))

    def identical(self) -> bool:
        """Return True if both functions have the same top vertex and root weight."""
        same_root = self.arithmetic.equal(self.constants[:1], self.constants[1:])[0]
        return self.tops[0] == self.tops[1] and bool(same_root)

    def _live(self, level: int, vertex: int) -> Array:
        """Return which arcs of a vertex have a weight other than zero."""
        weights = self.levels[level].weights[vertex - 1]
        return ~self.arithmetic.is_zero(weights)

    def _walk(self, top: int, chosen: dict[int, int]) -> tuple[list[int], list[Array]]:
        """Follow one assignment down from a top vertex, and return its arcs and weights by level.

        `chosen` gives the arc for some levels. The others take their first nonzero arc.
        """
        vertices, arcs, weights = {TOP: top}, [], []
        for level in range(len(self.layout)):
            vertex = vertices.get(level, 0)
            if vertex == 0:
                arcs.append(chosen.get(level, 0))
                weights.append(self.arithmetic.full(1, self.arithmetic.zero))
                continue
            arcs.append(chosen.get(level, int(self._live(level, vertex).argmax())))
            rows = self.levels[level]
            weights.append(rows.weights[vertex - 1, arcs[-1:]])
            vertices.update(zip(self.layout.children[level], rows.links[:, vertex - 1, arcs[-1]]))
        return arcs, weights

    def _value(self, side: int, arcs: list[int]) -> Array:
        """Return the value of the first (0) or the second (1) function along these arcs."""
        _, weights = self._walk(self.tops[side], dict(enumerate(arcs)))
        values = self.arithmetic.concatenate([self.constants[side : side + 1], *weights])
        return self.arithmetic.product(values)

    def canonical_difference(self) -> list[int] | None:
        """Return the arcs, by level, of an assignment at which the canonical diagrams differ.

        Return None only if every sign of a difference turns out to be rounding.
        """
        for chosen in self._candidate_paths():
            for top in self.tops:
                arcs, _ = self._walk(top, chosen)
                if not self.arithmetic.equal(self._value(0, arcs), self._value(1, arcs))[0]:
                    return arcs
        return None

    def _candidate_paths(self) -> Iterator[dict[int, int]]:
        """Yield partial assignments, by level, below which the two functions may differ.

        Each is a path to a pair of vertices with different weights, followed by one of their
        states. Different vertices are not proportional. So at a pair with the same children, the
        ratio of the two functions varies with the state, and cannot be one for all states.
        """
        yield {}
        pending: list[tuple[Any, ...]] = [(TOP, *self.tops, None)] if 0 not in self.tops else []
        seen = set()
        while pending:
            level, u, v, trail = pending.pop()
            links = self.levels[level].links
            both = self._live(level, u) & self._live(level, v)
            differing = np.argwhere((links[:, u - 1] != links[:, v - 1]) & both).tolist()
            weights = self.levels[level].weights
            if not self.arithmetic.equal(weights[u - 1], weights[v - 1]).all():
                chosen, step = {}, trail
                while step:
                    step, above, state = step
                    chosen[above] = state
                for state in range(self.layout.sizes[level]):
                    yield {**chosen, level: state}
            for branch, state in differing:
                pair = self.layout.children[level][branch], *links[branch, [u - 1, v - 1], state]
                if pair not in seen:
                    seen.add(pair)
                    pending.append((*pair, (trail, level, state)))
            self.budget.tick()

    def searched_difference(self, bounds: tuple[Any, Any]) -> list[int] | None:
        """Return the arcs, by level, of an assignment at which the functions differ, or None.

        The diagram must be on a chain. The search follows every distinct pair of vertices and
        products of weights down to the last level, and applies the cost bounds there.
        """
        arithmetic = self.arithmetic
        vertices, values = np.array([self.tops], np.int32), self.constants[None]
        steps = []
        for level in range(len(self.layout)):
            weights, links = self.levels[level]
            size = weights.shape[1]
            self.budget.need(vertices.size * size * (4 * arithmetic.bytes_per_value + 40))
            padded = arithmetic.concatenate([arithmetic.full((1, size), arithmetic.zero), weights])
            values = arithmetic.times(values[:, None], padded[vertices].swapaxes(1, 2)).reshape(
                -1, 2
            )
            onward = np.pad(links[0], ((1, 0), (0, 0))) if len(links) else np.zeros(padded.shape)
            vertices = onward[vertices].swapaxes(1, 2).reshape(-1, 2).astype(np.int32)
            representation = arithmetic.for_values(values)
            kept, _ = renumbered(
                first_equal(representation.keys(values), vertices[None], representation.slack)
            )
            vertices, values = vertices[kept], values[kept]
            steps.append((kept, size))
            self.budget.tick()
        a, b = (arithmetic.apply_bound(values[:, side], bounds[side]) for side in (0, 1))
        unequal = (~self.arithmetic.equal(a, b)).nonzero()[0]
        if not len(unequal):
            return None
        arcs, row = [], int(unequal[0])
        for kept, size in reversed(steps):
            row, arc = divmod(int(kept[row]), size)
            arcs.append(arc)
        return arcs[::-1]


def loosened(arithmetic: Arithmetic, source: Arithmetic | None = None) -> Arithmetic:
    """Return a copy of the arithmetic that compares rounded values less strictly.

    It is for values that were computed in different ways, or that were rounded in `source`.
    """
    loose = restore_arithmetic(arithmetic.semiring, arithmetic.settings())
    coarser = max(source.slack // loose.slack, 1) if source and loose.slack else 1
    for representation in {loose, loose.extended}:
        representation.slack = max(
            representation.slack * coarser, min(representation.slack * _LOOSENING, _MOST_LOOSENED)
        )
    return loose
