"""Pair the answer to every query that a semiring supports with the answer by enumeration."""

from __future__ import annotations

import math
import operator
from collections import defaultdict
from collections.abc import Callable, Iterator
from functools import reduce
from itertools import combinations_with_replacement, product
from typing import Any

from aomdd.batches.result import Batch
from aomdd.diagram import Diagram, views_of
from aomdd.manager import Manager
from aomdd.model.factor import entry_at
from aomdd.model.model import Model
from aomdd.model.variables import Assignment
from aomdd.semirings.base import Semiring, defines
from aomdd.solver import Solver
from aomdd.support import jit
from aomdd.testing.reference import BruteForce, close, entry_value, to_python

Comparison = tuple[str, Any, Any]
"""The name of a query, the answer under test, and the answer by brute force."""
Rows = list[tuple[Assignment, Any]]
"""The solutions that agree with the evidence, each with its value."""


def comparisons(
    diagram: Diagram, reference: BruteForce, evidence: dict[str, Any]
) -> Iterator[Comparison]:
    """Yield a comparison with brute force for each query that the diagram supports."""
    for at, value in reference.values():
        yield f"value({at})", diagram.value(at), value
    yield "batch", _batch(diagram, evidence, "total").total[0], reference.total(evidence)
    derivatives = diagram.derivatives(evidence)
    for name, sums in reference.totals_by_state(evidence).items():
        for state, part in sums.items() if name not in evidence else ():
            yield f"derivatives[{name}][{state}]", derivatives[name][state], part
    yield from _common_comparisons(diagram, reference, evidence, _weights(diagram))


def solver_comparisons(
    model: Model, solver: Solver, reference: BruteForce, evidence: dict[str, Any]
) -> Iterator[Comparison]:
    """Yield a comparison with brute force for each query that the solver supports."""
    semiring, weights = solver.semiring, []
    for factor in model.factors:
        for states in product(*(model.variables[name] for name in factor.scope)):
            entry = entry_at(factor, model.variables, dict(zip(factor.scope, states)))
            weights.append(entry_value(semiring, entry))
    for query, found, expected in _common_comparisons(solver, reference, evidence, weights):
        yield f"Solver's {query}", found, expected


def manager_comparisons(
    model: Model, diagram: Diagram, reference: BruteForce
) -> Iterator[Comparison]:
    """Yield comparisons with brute force for functions that a manager builds from the factors."""
    semiring = diagram.semiring
    manager = Manager(model.variables, semiring)
    factors = [manager.factor(factor) for factor in model.factors]
    whole = reduce(operator.mul, factors, manager.one)
    built, total = whole.to_diagram(), whole.sum_out(model.variables).to_diagram()
    with_one = (whole + manager.one).to_diagram()
    for at, value in reference.values():
        yield f"a manager's product at {at}", built.value(at), value
        expected = to_python(semiring.add(value, semiring.one))
        if not close(expected, semiring.zero):  # rounding decides what is left of such a sum
            yield f"a manager's sum with one at {at}", with_one.value(at), expected
    at = {name: states[0] for name, states in model.variables.items()}
    yield "a manager's sum over all variables", total.value(at), reference.total()
    if diagram.is_canonical and views_of(diagram).arithmetic.exact:
        yield "== for a manager's product", whole == manager.from_diagram(diagram), True


