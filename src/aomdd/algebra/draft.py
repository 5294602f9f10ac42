"""An editable diagram, for conditioning, summing out, and moving variables in the pseudo tree.

Three local moves reach any pseudo tree on which the function factorises: `swap` exchanges a
variable with its parent, `nest` puts subtrees under a sibling, and `hoist` lifts subtrees that do
not depend on their parent. Each rewrites two levels and keeps the function. On a chain, `swap` is
the exchange of adjacent variables in an ordered decision diagram (Rudell 1993).
"""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from aomdd.algebra.swapping import swap_truths, swap_weighted
from aomdd.arithmetic.base import Arithmetic
from aomdd.arithmetic.truths import Truths
from aomdd.circuit.layout import TOP, Layout
from aomdd.circuit.pseudo_tree import PseudoTree
from aomdd.circuit.storage import Circuit
from aomdd.circuit.weighting import Weighting
from aomdd.compiler.normalise import Rows
from aomdd.compiler.reduce import Reducer, last_first, reduce_rows, size_of
from aomdd.compiler.rules import BOTH_RULES, ISOMORPHISM
from aomdd.model.variables import State, Variables
from aomdd.support.arrays import Array
from aomdd.support.budget import Budget
from aomdd.support.hashing import distinct_columns, uniform_rows

Key = Any
"""A variable's name, or None for the level above the roots."""


class SavedLevel(NamedTuple):
    """What `Draft.restore` needs to undo the changes to one level."""

    rows: Rows
    children: list[Key]
    node_count: int | None


