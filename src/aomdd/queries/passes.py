"""Evaluate a weighted circuit under evidence: one pass up and, for derivatives, one pass down.

This is the entry point to the differential approach (Darwiche 2003). It chooses the representation
of the values, and between the fused passes of `kernels` and those of `levelwise`.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from aomdd.arithmetic.base import Arithmetic
from aomdd.arithmetic.scalar import ScalarOperations
from aomdd.circuit.layout import TOP
from aomdd.circuit.storage import ROOT_VERTEX, Shape
from aomdd.circuit.weighting import Weighting
from aomdd.factorgraph.encode import encode_evidence
from aomdd.model.evidence import Evidence
from aomdd.queries.kernels import CircuitArrays, PassArrays, sweep_kernel
from aomdd.queries.levelwise import Levelwise
from aomdd.support.arrays import Array
from aomdd.support.budget import current

# With weights in [0, 1], no value or derivative exceeds 1, so each underflow changes the top by
# less than 1e-307. A top above this limit is therefore right; others are redone in extended floats.
TRUSTED_TOP = 1e-100


@dataclass(slots=True)
class Pass:
    """The result of evaluating a weighting under evidence.

    The arrays are as in `CircuitArrays` and `PassArrays`. Their values belong to `arithmetic`,
    which is the weighting's arithmetic or its extended representation.
    """

    weighting: Weighting
    arithmetic: Arithmetic
    weights: Array
    uniform: Array
    indicators: Array
    up: Array
    gradient: Array

    @property
    def top(self) -> Array:
        """The total without the root weight, as an array of one value."""
        return self.up[ROOT_VERTEX : ROOT_VERTEX + 1]

    @property
    def total(self) -> Array:
        """The total under the evidence, as an array of one value."""
        return self.rooted(self.top)

    @property
    def is_zero(self) -> bool:
        """Whether the total is the semiring's zero."""
        total = (
            self.top if self.arithmetic.divides and self.weighting.has_nonzero_root else self.total
        )
        return bool(self.weighting.arithmetic.is_zero(total)[0])

    @property
    def joint(self) -> Array:
        """For each slot, the part of `top` in which the variable has that state."""
        return self.arithmetic.multiply(self.gradient[:-1], self.indicators[:-1])

    def rooted(self, values: Array) -> Array:
        """Return the values times the root weight."""
        return self.weighting.arithmetic.times(values, self.weighting.root)


def circuit_arrays(weighting: Weighting, weights: Array, uniform: Array) -> CircuitArrays:
    """Return the weighting's circuit as the kernels take it, with these weights."""
    shape = weighting.circuit.shape
    return CircuitArrays(
        shape.table, shape.branch_vertices, weighting.circuit.links, weights, uniform
    )


def indicators_for(weighting: Weighting, evidence: Evidence) -> Array:
    """Return the evidence as a value for each slot.

    An allowed state has one, an excluded state has zero, and soft evidence gives its weight.
    """
    arithmetic, variables = weighting.arithmetic, evidence.variables
    indicators = arithmetic.indicate(evidence.allowed_slots())
    for variable, entries in evidence.weighted.items():
        own = encode_evidence(weighting.circuit.arithmetic, entries, variables.names[variable])
        slots = variables.slots(variable)
        weights = arithmetic.times(indicators[slots], weighting.lift(own))
        if weights.dtype != indicators.dtype:
            indicators = arithmetic.to_extended(indicators)
        indicators[slots] = weights
    return indicators


def evaluate(
    weighting: Weighting, evidence: Evidence, gradient: bool = False, keep: bool = True
) -> Pass:
    """Run the upward pass under the evidence and, with `gradient`, the downward pass.

    Plain floats are tried first where they cannot overflow, and the passes are repeated in the
    extended representation if underflow may have mattered. Without `keep`, the result's `up` may
    hold no more than the top's values.
    """
    arithmetic = weighting.arithmetic
    current().tick()
    indicators = indicators_for(weighting, evidence)
    if weighting.is_worth_trying_compact and (
        not evidence.weighted or (indicators.dtype == arithmetic.dtype and indicators.max() <= 1)
    ):
        assert arithmetic.scalar is not None
        narrow = weighting.weights, weighting.uniform
        result = _fused(weighting, arithmetic, arithmetic.scalar, narrow, indicators, gradient)
        if result.up[ROOT_VERTEX] > TRUSTED_TOP:
            return result
    return evaluate_with(weighting, arithmetic.to_extended(indicators), gradient, keep)


def evaluate_with(
    weighting: Weighting, indicators: Array, gradient: bool = False, keep: bool = True
) -> Pass:
    """Run the passes of `evaluate` in the extended representation, with a value for each slot."""
    form = weighting.arithmetic.extended
    seconds = seconds_by_level(weighting.circuit.shape, gradient)
    if operations := form.kernel_operations(seconds, weighting.weights):
        result = _fused(
            weighting, form, operations, weighting.extended_weights, indicators, gradient
        )
        if form.scalar or all(form.is_in_range(v).all() for v in (result.top, result.gradient)):
            return result

    def levelwise(form: Arithmetic) -> Pass:
        passes = Levelwise(weighting.circuit, form, *weighting.extended_weights, indicators)
        passes.upward(keep or gradient)
        derivatives = passes.gradient() if gradient else indicators[:0]
        current().need(weighting.circuit.shape.vertex_count * form.dtype.itemsize * keep)
        up = np.concatenate([passes.up[n] for n in sorted(passes.up)]) if keep else passes.up[TOP]
        return Pass(weighting, form, *weighting.extended_weights, indicators, up, derivatives)

    return form.run_in_range(levelwise)


def seconds_by_level(shape: Shape, gradient: bool) -> float:
    """Return about how many seconds the passes take without the fused kernels."""
    return (len(shape.table) * 2e-5 + shape.steps * 1e-8) * (4 if gradient else 1)


def _fused(
    weighting: Weighting,
    form: Arithmetic,
    operations: ScalarOperations,
    stored: tuple[Array, Array],
    indicators: Array,
    with_gradient: bool,
) -> Pass:
    """Run the passes in the fused kernel. `stored` has the arcs' and the lists' weights."""
    weights, uniform = stored
    shape, dtype = weighting.circuit.shape, form.dtype
    spare = np.empty(shape.most_branches + 2, dtype)
    spare[0], spare[1] = form.zero, form.one
    current().need(shape.vertex_count * dtype.itemsize * (1 + with_gradient))
    up = np.empty(shape.vertex_count, dtype)
    down = np.empty(shape.vertex_count * with_gradient, dtype)
    gradient = np.empty(len(indicators) * with_gradient, dtype)
    wiring, steps = (
        circuit_arrays(weighting, weights, uniform),
        shape.steps * (4 if with_gradient else 2),
    )
    sweep_kernel(operations)(steps, wiring, PassArrays(indicators, spare, up, down, gradient))
    return Pass(weighting, form, weights, uniform, indicators, up, gradient)
