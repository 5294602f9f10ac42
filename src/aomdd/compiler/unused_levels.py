"""Leaving out the variables that a function does not depend on, and putting them back.

Tracing and reducing take some Python for every level. Without this, a small diagram would take long
to make if it only declares many variables.
"""

from __future__ import annotations

from collections.abc import Collection
from functools import cache

import numpy as np

from aomdd.arithmetic.base import Arithmetic
from aomdd.circuit.layout import TOP, Layout
from aomdd.circuit.pseudo_tree import PseudoTree
from aomdd.circuit.storage import Circuit, Layer
from aomdd.compiler.assemble import assemble, zero_circuit
from aomdd.compiler.normalise import Rows
from aomdd.compiler.reduce import Reducer, last_first
from aomdd.compiler.rules import BOTH_RULES
from aomdd.model.variables import Variables
from aomdd.support.arrays import Array
from aomdd.support.budget import Budget


class UnusedLevels:
    """The levels of a layout that can be left out, and the layout `small` of the others.

    A level stays if its variable is used, or if it is a fork between used variables. `kept` maps
    each level that stays to its level in `small`.
    """

    def __init__(self, layout: Layout, used: Collection[str]) -> None:
        self.layout = layout
        # For each level whose subtree has a level that stays, the highest such level.
        self._highest: dict[int, int] = {}
        parents: dict[str, str | None] = {}
        for level in reversed(range(len(layout))):
            below = [self._highest[c] for c in layout.children[level] if c in self._highest]
            if level == TOP or len(below) > 1 or layout.name_at(level) in used:
                self._highest[level] = level
                parent = None if level == TOP else layout.name_at(level)
                parents.update(dict.fromkeys(map(layout.name_at, below), parent))
            elif below:
                self._highest[level] = below[0]
        levels = sorted(set(self._highest.values()))
        self.kept = {level: number for number, level in enumerate(levels)}
        self.small = layout if len(levels) == len(layout) else self._layout_of(levels[1:], parents)

    def _layout_of(self, levels: list[int], parents: dict[str, str | None]) -> Layout:
        layout = self.layout
        # Declared in the order of the levels, siblings keep their order.
        variables = Variables(
            {name: layout.variables[name] for name in map(layout.name_at, levels)}
        )
        chosen = enumerate(layout.variable_at[level] for level in levels)
        fixed = {new: layout.fixed[old] for new, old in chosen if old in layout.fixed}
        return Layout(variables, PseudoTree(parents), fixed)

    def circuit(
        self,
        traced: dict[int, Rows],
        constant: Array,
        left_out: Array,
        arithmetic: Arithmetic,
        budget: Budget,
    ) -> Circuit:
        """Reduce the rows of the levels of `small`, and return the circuit on the whole layout.

        The function is that of the rows, times `constant`, times the weight in `left_out` of `TOP`
        and of each level that does not stay. `left_out` has a weight for every level.
        """
        reducer = Reducer(self.small, arithmetic, BOTH_RULES, budget)
        top = reducer.add_all(last_first(traced))
        shares = np.delete(left_out, list(self.kept))
        if arithmetic.divides:  # the lists of these levels will have uniform weights of their own
            sizes = np.delete(self.layout.sizes, list(self.kept))
            shares = arithmetic.quotient(shares, arithmetic.uniform_weights(sizes))
        parts = [top.constants[1:], constant, left_out[TOP : TOP + 1], shares]
        root = arithmetic.to_compact(arithmetic.product(arithmetic.concatenate(parts)))
        if arithmetic.is_zero(root)[0]:
            return zero_circuit(self.layout, arithmetic)
        layers = self._padded(reducer.layers, arithmetic)
        return assemble(self.layout, arithmetic, layers, root, budget)

    def _padded(self, layers: dict[int, Layer], arithmetic: Arithmetic) -> dict[int, Layer]:
        """Return the layers of the whole layout for those of `small`. New ones have only lists."""

        @cache
        def only_lists(size: int, count: int, leads_on: tuple[bool, ...]) -> Layer:
            links = np.ones((len(leads_on), count), np.int32)
            links[np.array(leads_on, bool)] = np.arange(1, count + 1)
            return Layer(np.empty((0, size), arithmetic.dtype), links, count)

        whole = {}
        for level, children in enumerate(self.layout.children):
            leads_on = tuple([child in self._highest for child in children])
            if level in self.kept:
                whole[level] = _with_columns(layers[self.kept[level]], leads_on, arithmetic)
                continue
            count = 1
            if level in self._highest:
                below = layers[self.kept[self._highest[level]]]
                count = len(below.weights) + below.lists
            whole[level] = only_lists(self.layout.sizes[level], count, leads_on)
        return whole


def _with_columns(layer: Layer, leads_on: tuple[bool, ...], arithmetic: Arithmetic) -> Layer:
    """Return the layer with links to the only list of each child that does not lead on."""
    if all(leads_on):
        return layer
    links = np.ones((len(leads_on), layer.links.shape[1]), np.int32)
    links[:, : layer.weights.size] = ~arithmetic.is_zero(layer.weights).ravel()
    links[np.array(leads_on, bool)] = layer.links
    return layer._replace(links=links)
