"""Encode a model's entries as the inner values of an arithmetic that suits them.

The entries True and False always stand for the semiring's one and zero. The semiring converts all
others.
"""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from itertools import pairwise

import numpy as np

from aomdd.arithmetic.base import Arithmetic, map_distinct
from aomdd.arithmetic.choice import arithmetic_for, prepare_entries
from aomdd.model.evidence import Evidence
from aomdd.model.indexed_factors import (
    Dense,
    IndexedFactor,
)
from aomdd.model.network import describe
from aomdd.semirings import Semiring
from aomdd.semirings.base import AsValue, defines, value_of
from aomdd.support.arrays import Array, objects, starts_of
from aomdd.support.budget import current
from aomdd.support.errors import AomddError, EntryError, brief, warn

ONLY_ZEROS_COUNT = "truth values keep only which weights are zero; use the semiring sum-product"
_BAD_ENTRY = (ValueError, TypeError, ArithmeticError, LookupError)


def encode_factors(
    factors: Sequence[IndexedFactor],
    names: Sequence[str],
    semiring: Semiring,
    source: Semiring,
    findings: Sequence[IndexedFactor] = (),
) -> tuple[Arithmetic, list[IndexedFactor]]:
    """Return an arithmetic that suits the entries, and the factors with its inner values.

    `source` is the model's own semiring. If it differs from `semiring` and either has truth values,
    only which entries are zero carries over. The `findings` are appended to the factors, and their
    entries are meant for `semiring` already. `names` has the variables' names, for the `AomddError`
    that is raised if an entry is no value of the semiring.
    """
    parts = [part for factor in factors for part in factor.entries()]
    if semiring is not source and bool in (type(source.one), type(semiring.one)):
        try:
            parts = [nonzero_entries(part, source) for part in parts]
        except _BAD_ENTRY as error:
            raise AomddError(_describe_bad_entry(error, factors, names, source)) from error
    parts += [part for factor in findings for part in factor.entries()]
    factors = [*factors, *findings]
    try:
        arithmetic, values = encode_parts(parts, semiring, len(factors))
    except _BAD_ENTRY as error:
        raise EntryError(_describe_bad_entry(error, factors, names, semiring)) from error
    return arithmetic, with_entries(factors, values)


def for_diagram(
    arithmetic: Arithmetic, factors: list[IndexedFactor]
) -> tuple[Arithmetic, list[IndexedFactor]]:
    """Return an arithmetic in which normalising loses no digits, and the factors in it."""
    chosen = arithmetic.for_diagram(factor.table for factor in factors if isinstance(factor, Dense))
    if chosen.dtype == arithmetic.dtype:
        return chosen, factors
    parts = (chosen.adopt(part, arithmetic) for factor in factors for part in factor.entries())
    return chosen, with_entries(factors, parts)


def with_entries(factors: Sequence[IndexedFactor], parts: Iterable[Array]) -> list[IndexedFactor]:
    """Return the factors with the arrays of `parts`, in order, in place of their entries."""
    supply = iter(parts)
    return [factor.with_entries(supply) for factor in factors]


def encode_parts(
    parts: Sequence[Array], semiring: Semiring, factors: int
) -> tuple[Arithmetic, list[Array]]:
    """Return an arithmetic for some flat arrays of entries, and the arrays as its inner values.

    `factors` is the number of factors that will be multiplied. Arrays whose dtypes are of one kind
    are encoded together, in one call.
    """
    kinds: dict[str, list[int]] = {}
    for number, part in enumerate(parts):
        kinds.setdefault(part.dtype.kind, []).append(number)
    current().need(sum(4 * max(part.nbytes, 8 * part.size) for part in parts))
    joined = [np.concatenate([parts[number] for number in kind]) for kind in kinds.values()]
    truths = [_are_truths(entries) for entries in joined]
    weights = [
        prepare_entries(semiring, entries[~flags]) if not flags.all() else entries[:0]
        for entries, flags in zip(joined, truths)
    ]
    arithmetic = arithmetic_for(semiring, [part for part in weights if len(part)], factors)
    flat = arithmetic.concatenate(
        [_encode(arithmetic, *each) for each in zip(joined, truths, weights)]
    )
    arithmetic = arithmetic.for_entries(flat)
    order = [number for kind in kinds.values() for number in kind]
    bounds = starts_of([len(parts[number]) for number in order]).tolist()
    values = dict(zip(order, (flat[start:stop] for start, stop in pairwise(bounds))))
    return arithmetic, [values[number] for number in range(len(parts))]


