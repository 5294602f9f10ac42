"""Rewriting a model's factors at random, so that their product stays the same."""

from __future__ import annotations

import itertools
from collections.abc import Callable, Mapping, Sequence
from random import Random
from typing import Any, NamedTuple

from aomdd.model.factor import Factor, entry_at
from aomdd.model.variables import State
from aomdd.semirings.base import Semiring, defines
from aomdd.testing.reference import entry_for, to_python

Domains = Mapping[str, tuple[State, ...]]


class ListedFactor(NamedTuple):
    """A factor as a dict from each tuple of states, in row-major order, to a semiring's value."""

    scope: tuple[str, ...]
    values: dict[tuple[State, ...], Any]

    @classmethod
    def of(cls, factor: Factor, variables: Domains, value_of: Callable[[Any], Any]) -> ListedFactor:
        """List a factor. `value_of` turns each of its entries into a value."""
        rows = itertools.product(*(variables[name] for name in factor.scope))
        entries = {row: entry_at(factor, variables, dict(zip(factor.scope, row))) for row in rows}
        return cls(factor.scope, {row: value_of(entry) for row, entry in entries.items()})

    def combined(self, other: ListedFactor, operation: Callable[[Any, Any], Any]) -> ListedFactor:
        """Return this table combined pointwise with one over a subset of its variables."""
        axes = [self.scope.index(name) for name in other.scope]
        values = {
            row: to_python(operation(value, other.values[tuple(row[axis] for axis in axes)]))
            for row, value in self.values.items()
        }
        return ListedFactor(self.scope, values)

    def to_factor(self, variables: Domains, semiring: Semiring) -> Factor:
        """Return a dense factor whose entries stand for the values."""
        entries = [entry_for(semiring, value) for value in self.values.values()]
        return table_factor(variables, self.scope, entries)


def table_factor(variables: Domains, scope: Sequence[str], entries: list[Any]) -> Factor:
    """Return the dense factor that has these entries in row-major order."""
    for name in reversed(scope):
        size = len(variables[name])
        entries = [entries[start : start + size] for start in range(0, len(entries), size)]
    return Factor(scope, entries[0])


def rewritten(
    tables: Sequence[ListedFactor],
    variables: Domains,
    semiring: Semiring,
    steps: int,
    generator: Random,
    draw_weight: Callable[[], Any],
) -> list[Factor]:
    """Return factors with the same product as the tables, after some steps and a shuffle.

    A step splits a table, or merges it into another. With a full division, it can also move weights
    from `draw_weight` to another table. No new scope arises, so every pseudo tree still fits.
    """
    is_field = defines(semiring, "divide") and not defines(semiring, "common_factor")
    tables = list(tables)
    for _ in range(steps if tables else 0):
        table = tables.pop(generator.randrange(len(tables)))
        step, names = generator.choice(["move", "split", "merge"]), set(table.scope)
        hosts = [place for place, other in enumerate(tables) if names.issubset(other.scope)]
        if step == "merge" and hosts:
            tables[hosts[0]] = tables[hosts[0]].combined(table, semiring.multiply)
        elif step == "move" and tables and is_field:
            near = [place for place, other in enumerate(tables) if names.intersection(other.scope)]
            place = generator.choice(near or [0])
            shared = tuple(name for name in table.scope if name in tables[place].scope)
            drawn = {
                row: draw_weight() for row in itertools.product(*map(variables.__getitem__, shared))
            }
            moved = ListedFactor(
                shared, {row: semiring.one if w == semiring.zero else w for row, w in drawn.items()}
            )
            tables[place] = tables[place].combined(moved, semiring.multiply)
            tables.append(table.combined(moved, semiring.divide))
        else:
            sides = {row: generator.randrange(2) for row in table.values}
            for side in range(2):
                half = {r: v if sides[r] == side else semiring.one for r, v in table.values.items()}
                tables.append(ListedFactor(table.scope, half))
    generator.shuffle(tables)
    return [table.to_factor(variables, semiring) for table in tables]
