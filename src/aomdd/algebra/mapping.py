"""Conversion of a diagram to another semiring, by mapping each of its weights."""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from aomdd.algebra.draft import Draft
from aomdd.algebra.map_check import Image, check_products
from aomdd.algebra.map_range import (
    RootImage,
    is_beyond_floats,
    roots_beyond_floats,
    roots_of_underflows,
    with_roots_squared,
)
from aomdd.arithmetic.base import Arithmetic, map_distinct
from aomdd.arithmetic.choice import family_of
from aomdd.arithmetic.costs import Costs
from aomdd.arithmetic.extended_float import from_logarithms, to_numbers
from aomdd.arithmetic.rounding import is_rounded, leaves
from aomdd.circuit.storage import LISTS, Circuit
from aomdd.circuit.weighting import Weighting
from aomdd.compiler.loss import log_sizes
from aomdd.factorgraph.encode import encode_parts
from aomdd.model.indexed_factors import entries_array
from aomdd.semirings.base import AsValue, Semiring, defines
from aomdd.support.arrays import Array
from aomdd.support.budget import current
from aomdd.support.decimals import standard_decimals
from aomdd.support.errors import AomddError, BudgetError


def mapped(circuit: Circuit, target: Semiring, function: Callable[[Any], Any] | None) -> Circuit:
    """Return the circuit in the semiring `target`, reduced again after mapping its weights.

    `function` turns a nonzero value into a table entry of the target. If it is None, weights keep
    their meaning, except that only zeros carry over to or from truth values. Raise `AomddError` if
    a weight has no image, or if the mapping is found not to preserve products.
    """
    source = circuit.arithmetic
    if source.has_zero_divisors and function is None and target.one is True:
        raise AomddError(
            f"in {source.semiring.name!r}, weights that are not zero may multiply to zero; "
            "mapping needs divide, or zero_divisors = False"
        )

    keeps_costs = not (function or defines(target, "convert")) and family_of(target) == "costs"

    def image(*parts: Array) -> Image:
        """Map arrays of source values into one arithmetic of the target."""
        current().need(100 * sum(map(len, parts)))
        if keeps_costs and isinstance(source, Costs) and source.is_fixed_point:
            return _in_same_fixed_point(source, parts, target)
        try:
            found = [_entries_and_roots(source, values, target, function) for values in parts]
            entries = [table for table, _ in found]
            rooted = [entries_array([root.entry for root in roots]) for _, roots in found if roots]
            arithmetic, values = encode_parts([*entries, *rooted], target, len(circuit.layout) + 2)
            encoded_roots = iter(values[len(parts) :])
            values = [
                with_roots_squared(arithmetic, part, roots, next(encoded_roots)) if roots else part
                for part, (_, roots) in zip(values, found)
            ]
        except BudgetError:
            raise
        except Exception as error:
            message = f"a weight of the diagram has no {target.name} value: {error}"
            raise AomddError(message) from error
        if isinstance(floats := arithmetic, Costs) and not floats.exact:
            arithmetic = floats.with_floor(min(_rounding_unit(source, function), floats.span))
            values = [arithmetic.adopt(part, floats) for part in values]
        return Image(arithmetic, values, any(map(_holds_floats, [*entries, *rooted])))

    # A level without lists never uses its uniform weight, which then need not have an image.
    has_lists = circuit.shape.table[:, LISTS] > 0
    uniform = source.select(has_lists, circuit.uniform_weights, source.one)
    found = image(circuit.weights, uniform, circuit.root)
    arithmetic, (weights, uniform, root) = found.arithmetic, found.parts
    converted = Circuit(circuit.layout, arithmetic, circuit.shape, weights, circuit.links, root)
    converted.uniform_weights = uniform
    if function is not None or not _keeps_products(source.semiring, target):
        check_products(circuit, converted, image, found.is_rounded)
    return Draft.of(Weighting(converted, arithmetic, lambda values: values), current()).finish()


