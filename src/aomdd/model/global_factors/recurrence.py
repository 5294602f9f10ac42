"""The base class of the dynamic programs that define global factors."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator, Mapping, Sequence
from typing import TYPE_CHECKING, Any, ClassVar, TypeAlias

import numpy as np

from aomdd.support.arrays import Array

if TYPE_CHECKING:
    from aomdd.model.global_factors.automata import Automaton
    from aomdd.model.indexed_factors import IndexedFactor

Step: TypeAlias = Callable[[Array, Array], Array]
"""A function from a column of DP states and a row of a variable's states to the next DP states."""

StatesLeft: TypeAlias = tuple[tuple[int, ...], ...]
"""For each axis, the recurrence's states that are left. `IMPOSSIBLE` replaces a forbidden one."""

Nested: TypeAlias = "int | tuple[Nested, ...]"
"""The structure of a formula: a variable's number, or the tuple of a subformula's operands."""

IMPOSSIBLE = -1


class Recurrence(ABC):
    """A function of some axes, computed by a dynamic program that reads one axis at a time.

    The DP state is a whole number that starts at 0. The axes may be read in any order. Partial
    assignments whose completions all have the same entries should get the same DP state, as that
    keeps the unrolled factor small. A subclass defines `kind`, `sizes`, `dp_state_description`,
    `steps` and `finish`.
    """

    dp_state_description: ClassVar[str]
    """What the DP states stand for, as a plural for the message that there are too many."""
    is_distribution: ClassVar[bool] = False
    """True if the factor is a conditional distribution of its last variable."""

    @property
    @abstractmethod
    def kind(self) -> str:
        """The name of this kind of factor in messages."""

    @property
    @abstractmethod
    def sizes(self) -> Sequence[int]:
        """The number of states of each axis."""

    @property
    def is_hard(self) -> bool:
        """True if all entries are truth values."""
        return False

    @property
    def largest_dp_state(self) -> int:
        """A bound on the DP states. It may be left at 1 if they always fit in 64 bits."""
        return 1

    @abstractmethod
    def steps(self, axes: Sequence[int]) -> Iterator[Step]:
        """Yield the step that reads each axis. `axes` has all of them, in the order of reading."""

    @abstractmethod
    def finish(self, dp_states: Array) -> Sequence[Any] | Array:
        """Return the entry for each DP state that is reached once all axes have been read."""

    def parts(self) -> Sequence[IndexedFactor] | None:
        """Return simpler factors over the axes that have the same product, or None."""
        return None

    def automaton(self, axes: Sequence[int], states_left: StatesLeft) -> Automaton | None:
        """Return the function as a weighted automaton if that is far smaller, or else None.

        `axes` is a good order in which to read the variables, which the automaton need not follow.
        """
        return None

    def structure(self, numbers: Mapping[int, int]) -> tuple[Nested, ...]:
        """Return the subformulas that a good order keeps together, or an empty tuple if none.

        `numbers` has the number to use for each axis. The axes that it lacks are left out.
        """
        return ()

    def rounded(self) -> Recurrence:
        """Return the recurrence with floats for entries, if those are quicker than fractions."""
        return self

    def as_text(self) -> str | None:
        """Return the function as a text for people, or None if it has only its `kind` to show."""
        return None

    def as_dp_states(self, values: Any) -> Array:
        """Return whole numbers as an array of int64, or of objects if DP states could overflow."""
        return np.array(values, np.int64 if self.largest_dp_state < 1 << 61 else object)


def adding_step(amounts: Array) -> Step:
    """Return the step that adds `amounts[state]` to the DP state."""
    return lambda dp_states, states: dp_states + amounts[states]


def possible_states(states: Sequence[int]) -> list[int]:
    """Return the states that are not marked as `IMPOSSIBLE`."""
    return [state for state in states if state != IMPOSSIBLE]
