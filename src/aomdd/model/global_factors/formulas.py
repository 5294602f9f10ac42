"""A Boolean formula as a global factor.

The DP state stands for the *remainder*: the formula that is left once the states that have been
read are substituted. Where it takes few clauses, a formula is converted to conjunctive normal form
instead, by distribution and without new variables.
"""

from __future__ import annotations

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from aomdd.model.global_factors.global_factor import GlobalFactor
from aomdd.model.global_factors.logic import (
    Atom,
    Junction,
    Node,
    atoms_of,
    joined,
    names_in,
    negated,
)
from aomdd.model.global_factors.recurrence import Nested, Recurrence, Step
from aomdd.model.indexed_factors import Clause, IndexedFactor
from aomdd.model.wording import formula_text
from aomdd.support.arrays import Array
from aomdd.support.budget import current
from aomdd.support.errors import OutOfMemory

_CLAUSES_PER_ATOM, _ALWAYS_FEW = 4, 64
_MOST_REMAINDERS = 1 << 18
_TRUE = 1

_Literals = dict[int, int]
"""A clause, as a bit mask of the satisfying states for each of its axes."""


@dataclass(frozen=True)
class Formula(Recurrence):
    """The hard constraint that the formula `root` is true."""

    root: Node
    names: tuple[str, ...]
    """The name of each axis's variable."""
    lengths: tuple[int, ...]
    """The number of states of each axis."""
    masks: Mapping[tuple[str, str | None], int]
    """For each atom's name and state, a bit mask with the state that it means."""
    text: str = ""
    """The formula as the user wrote it, if that is known."""

    kind, dp_state_description, is_hard = "formula", "remainders of the formula", True

    @property
    def sizes(self) -> Sequence[int]:
        return self.lengths

    @cached_property
    def _axis_of(self) -> dict[str, int]:
        return {name: axis for axis, name in enumerate(self.names)}

    def steps(self, axes: Sequence[int]) -> Iterator[Step]:
        remainders = [self.root]
        return (self._step(self.names[axis], remainders) for axis in axes)

    def _step(self, name: str, remainders: list[Node]) -> Step:
        """Return the step for a variable. It replaces the `remainders`, which DP states index."""

        def step(dp_states: Array, states: Array) -> Array:
            budget, rows = current(), []
            numbers: dict[Node, int] = {False: 0, True: _TRUE}
            for dp_state in dp_states.ravel().tolist():
                budget.tick()
                left = (self._given(remainders[dp_state], name, state) for state in states.tolist())
                rows.append([numbers.setdefault(node, len(numbers)) for node in left])
                if len(numbers) > _MOST_REMAINDERS:
                    raise OutOfMemory(
                        f"a formula over {len(self.names):,} variables is too large: in this order "
                        f"of them, it has over {_MOST_REMAINDERS:,} different remainders"
                    )
            remainders[:] = numbers
            return np.array(rows, np.int64).reshape(len(dp_states), len(states))

        return step

    def _given(self, node: Node, name: str, state: int) -> Node:
        """Return the simplified formula in which the named variable has this state."""
        if isinstance(node, Atom) and node.name == name:
            return bool(self._mask(node) >> state & 1)
        if not isinstance(node, Junction):
            return node
        operands = [self._given(operand, name, state) for operand in node.operands]
        is_same = all(new is old for new, old in zip(operands, node.operands))
        return node if is_same else joined(node.connective, operands)

    def _mask(self, atom: Atom) -> int:
        """Return a bit mask of the states for which the atom is true."""
        mask = self.masks[atom.name, atom.state]
        return mask if atom.holds else mask ^ self._all_states(self._axis_of[atom.name])

    def _all_states(self, axis: int) -> int:
        return (1 << self.lengths[axis]) - 1

    def finish(self, dp_states: Array) -> Array:
        return dp_states == _TRUE if self.names else np.full(len(dp_states), self.root)

    def structure(self, numbers: Mapping[int, int]) -> tuple[Nested, ...]:
        def operands_of(node: Junction) -> Iterator[Nested]:
            for operand in node.operands:
                if isinstance(operand, Junction):
                    inner = tuple(operands_of(operand))
                    yield from [inner] if len(inner) > 1 else inner
                elif (axis := self._axis_of[operand.name]) in numbers:
                    yield numbers[axis]

        return tuple(operands_of(self.root)) if isinstance(self.root, Junction) else ()

    def as_text(self) -> str:
        return self.text or formula_text(self.root)

    def parts(self) -> Sequence[IndexedFactor]:
        return self._parts

    @cached_property
    def _parts(self) -> list[IndexedFactor]:
        """Each conjunct as a few clauses if that is possible, or else as a formula of its own."""
        root, factors = self.root, list[IndexedFactor]()
        is_conjunction = isinstance(root, Junction) and root.connective == "&"
        for node in root.operands if is_conjunction and isinstance(root, Junction) else [root]:
            most = max(_CLAUSES_PER_ATOM * sum(1 for _ in atoms_of(node)), _ALWAYS_FEW)
            if (clauses := self._clauses(node, most)) is not None:
                factors += [Clause(tuple(clause), tuple(clause.values())) for clause in clauses]
                continue
            names = tuple(names_in(node))
            axes = [self._axis_of[name] for name in names]
            lengths = tuple(self.lengths[axis] for axis in axes)
            factors.append(GlobalFactor.of(axes, Formula(node, names, lengths, self.masks)))
        return factors

    def _clauses(self, node: Node, most: int) -> list[_Literals] | None:
        """Return the formula as clauses, or None if that takes more than `most` of them."""
        if isinstance(node, bool):
            return [] if node else [{}]
        if isinstance(node, Atom):
            return self._disjunction([{}], [{self._axis_of[node.name]: self._mask(node)}])
        current().tick()
        if node.connective in ("odd", "even"):
            return self._parity_clauses(node, most)
        found: list[_Literals] = [] if node.connective == "&" else [{}]
        for operand in node.operands:
            own = self._clauses(operand, most)
            if own is None or (node.connective == "|" and len(found) * len(own) > 4 * most):
                return None
            found = found + own if node.connective == "&" else self._disjunction(found, own)
            if len(found) > most:
                return None
        return found

    def _parity_clauses(self, node: Junction, most: int) -> list[_Literals] | None:
        """Return an exclusive or, or its negation, as at most `most` clauses, or else None."""
        # The limit is halved for the operands, so that nested parities cannot take long.
        if len(node.operands) > 3 or most < 4:
            return None
        first, rest = node.operands[0], joined(node.connective, node.operands[1:])
        sides = [self._clauses(n, most // 2) for n in (first, rest, negated(first), negated(rest))]
        a, b, not_a, not_b = sides
        if a is None or b is None or not_a is None or not_b is None:
            return None
        if len(a) * len(b) + len(not_a) * len(not_b) > most:
            return None
        return self._disjunction(a, b) + self._disjunction(not_a, not_b)

    def _disjunction(self, some: list[_Literals], others: list[_Literals]) -> list[_Literals]:
        """Return the clauses of the disjunction of two sets of clauses, without tautologies."""
        found = []
        for first in some:
            for second in others:
                changed = {axis: mask | first.get(axis, 0) for axis, mask in second.items()}
                if all(mask != self._all_states(axis) for axis, mask in changed.items()):
                    found.append(first | changed)
        return found