def _common_comparisons(
    source: Diagram | Solver, reference: BruteForce, evidence: dict[str, Any], weights: list[Any]
) -> Iterator[Comparison]:
    """Yield the comparisons of the queries that the semiring and the values allow.

    `weights` are the values that `source` multiplies: a diagram's weights or a model's entries.
    They decide whether ranking and probabilities are defined.
    """
    semiring, names = source.semiring, list(source.variables)
    rows = [(at, value) for at, value in reference.values(evidence) if value != semiring.zero]
    total = reference.total(evidence)
    yield "total", source.total(evidence), total
    if any(close(value, semiring.zero) for _, value in rows):
        return  # Rounding decides whether such values count as zero.
    yield from _solutions(source, evidence, rows)
    if not rows or not names or close(total, semiring.zero):
        return
    to_weight = _real_weight_function(semiring)
    if to_weight and close(to_weight(total), 0.0):
        return
    yield from _marginals(source, evidence, rows, to_weight)
    values = {semiring.one, *(value for _, value in rows)}
    are_weights = (
        to_weight
        and min(map(to_weight, values)) > 0
        and min(map(to_weight, weights), default=0) >= 0
    )
    if _is_idempotent(semiring):
        pairs = combinations_with_replacement({*values, *weights}, 2)
        if all(to_python(semiring.add(*pair)) in pair for pair in pairs):
            yield from _ranking(
                source, evidence, rows, lambda a, b: to_python(semiring.add(a, b)), to_python
            )
    elif to_weight and are_weights:
        yield from _ranking(
            source, evidence, rows, lambda a, b: max(a, b, key=to_weight), to_weight
        )
        yield "log10_total", source.log10_total(evidence), math.log10(to_weight(total))
    if to_weight and are_weights and isinstance(source, Diagram):
        yield from _probabilities(source, evidence, [(at, to_weight(value)) for at, value in rows])


def _batch(diagram: Diagram, evidence: dict[str, Any], query: str) -> Batch:
    """Run a batch query on one row of evidence, without compiling kernels for the semiring."""
    # Batch kernels are slow to compile, and use the same operations as the other kernels.
    with jit.for_plugins("never"):
        return diagram.batch([evidence], query)


def _is_idempotent(semiring: Semiring) -> bool:
    return bool(semiring.add(semiring.one, semiring.one) == semiring.one)


def _real_weight_function(semiring: Semiring) -> Callable[[Any], float] | None:
    """Return a function from the semiring's values to real weights, or None if there is none."""
    if defines(semiring, "to_real"):
        return lambda value: float(semiring.to_real(to_python(value)))
    if defines(semiring, "to_log"):
        return lambda value: (
            0.0 if value == semiring.zero else math.exp(semiring.to_log(to_python(value)))
        )
    return None


def _weights(diagram: Diagram) -> list[Any]:
    """Return the diagram's root weight and the weights of all its arcs."""
    graph = diagram.to_networkx()
    weights = [graph.graph["weight"], *(weight for *_, weight in graph.edges(data="weight"))]
    return [to_python(weight) for weight in weights if weight is not None]


def _solutions(
    source: Diagram | Solver, evidence: dict[str, Any], rows: Rows
) -> Iterator[Comparison]:
    """Yield the comparisons of solution counts and, for a diagram, those of `_listings`."""
    semiring, names = source.semiring, list(source.variables)
    yield "count", source.count(evidence), len(rows)
    if defines(semiring, "divide") or not semiring.zero_divisors:
        parts = {tuple(at[name] for name in names[:2]) for at, _ in rows}
        yield "the projected count", source.count(evidence, over=names[:2]), len(parts)
    if isinstance(source, Diagram):
        yield from _listings(source, evidence, rows)


def _listings(diagram: Diagram, evidence: dict[str, Any], rows: Rows) -> Iterator[Comparison]:
    """Yield the comparisons of `solutions`, `conflict`, `counts` and `options`."""
    found = sorted(tuple(at.values()) for at in diagram.solutions(evidence))
    yield "solutions", found, sorted(tuple(at.values()) for at, _ in rows)
    yield "conflict is None", diagram.conflict(evidence) is None, bool(rows)
    counts = diagram.counts(evidence)
    for name, states in diagram.variables.items():
        expected = {state: sum(at[name] == state for at, _ in rows) for state in states}
        yield f"counts[{name}]", counts[name], expected
        if rows:
            yield (
                "options",
                diagram.options(evidence).possible[name],
                tuple(filter(expected.get, states)),
            )


