"""A circuit under evidence, with the primitives that the query policy needs.

Marginals are derivatives of the total, from one pass up and one down (Darwiche 2003). Marginal MAP
and projected counts first sum the other variables out of a copy of the circuit.
"""

from __future__ import annotations

import itertools
import math
from collections.abc import Sequence
from typing import Any

from aomdd.algebra.draft import Draft
from aomdd.arithmetic.homomorphisms import Homomorphism
from aomdd.circuit.weighting import Weighting
from aomdd.model.evidence import Evidence
from aomdd.model.variables import Variables
from aomdd.queries import counting, ranking
from aomdd.queries.passes import Pass, evaluate, indicators_for
from aomdd.queries.policy import Candidate, ConditionedFunction, PartialSums
from aomdd.queries.views import Views
from aomdd.support.arrays import Array
from aomdd.support.budget import current


class ConditionedCircuit(ConditionedFunction):
    """The views of a circuit, together with the evidence of one query.

    Marginals are computed in the weighting `shares` if that is given, and otherwise in the
    semiring's usual one. A caller that gives one has already applied the cost bound.
    """

    def __init__(self, views: Views, evidence: Evidence, shares: Weighting | None = None) -> None:
        self.views, self.evidence, self._weighting = views, evidence, shares
        self.arithmetic, self.homomorphisms = views.arithmetic, views.homomorphisms
        self.variables, self.bound = views.variables, views.bound

    def has_evidence(self) -> bool:
        return bool(self.evidence or self.views.layout.fixed)

    def bound_is_active(self) -> bool:
        if self.evidence.weighted:
            return self.views.bound_is_active(self.evidence)
        return self.views.active_bound is not None

    def for_shares(self) -> ConditionedCircuit:
        return self.for_sums() if self.arithmetic.is_real and not self._weighting else self

    def for_sums(self) -> ConditionedCircuit:
        """Return the same function, with an active cost bound written into the circuit."""
        views, evidence = self.views.for_sums(self.evidence)
        return self if views is self.views else ConditionedCircuit(views, evidence)

    def sum(self) -> Array:
        return evaluate(self.views.own, self.evidence, keep=False).total

    def possible_pass(self, weighting: Weighting, keep: bool = True) -> Pass:
        """Return an upward pass, or raise `ImpossibleEvidenceError` if there is no solution."""
        result = evaluate(weighting, self.evidence, keep=keep)
        if result.is_zero or (self.bound is not None and self.arithmetic.is_zero(self.total())[0]):
            raise self.impossible()
        return result

    def sums_by_state(self) -> tuple[Variables, PartialSums]:
        result = evaluate(self._weighting or self.views.shares, self.evidence, gradient=True)
        return self.variables, self._partial_sums(result, result.joint, result.top)

    def sums_by_assignment(self, chosen: Sequence[int]) -> PartialSums:
        """Make one pass up and down for each assignment to all of the variables but the last."""
        variables, weighting = self.variables, self._weighting or self.views.shares
        whole = self.possible_pass(weighting)  # fails before the many passes are made
        parts: list[Array] = []
        budget, rounds = current(), math.prod(variables.sizes[v] for v in chosen[:-1])
        for states in itertools.product(*(range(variables.sizes[v]) for v in chosen[:-1])):
            budget.report("joint", len(parts) + 1, rounds)
            evidence = self.evidence.with_observations(dict(zip(chosen, states)))
            result = evaluate(weighting, evidence, gradient=True)
            parts.append(result.joint[variables.slots(chosen[-1])])
        values = weighting.arithmetic.concatenate(parts)
        # Dividing by the parts' own sum keeps rounding from making one larger than the whole.
        total = (
            weighting.arithmetic.sum(values) if whole.arithmetic.values_are_weights else whole.top
        )
        return self._partial_sums(whole, values, total)

    def _partial_sums(self, result: Pass, parts: Array, total: Array) -> PartialSums:
        arithmetic, homomorphisms = result.arithmetic, self.homomorphisms
        are_own = result.weighting.lift is homomorphisms.own.lift
        return PartialSums(
            arithmetic,
            parts,
            total,
            result.is_zero,
            are_own,
            result.rooted,
            arithmetic.in_unit_interval,
        )

    def optimum(self) -> Candidate | None:
        return next(ranking.candidates(self.views, self.evidence), None)

    def marginal_optimum(self, chosen: Sequence[int], sums: Homomorphism) -> Candidate | None:
        bound = self.bound if sums is self.homomorphisms.own else None
        return self._summed_onto(chosen, self.views.weighting(sums), bound).optimum()

    def count_assignments(self, over: Sequence[int] | None, by_value: bool) -> int:
        if over is None:
            return counting.count(self.views, self.evidence, by_value)
        projection = self._projected(over, by_value)
        return projection.count_assignments(None, by_value and projection.must_check_values())

    def counts_by_slot(self) -> list[int]:
        """Return, for each slot, the number of solutions that have its state."""
        self.warn_of_zero_divisors()
        return counting.counts_by_slot(self.views, self.evidence, self.must_check_values())

    def projected(self, shown: Sequence[int]) -> ConditionedCircuit:
        """Return a function of these variables whose solutions are the parts of this one's."""
        self.check_projectable()
        return self._projected(shown, self.must_check_values())

    def _projected(self, shown: Sequence[int], by_value: bool) -> ConditionedCircuit:
        """Return the function on `shown`: its values if `by_value`, and else only its support."""
        if by_value:  # a shown assignment counts if its best completion is within the bound
            return self._summed_onto(shown, self.views.own, self.bound)
        return self._summed_onto(shown, self.views.support, None)

    def _summed_onto(
        self, kept: Sequence[int], weighting: Weighting, bound: Any
    ) -> ConditionedCircuit:
        """Return the weighting under the evidence, summed over all variables but those `kept`."""
        evidence, variables = self.evidence, self.evidence.variables
        draft = Draft.of(weighting, current())
        indicators = indicators_for(weighting, evidence)
        for variable in {*evidence.restricted, *evidence.weighted}:
            draft.multiply_unary(variables.names[variable], indicators[variables.slots(variable)])
        for variable, state in evidence.observed.items():
            draft.fix(variables.names[variable], state)
        if weighting.arithmetic is not weighting.circuit.arithmetic:
            draft.merge_equal()  # in another arithmetic, different nodes can be equal
        staying = set(kept)
        draft.sum_out([name for v, name in enumerate(variables.names) if v not in staying])
        summed = Views(draft.finish(), bound)
        return ConditionedCircuit(summed, summed.evidence(None))
