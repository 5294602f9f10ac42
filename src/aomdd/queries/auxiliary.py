"""The backend of a diagram whose circuit has auxiliary variables.

A noisy gate or an automaton with many variables is small only as a sum over paths, so the stored
circuit can have several paths for one assignment. Sums are read off it as it is. For the other
needs, the model is compiled again, or the auxiliary variables are summed out of a loaded circuit.
"""

from __future__ import annotations

from collections.abc import Callable, Iterator, Mapping
from dataclasses import replace
from functools import cached_property
from typing import Any, NamedTuple, cast

from aomdd.algebra import operations
from aomdd.algebra.draft import Draft
from aomdd.circuit.provenance import Provenance
from aomdd.circuit.pseudo_tree import PseudoTree, bucket_tree, named_tree
from aomdd.circuit.storage import Circuit
from aomdd.circuit.weighting import Weighting
from aomdd.factorgraph.lowering import Purpose
from aomdd.model.evidence import Evidence, GivenEvidence, as_mapping
from aomdd.model.network import Network, scopes_of
from aomdd.model.variables import State, Variables
from aomdd.queries import ranking
from aomdd.queries.backend import DiagramBackend, Result
from aomdd.queries.conditioned_circuit import ConditionedCircuit
from aomdd.queries.results import Assignments, Best, Marginals, Options, by_slot
from aomdd.queries.shared import TOTAL, inner_total
from aomdd.queries.views import Views
from aomdd.support.budget import Budget, budgeted, current
from aomdd.support.errors import warn

_ADVICE = "more evidence on the variables of the wide gates and automata"


class Origin(NamedTuple):
    """What it takes to compile a diagram's model again, for another need or more evidence."""

    network: Network
    compile: Callable[[Network, Purpose, Mapping[str, Any]], Circuit]
    first: Mapping[str, Any]
    """The evidence that the diagram was compiled with."""
    later: tuple[Mapping[str, Any], ...] = ()
    """The evidence that the diagram has been conditioned on since."""


class _AuxiliaryViews(Views):
    """Views that refuse evidence on an auxiliary variable."""

    def __init__(self, circuit: Circuit, bound: Any, nameable: Variables) -> None:
        super().__init__(circuit, bound)
        self._nameable = nameable

    def evidence(self, given: GivenEvidence) -> Evidence:
        if given is not None:
            self._nameable.indices(given := as_mapping(self._nameable, given))
        return super().evidence(given)