def _marginals(
    source: Diagram | Solver,
    evidence: dict[str, Any],
    rows: Rows,
    to_weight: Callable[[Any], float] | None,
) -> Iterator[Comparison]:
    """Yield the comparisons of all marginals, and of the joint of the first two variables."""
    semiring, names = source.semiring, list(source.variables)
    is_field = defines(semiring, "divide") and not defines(semiring, "common_factor")

    def share(kept: Callable[[Assignment], bool]) -> Any:
        if to_weight and (_is_idempotent(semiring) or not is_field):
            return sum(to_weight(v) for at, v in rows if kept(at)) / sum(
                to_weight(v) for _, v in rows
            )
        part = to_python(reduce(semiring.add, (v for at, v in rows if kept(at)), semiring.zero))
        return (
            to_python(semiring.divide(part, reduce(semiring.add, (v for _, v in rows))))
            if is_field
            else part
        )

    marginals = source.marginals(evidence)
    batch = _batch(source, evidence, "marginals").marginals if isinstance(source, Diagram) else None
    for name, states in source.variables.items():
        for index, state in enumerate(states):
            expected = share(lambda at: at[name] == state)  # noqa: B023
            yield f"marginals[{name}][{state}]", marginals[name][state], expected
            if batch:
                yield f"a batch's marginals[{name}][{state}]", batch[name][0, index], expected
    for states, found in source.joint(names[:2], evidence).items():
        yield f"joint[{states}]", found, share(lambda at: tuple(at.values())[:2] == states)  # noqa: B023


def _ranking(
    source: Diagram | Solver,
    evidence: dict[str, Any],
    rows: Rows,
    better: Callable[[Any, Any], Any],
    key: Callable[[Any], Any],
) -> Iterator[Comparison]:
    """Yield the comparisons of the queries that optimise.

    `better` returns the better of two values. Values that tie may differ in other ways, so they are
    compared by `key`.
    """
    semiring, best = source.semiring, source.best(evidence)
    expected = key(reduce(better, (value for _, value in rows)))
    yield "best", key(best.value), expected
    found = next((value for at, value in rows if at == best.assignment), semiring.zero)
    yield "the value of best's assignment", key(found), expected
    if not (_is_idempotent(semiring) and _real_weight_function(semiring)):
        name, sums = next(iter(source.variables)), defaultdict[Any, Any](lambda: semiring.zero)
        for at, value in rows:
            sums[at[name]] = to_python(semiring.add(sums[at[name]], value))
        best, expected = source.marginal_map([name], evidence), key(reduce(better, sums.values()))
        yield "marginal_map", key(best.value), expected
        yield "the value of marginal_map's state", key(sums[best.assignment[name]]), expected
    if isinstance(source, Diagram):
        yield from _diagram_rankings(source, evidence, rows, better, key)


def _diagram_rankings(
    diagram: Diagram,
    evidence: dict[str, Any],
    rows: Rows,
    better: Callable[[Any, Any], Any],
    key: Callable[[Any], Any],
) -> Iterator[Comparison]:
    """Yield the comparisons of a batch's best value, `top` and `max_marginals`."""
    semiring, left = diagram.semiring, [value for _, value in rows]
    yield (
        "a batch's best value",
        key(_batch(diagram, evidence, "best").best_value[0]),
        key(reduce(better, left)),
    )
    for best in diagram.top(3, evidence):
        left.remove(expected := reduce(better, left))
        yield "top", key(best.value), key(expected)
        yield "the value of top's assignment", key(diagram.value(best.assignment)), key(expected)
    for name, found in diagram.max_marginals(evidence).items():
        for state, value in found.items():
            having = [v for at, v in rows if at[name] == state]
            yield (
                f"max_marginals[{name}][{state}]",
                key(value),
                key(reduce(better, having, semiring.zero)),
            )


def _probabilities(diagram: Diagram, evidence: dict[str, Any], rows: Rows) -> Iterator[Comparison]:
    """Yield the comparisons of `entropy`, `expected_cost` and `sample`, given real weights."""
    whole = sum(weight for _, weight in rows)
    entropy = -sum(weight / whole * math.log(weight / whole) for _, weight in rows)
    yield "entropy", diagram.entropy(evidence), entropy
    name, state = next(iter(rows[0][0].items()))
    mean = sum(weight for at, weight in rows if at[name] == state) / whole
    yield "expected_cost", float(diagram.expected_cost({name: {state: 1}}, evidence)), mean
    solutions = [at for at, _ in rows]
    yield (
        "samples are solutions",
        all(at in solutions for at in diagram.sample(5, evidence, 0)),
        True,
    )