class Draft:
    """A diagram that can be edited in place, and that `finish` reduces to a circuit again.

    A draft has no lists, and need not be normalised or reduced.

    Attributes
    ----------
    root
        The root weight, as an array of one inner value.
    states, fixed
        The states of each variable, and the index of the state for those that evidence fixes.
    tables
        The rows of each level, by key. Their links are in the order of `below`.
    below, above
        The children and the parent of each key in the pseudo tree.
    """

    def __init__(
        self,
        arithmetic: Arithmetic,
        root: Array,
        states: Mapping[str, tuple[State, ...]],
        budget: Budget,
    ) -> None:
        """Start a draft without levels. The caller must `put` and `attach` all of them."""
        self.arithmetic, self.root, self.budget = arithmetic, root, budget
        self.states: dict[str, tuple[State, ...]] = dict(states)
        self.fixed: dict[str, int] = {}
        self.tables: dict[Key, Rows] = {}
        self.below: dict[Key, list[Key]] = {}
        self.above: dict[Key, Key] = {}
        self._node_counts: dict[Key, int | None] = {}

    @classmethod
    def of(cls, weighting: Weighting, budget: Budget) -> Draft:
        """Return a draft of a circuit, with the weights of a weighting."""
        circuit, layout = weighting.circuit, weighting.circuit.layout
        draft = cls(weighting.arithmetic, weighting.root, layout.variables, budget)
        draft.fixed = {layout.variables.names[v]: state for v, state in layout.fixed.items()}
        for level in range(len(layout)):
            key = None if level == TOP else layout.name_at(level)
            layer = circuit.layer(level, weighting.weights)
            budget.need(layer.links.size * 4 + layer.weights.size * 24)
            weights, links = layer.unfolded(weighting.uniform[level : level + 1])
            draft.put(key, Rows(weights, links.astype(np.int32)))
            draft.attach(key, [layout.name_at(child) for child in layout.children[level]])
        return draft

    def put(self, key: Key, rows: Rows, node_count: int | None = None) -> None:
        """Set the rows of a level, and count their memory in the budget."""
        freed = size_of(self.arithmetic, *self.tables[key]) if key in self.tables else 0
        self.budget.hold(size_of(self.arithmetic, *rows) - freed)
        self.tables[key], self._node_counts[key] = rows, node_count

    def node_count(self, key: Key) -> int:
        """Return the number of a level's rows that are not redundant."""
        if (count := self._node_counts[key]) is None:
            weights, links = self.tables[key]
            representation = self.arithmetic.for_values(weights)
            uniform = uniform_rows(representation.keys(weights), links, representation.slack)
            count = self._node_counts[key] = len(uniform) - int(np.count_nonzero(uniform))
        return count

    def save(self, key: Key) -> SavedLevel:
        """Return a level as it is now. No move changes the arrays or lists that this refers to."""
        return SavedLevel(self.tables[key], self.below[key], self._node_counts[key])

    def restore(self, levels: Mapping[Key, SavedLevel]) -> None:
        """Put back levels that were saved at one time. They must include all that have changed."""
        for key, (rows, children, node_count) in levels.items():
            self.budget.release(
                size_of(self.arithmetic, *self.tables[key]) - size_of(self.arithmetic, *rows)
            )
            self.tables[key], self._node_counts[key] = rows, node_count
            self.attach(key, children)

    def attach(self, key: Key, children: list[Key]) -> None:
        """Set the children of a level in the tree. The caller keeps its links in the same order."""
        self.below[key] = children
        self.above.update(dict.fromkeys(children, key))

    def subtree(self, key: Key) -> list[Key]:
        """Return the variables below `key` in depth-first order, parents first."""
        order, pending = [], self.below[key][::-1]
        while pending:
            order.append(pending.pop())
            pending.extend(reversed(self.below[order[-1]]))
        return order

    @property
    def tree(self) -> PseudoTree:
        """The current pseudo tree."""
        return PseudoTree({name: self.above[name] for name in self.states})

    def layout(self) -> Layout:
        """Return the layout of the current variables, pseudo tree and fixed evidence."""
        variables = Variables(self.states)
        fixed = {variables.index(name): state for name, state in self.fixed.items()}
        return Layout(variables, self.tree, fixed)

    def rows_for(self, layout: Layout) -> dict[int, Rows]:
        """Return the rows by level of a layout of this tree, with links in the layout's order."""
        traced = {}
        for level in range(len(layout)):
            key = None if level == TOP else layout.name_at(level)
            column = {child: index for index, child in enumerate(self.below[key])}
            order = [column[layout.name_at(child)] for child in layout.children[level]]
            weights, links = self.tables[key]
            traced[level] = Rows(weights, links if order == sorted(order) else links[order])
        return traced

    def finish(self) -> Circuit:
        """Reduce the draft by both rules, and return its circuit."""
        layout = self.layout()
        reducer = Reducer(layout, self.arithmetic, BOTH_RULES, self.budget)
        return reducer.circuit(reducer.add_all(last_first(self.rows_for(layout))), self.root)

    # Changes to the function

    def fix(self, name: str, state: int) -> None:
        """Fix a variable to one state permanently.

        If it is fixed to another state already, the function becomes zero.
        """
        if name not in self.fixed:
            self._select_states(name, [state])
            self.fixed[name] = state
        elif self.fixed[name] != state:
            self.root = self.arithmetic.full(1, self.arithmetic.zero)

    def multiply_unary(self, name: Key, weights: Array) -> None:
        """Multiply the function by a unary factor, which has a weight for each state of `name`."""
        if name in self.fixed:
            weights = weights[[self.fixed[name]]]
        rows = self.tables[name]
        self.put(name, Rows(self.arithmetic.times(rows.weights, weights), rows.links))

    def sum_out(self, names: Sequence[Key]) -> None:
        """Eliminate these variables by the semiring's sum.

        Each is swapped down until it is a leaf, deepest first, and its arcs are added up there.
        """
        chosen = set(names)
        for done, name in enumerate([key for key in reversed(self.subtree(None)) if key in chosen]):
            self.budget.report("sum out", done + 1, len(chosen))
            self.hoist(name, self.independent_children(name))
            risen = []
            while below := self.below[name]:
                risen.append(min(below, key=lambda child: len(self.tables[child].weights)))
                self.swap(risen[-1])
            sums = self.arithmetic.sum(self._padded(name).weights.T)
            parent = self.above.pop(name)
            weights, links = self.tables[parent]
            column = self.below[parent].index(name)
            weights = self.arithmetic.times(weights, sums[links[column]])
            self.put(parent, Rows(weights, np.delete(links, column, axis=0)))
            self.below[parent].remove(name)
            self.budget.release(size_of(self.arithmetic, *self.tables.pop(name)))
            self.states.pop(name, None)
            self.fixed.pop(name, None)
            for key in reversed(risen):  # rows that only the variable told apart are now equal
                self._reduce_level(key)

    # Changes that keep the function

    def unfix(self, name: str) -> None:
        """Give a fixed variable all its states again, with the weight zero for the other ones."""
        state, size = self.fixed.pop(name), len(self.states[name])
        self._select_states(name, [0] * size)
        self.multiply_unary(name, self.arithmetic.indicate(np.arange(size) == state))
        self._reduce_level(name)

    def unfix_all(self) -> None:
        """Apply `unfix` to every fixed variable."""
        for name in list(self.fixed):
            self.unfix(name)

    def redeclare(self, variables: Mapping[str, tuple[State, ...]]) -> None:
        """Adopt the order of these variables and of their states.

        They must include all of the draft's variables. The function does not depend on new ones.
        """
        for name, states in variables.items():
            if name not in self.states:
                ones = self.arithmetic.full((1, len(states)), self.arithmetic.one)
                self.put(name, Rows(ones, np.empty((0, *ones.shape), np.int32)))
                weights, links = self.tables[None]
                self.put(None, Rows(weights, np.concatenate([links, np.ones((1, 1, 1), np.int32)])))
                self.below[None].append(name)
                self.below[name], self.above[name] = [], None
            elif states != self.states[name]:
                index = {state: number for number, state in enumerate(self.states[name])}
                order = [index[state] for state in states]
                if name in self.fixed:
                    self.fixed[name] = order.index(self.fixed[name])
                else:
                    self._select_states(name, order)
        self.states = dict(variables)

    def merge_equal(self) -> None:
        """Merge the rows of equal subfunctions, which `independent_children` relies on."""
        for key in reversed(self.subtree(None)):
            self._reduce_level(key)

    def split(self) -> None:
        """Hoist each subtree as far as it can go, which gives the finest tree in this order."""
        for key in reversed(self.subtree(None)):
            self.budget.tick()
            self.hoist(key, self.independent_children(key))

    def swap(self, lower: Key, hoisting: bool = True) -> None:
        """Exchange a variable with its parent.

        The old parent takes the children of both. With `hoisting`, it then passes up those that do
        not depend on it.
        """
        upper = self.above[lower]
        column = self.below[upper].index(lower)
        outer, inner = self.tables[upper], self.tables[lower]
        branches = len(outer.links) - 1 + len(inner.links)
        arcs = outer.weights.size * inner.weights.shape[1]
        self.budget.need(arcs * (2 * self.arithmetic.bytes_per_value + 8 * branches + 8))
        self.budget.tick()
        parent = self.above[upper]
        self.attach(parent, [lower if key == upper else key for key in self.below[parent]])
        self.attach(upper, [key for key in self.below[upper] if key != lower] + self.below[lower])
        self.attach(lower, [upper])
        if isinstance(self.arithmetic, Truths):
            swapped = swap_truths(outer, inner, column)
            self.put(lower, swapped.top, swapped.top_nodes)
            self.put(upper, swapped.bottom, swapped.bottom_nodes)
            hoisting = hoisting and swapped.can_hoist
        else:
            top, bottom = swap_weighted(self.arithmetic, outer, self._padded(lower), column)
            self.put(lower, top)
            self.put(upper, bottom)
            self._reduce_level(upper)
        if hoisting:
            self.hoist(upper, self.independent_children(upper))

    def nest(self, host: Key, siblings: list[Key]) -> None:
        """Make these siblings of `host` its children."""
        if not siblings:
            return
        parent = self.above[host]
        weights, links = self.tables[parent]
        column = {key: index for index, key in enumerate(self.below[parent])}
        tuples = links[[column.pop(key) for key in (host, *siblings)]].reshape(
            len(siblings) + 1, -1
        )
        kept, index = distinct_columns(tuples)
        tuples, own = tuples[:, kept], self._padded(host)
        carried = tuples[1:, :, None].repeat(own.weights.shape[1], axis=2)
        self.put(
            host, Rows(own.weights[tuples[0]], np.concatenate([own.links[:, tuples[0]], carried]))
        )
        to_host = index.reshape(1, *weights.shape) + 1
        self.put(parent, Rows(weights, np.concatenate([links[list(column.values())], to_host])))
        self.attach(parent, [*column, host])
        self.attach(host, self.below[host] + siblings)
        self._reduce_level(host)

    def independent_children(self, key: Key) -> list[Key]:
        """Return the children to which all nonzero arcs of each row of `key` have the same link."""
        links = self.tables[key].links
        alike = ((links == links.max(axis=2, keepdims=True)) | (links == 0)).all(axis=(1, 2))
        return [child for child, flag in zip(self.below[key], alike.tolist()) if flag]

    def hoist(self, key: Key, children: list[Key]) -> None:
        """Make these independent children of a variable its siblings."""
        if not children:
            return
        parent, moving = self.above[key], set(children)
        flags = np.array([child in moving for child in self.below[key]])
        lifted = self._padded(key).links[flags].max(axis=2)
        weights, links = self.tables[parent]
        columns = lifted[:, links[self.below[parent].index(key)]]
        self.put(parent, Rows(weights, np.concatenate([links, columns])))
        self.put(key, Rows(self.tables[key].weights, self.tables[key].links[~flags]))
        self.attach(parent, self.below[parent] + [c for c in self.below[key] if c in moving])
        self.attach(key, [child for child in self.below[key] if child not in moving])
        self._reduce_level(key)

    def _select_states(self, name: str, states: list[int]) -> None:
        """Replace the arcs of each row of a variable by those at the indices `states`."""
        weights, links = self.tables[name]
        self.put(name, Rows(weights[:, states], links[:, :, states]))

    def _padded(self, key: Key) -> Rows:
        """Return a level's rows with a first row for the terminal 0, so that links index them."""
        weights, links = self.tables[key]
        representation = self.arithmetic.for_values(weights)
        zeros = representation.full((1, weights.shape[1]), representation.zero)
        no_links = np.zeros((len(links), *zeros.shape), np.int32)
        return Rows(np.concatenate([zeros, weights]), np.concatenate([no_links, links], axis=1))

    def _reduce_level(self, key: Key) -> None:
        """Normalise a level, merge its equal rows, and update the arcs of its parent."""
        self.budget.tick()
        self.budget.subproblems += len(self.tables[key].weights)
        layer, (constants, vertices), _ = reduce_rows(
            self.arithmetic, self.tables[key], [], [ISOMORPHISM], str(key), self.budget
        )
        self.put(key, Rows(layer.weights, layer.arc_links))
        parent = self.above[key]
        weights, links = self.tables[parent]
        column = self.below[parent].index(key)
        weights = self.arithmetic.times(weights, constants[links[column]])
        links = links.copy()
        links[column] = vertices[links[column]]
        self.put(parent, Rows(weights, links))