class AuxiliaryBackend(DiagramBackend):
    """A circuit whose last variables are auxiliary. A loaded one has no `origin`."""

    def __init__(self, stored: Circuit, provenance: Provenance, origin: Origin | None) -> None:
        super().__init__(stored, provenance)
        names, states = stored.layout.variables.names, stored.layout.variables.states
        self.variables = Variables(dict(zip(names[: -provenance.auxiliary_count], states)))
        self._origin = origin
        self._sums = _AuxiliaryViews(stored, provenance.bound, self.variables)
        self._kept: dict[Purpose, Views] = {}
        self._last: tuple[dict[str, State], Views] | None = None

    def answer(
        self,
        activity: str,
        need: Purpose,
        evidence: GivenEvidence,
        query: Callable[[ConditionedCircuit], Result],
        advice: str = "",
    ) -> Result:
        with Budget(activity, advice) as budget:
            budget.tick()
            views = self._views_for(need, evidence)
            result = query(ConditionedCircuit(*views.under(evidence)))
            auxiliary = frozenset(views.variables.names[len(self.variables) :])
            return cast("Result", self._without(auxiliary, result))

    def _without(self, auxiliary: frozenset[str], result: Any) -> Any:
        """Return any query's result without the auxiliary variables."""
        variables = self.variables
        match result:
            case Marginals():
                return Marginals(variables, by_slot(result)[: variables.slot_count])
            case Assignments():
                return Assignments(variables, result.indices[:, : len(variables)])
            case Best():
                return replace(result, assignment=self._without(auxiliary, result.assignment))
            case Options():
                return Options(*(self._without(auxiliary, part) for part in vars(result).values()))
            case dict():
                return {key: item for key, item in result.items() if key not in auxiliary}
            case Iterator():
                return (self._without(auxiliary, item) for item in result)
        return result

    def _views_for(self, need: Purpose, evidence: GivenEvidence) -> Views:
        """Return views that suit a need, at least under this evidence."""
        if need == "sums" or (need == "best" and self._sums.arithmetic.idempotent):
            return self._sums
        return self._with_single_paths("count" if need == "count" else "entries", evidence)

    def _with_single_paths(self, need: Purpose, evidence: GivenEvidence = None) -> Views:
        """Return views in which the user's variables determine any auxiliary ones.

        Observed states can make such a circuit far smaller, so they are compiled into it where
        entries are needed. Circuits without them are kept, and so is the last one with them.
        """
        findings, sums, bound = Evidence(self.variables, evidence), self._sums, self._sums.bound
        may_forbid = bound is not None and (findings.weighted or sums.active_bound is not None)
        if (
            may_forbid
            or sums.arithmetic.has_zero_divisors
            or (findings.weighted and not self._origin)
        ):
            need = "entries"
        if found := self._kept.get(need) or self._kept.get("entries"):
            return found
        observed = self._observed(evidence) if need == "entries" else {}
        if (last := self._last) and last[0] == observed:
            return last[1]
        if self._origin:
            network, compile_again, first, later = self._origin
            known = {name: s for given in later for name, s in self._observed(given).items()}
            circuit = compile_again(network, need, {**observed, **known, **first})
            for given in later:
                circuit = _conditioned(circuit, given)
        elif need == "count":
            circuit = self._summed(sums.support)
        else:
            if not sums.arithmetic.idempotent:
                warn("this needs each entry of a wide noisy gate, which can take exponential time")
            source = Views(_conditioned(self.stored, observed)) if observed else sums
            circuit = self._summed(source.own)
        found = Views(circuit, bound if need == "entries" else None)
        if not observed:
            return self._kept.setdefault(need, found)
        self._last = observed, found
        return found

    def _observed(self, evidence: GivenEvidence) -> dict[str, State]:
        """Return the findings that are single states."""
        names, states = self.variables.names, self.variables.states
        found = Evidence(self.variables, evidence).observed
        return {names[variable]: states[variable][state] for variable, state in found.items()}

    def _summed(self, weighting: Weighting) -> Circuit:
        """Return the circuit of a weighting with the auxiliary variables summed out."""
        with Budget("summing over the paths of a factor", _ADVICE) as budget:
            draft = Draft.of(weighting, budget)
            draft.merge_equal()
            draft.sum_out(weighting.circuit.layout.variables.names[len(self.variables) :])
            return draft.finish()

    def arguments(self) -> tuple[Any, ...]:
        return self.stored, self.provenance, self._origin

    def sum_views(self) -> Views:
        return self._sums

    def entry_views(self) -> Views:
        return self._entries

    @cached_property
    def _entries(self) -> Views:
        found = self._with_single_paths("entries")
        if len(found.variables) == len(self.variables):
            return found
        return Views(self._summed(found.own), found.bound)

    def pseudo_tree(self) -> PseudoTree:
        return self._tree

    @cached_property
    def _tree(self) -> PseudoTree:
        names = [name for name in self.stored.layout.tree if name in self.variables.positions]
        if not self._origin:
            return PseudoTree.chain(names)
        parents = bucket_tree(self.variables.indices(names), scopes_of(self._origin.network))
        return named_tree(self.variables.names, parents)

    def is_canonical(self) -> bool:
        return False

    def value(self, assignment: Mapping[str, State]) -> Any:
        findings = Evidence(self.variables, assignment)
        ranking.check_complete(self.variables, findings.observed, self.stored.layout.fixed)
        arithmetic, total = self.answer(TOTAL, "sums", assignment, inner_total)
        return arithmetic.decode(total)[0]

    def conditioned(self, evidence: GivenEvidence) -> AuxiliaryBackend:
        given = Evidence(self.variables, evidence).by_name()
        origin = self._origin and self._origin._replace(later=(*self._origin.later, given))
        provenance = replace(self.provenance, fully_reduced=True, statistics=None)
        return AuxiliaryBackend(_conditioned(self.stored, given), provenance, origin)


@budgeted("conditioning")
def _conditioned(circuit: Circuit, given: Mapping[str, Any]) -> Circuit:
    return operations.condition(circuit, Evidence(circuit.layout.variables, given), current())