def mapped_error(circuit: Circuit, converted: Circuit, function: Any, error: float) -> float:
    """Return the error bound of the `converted` circuit, given the `error` of the original.

    A function such as squaring scales the error too. The bound is infinite if that scale cannot be
    measured.
    """
    if function is None or not 0 < error < math.inf:
        return error
    source = circuit.arithmetic
    values = source.concatenate([circuit.weights, circuit.root])
    values = values[~source.is_zero(values)]
    before = log_sizes(source, values)
    if before is None or not before.any():
        return math.inf
    largest = values[[before.argmax()]]
    entries = _entries(source, largest, converted.arithmetic.semiring, function)
    arithmetic, (image,) = encode_parts([entries], converted.arithmetic.semiring, 1)
    after = log_sizes(arithmetic, image)
    return math.inf if after is None else error * float(after[0] / before.max())


def _in_same_fixed_point(source: Costs, parts: Sequence[Array], target: Semiring) -> Image:
    """Return the same costs in another cost semiring, with all their digits."""
    costs = Costs(target, source.scale, source.span, source.unit)
    sign = source.sign * costs.sign
    return Image(costs, [costs.select(source.is_zero(p), p, sign * p) for p in parts], True)


def _rounding_unit(source: Arithmetic, function: Any) -> float:
    """Return the size relative to which mapped costs have rounding errors from their source."""
    if isinstance(source, Costs):
        return source.unit if function is None else 0.0
    return 0.0 if source.exact else 1.0  # the logarithm of a rounded weight


def _keeps_products(source: Semiring, target: Semiring) -> bool:
    """Return True if the default mapping is known to preserve products, and so needs no check.

    It does if it is the identity, or if only zeros carry over and there are no zero divisors.
    """
    return source.name == target.name or source.one is True or target.one is True


@standard_decimals()
def _holds_floats(entries: Array) -> bool:
    """Return True if any part of any entry is a rounded number."""
    if entries.dtype != object:
        return entries.dtype.kind in "fc"
    return any(is_rounded(leaf) for entry in entries.tolist() for leaf in leaves(entry))


def _entries_and_roots(
    source: Arithmetic, values: Array, target: Semiring, function: Callable[[Any], Any] | None
) -> tuple[Array, list[RootImage]]:
    """Return table entries of the target, and the roots that replace those beyond float range."""
    if function is None:
        return _entries(source, values, target, None), []
    roots = []
    if (is_far := is_beyond_floats(source, values)).any():
        roots = roots_beyond_floats(source, values, is_far, function)
        values = source.select(is_far, source.one, values)
    entries = _entries(source, values, target, function)
    if target.zero == 0 and target.one is not True:
        roots += roots_of_underflows(source, values, entries, function)
    return entries, roots


def _entries(
    source: Arithmetic, values: Array, target: Semiring, function: Callable[[Any], Any] | None
) -> Array:
    """Return the values as table entries of the target. Zeros are not given to the function."""
    live = ~source.is_zero(values)
    if function is None and (source.semiring.one is True or target.one is True):
        return live

    def convert(distinct: Array) -> Array:
        own = (
            source.reals(distinct).tolist()
            if source.values_are_weights
            else source.decode(distinct)
        )
        if isinstance(source, Costs) and source.dtype == object and source.scale > 1:
            # These have more digits than the floats that they decode to.
            own = [source.sign * score for score in source.exact_values(distinct)]
        if function is not None:
            own = list(map(function, own))
        elif source.semiring.name == target.name:
            own = (
                own
                if family_of(target) and not defines(target, "convert")
                else list(map(AsValue, own))
            )
        elif defines(source.semiring, "to_log"):
            own = to_numbers(from_logarithms(source.log10(distinct))).tolist()
        elif source.is_real and not source.values_are_weights:
            own = source.reals(distinct).tolist()
        return entries_array(own)

    found = convert(values[live]) if values.dtype.names else map_distinct(convert, values[live])
    if live.all():
        return found
    entries: Array = np.full(len(values), False, object)
    entries[live] = found
    return entries