def joined_with_evidence(arithmetic: Arithmetic, evidence: Evidence) -> Arithmetic:
    """Return an arithmetic that can also hold the weights of the soft evidence."""
    for variable, weights in evidence.weighted.items():
        try:
            arithmetic = arithmetic.join(encode_parts([weights], arithmetic.semiring, 1)[0])
        except _BAD_ENTRY as error:
            name = evidence.variables.names[variable]
            raise AomddError(f"the soft evidence on {name!r}: {error}") from error
    warn_of_ignored_weights(arithmetic.semiring, evidence)
    return arithmetic


def warn_of_ignored_weights(semiring: Semiring, evidence: Evidence) -> None:
    """Warn if the semiring has only truth values, and so ignores the weights of soft evidence."""
    if semiring.one is True and (name := evidence.first_non_binary_variable()):
        warn(f"the soft evidence on {name!r}: {ONLY_ZEROS_COUNT}")


def check_soft_evidence(arithmetic: Arithmetic, evidence: Evidence) -> None:
    """Raise an error if probabilities would have to ignore the weights of soft evidence."""
    if arithmetic.dtype == bool and (name := evidence.first_non_binary_variable()):
        raise AomddError(f"the soft evidence on {name!r}: {ONLY_ZEROS_COUNT}")


def encode_evidence(arithmetic: Arithmetic, entries: Array, name: str) -> Array:
    """Return the weights of the soft evidence on the named variable as inner values."""
    try:
        truths = _are_truths(entries)
        return _encode(
            arithmetic, entries, truths, prepare_entries(arithmetic.semiring, entries[~truths])
        )
    except _BAD_ENTRY as error:
        raise AomddError(f"the soft evidence on {name!r}: {error}") from error


def _are_truths(entries: Array) -> Array:
    """Return True for each entry that is True or False, and not a number."""
    if entries.dtype == object:
        return np.array([entry is True or entry is False for entry in entries.tolist()], bool)
    return np.full(len(entries), entries.dtype == bool)


def nonzero_entries(entries: Array, source: Semiring) -> Array:
    """Return True for each entry that is not zero in the semiring `source`."""
    if entries.dtype == object:
        return np.array(
            [e if isinstance(e, bool) else _is_nonzero_entry(source, e) for e in entries], bool
        )
    if entries.dtype == bool or not defines(source, "convert"):
        return entries if entries.dtype == bool else entries != source.zero
    return map_distinct(lambda some: nonzero_entries(some.astype(object), source), entries)


def _is_nonzero_entry(source: Semiring, entry: object) -> bool:
    is_converted = defines(source, "convert") or isinstance(entry, AsValue)
    return bool((value_of(source, entry) if is_converted else entry) != source.zero)


def _encode(arithmetic: Arithmetic, entries: Array, truths: Array, others: Array) -> Array:
    """Return entries as inner values.

    `truths` flags those that are True or False, and `others` has the rest, already prepared.
    """
    if truths.all():
        return arithmetic.indicate(entries.astype(bool))
    weights = arithmetic.encode(others)
    if not truths.any():
        return weights
    values = np.empty(len(entries), weights.dtype)
    values[truths] = arithmetic.for_values(weights).indicate(entries[truths].astype(bool))
    values[~truths] = weights
    return values


def _describe_bad_entry(
    error: Exception, factors: Sequence[IndexedFactor], names: Sequence[str], semiring: Semiring
) -> str:
    """Return a message that names the entry that could not be encoded, found by bisection."""

    def fails(entries: Array) -> bool:
        try:
            encode_parts([entries], semiring, 1)
        except _BAD_ENTRY:
            return True
        return False

    for number, factor in enumerate(factors):
        for entries in filter(fails, factor.entries()):
            while len(entries) > 1:
                left, right = np.array_split(entries, 2)
                entries = left if fails(left) else right
            place = describe(number, (names[variable] for variable in factor.scope))
            entry = brief(objects(entries.tolist())[0])
            return f"{place}: the entry {entry} is no {semiring.name} value: {error}"
    return f"an entry is no {semiring.name} value: {error}"
