"""The questions that `--ask` takes, and the table `QUESTIONS` that describes them.

Each question has a function of its name, which returns an `Answer` for both JSON and text.
"""

from __future__ import annotations

import math
import sys
from collections.abc import Callable, Iterable, Iterator, Mapping
from functools import partial
from itertools import chain, islice
from numbers import Real
from typing import Any, NamedTuple

import numpy as np

import aomdd
from aomdd.cli.context import QueryContext
from aomdd.cli.display import (
    by_state,
    denoised,
    denoised_logarithm,
    digits,
    in_line,
    number,
    printable,
    table,
)
from aomdd.cli.findings import names_in, states_in
from aomdd.cli.job import Job
from aomdd.diagram import diagram_backend, ranked, views_of
from aomdd.extensions.registry import resolve
from aomdd.model.model import network_of
from aomdd.model.variables import Variables
from aomdd.queries import configuration
from aomdd.queries.conditioned_circuit import ConditionedCircuit
from aomdd.queries.results import Best, Marginals
from aomdd.semirings.costs import holds_costs
from aomdd.support.budget import budgeted
from aomdd.support.errors import AomddError, ImpossibleEvidenceError, check_count, warn

_ROWS_PER_PAGE = 1000
_SAMPLED_STATES_AT_ONCE = 1 << 24


class Answer(NamedTuple):
    """The answer to one question, as data for JSON and as a function that makes lines of text."""

    data: dict[str, Any]
    lines: Callable[[], Iterable[str]]
    """Use either this or `data`, because for a long listing they share one iterator."""


class Question(NamedTuple):
    """One name that `--ask` takes, with all that the command knows about it."""

    summary: str
    """The line that `--help` shows."""
    answer: Callable[[QueryContext], Answer]
    needs_names: bool = False
    """Whether it needs variables from `--over` or `--query-file`."""
    needs_weights: bool = False
    """Whether it has no meaning for a cost network."""
    keeps_evidence_open: bool = False
    """Whether the evidence must stay out of the compiled diagram."""
    names_on_top: bool = False
    """Whether the `--over` variables should be compiled above all others."""
    flags: tuple[str, ...] = ()
    """The flags that it uses, of those that most questions do not."""
    solver_turn: int | None = None
    """Its place in the order in which a solver answers, or None if it needs a diagram."""
    bounds: tuple[str, str] | None = None
    """For `--bounds`, the kind that `Solver.bounds` takes and what the output calls it."""
    batch: str | None = None
    """The query of `Diagram.batch` that answers it for a table of cases."""
    in_uai: bool = False
    """Whether the UAI result format can hold its answer."""


@budgeted("computing the total")
def _pr(context: QueryContext) -> Answer:
    """Answer with the total, and with its logarithm and sign where it is a weight."""
    own, inner = context.total()
    total = own.decode(inner)[0]
    data: dict[str, Any] = {"total": total}
    is_weight = isinstance(total, Real) and own.semiring.one == 1
    if own.is_real or is_weight:
        data["log10_pr"] = denoised_logarithm(float(own.log10(inner, signed=True)[0]))
    if is_weight:
        data["total"] = denoised(total)
        if total < 0 or (isinstance(total, float) and math.copysign(1, total) < 0):
            data["sign"] = -1
    logarithm = data.get("log10_pr")
    note = (
        ""
        if logarithm is None or "sign" in data
        else f"  (log10 {round(logarithm, 12) + 0.0:.10g})"
    )
    return Answer(
        data, lambda: [f"Total: {context.text(total, logarithm if is_weight else None)}{note}"]
    )


def _mar(context: QueryContext) -> Answer:
    values = _mapped(context.probability, context.marginals())
    as_floats = _mapped(lambda p: denoised(float(p)) if isinstance(p, Real) else p, values)

    def lines() -> list[str]:
        return ["Marginals:", *by_state(_mapped(context.share_for_table, values), True)]

    return Answer({"marginals": as_floats}, lines)


def _mapped(
    function: Callable[[Any], Any], values: Mapping[str, Mapping[Any, Any]]
) -> dict[str, dict[Any, Any]]:
    """Return the results of a function for the value of each state of each variable."""
    return {name: {s: function(v) for s, v in states.items()} for name, states in values.items()}


def _assigned(context: QueryContext, title: str, best: Best) -> Callable[[], list[str]]:
    """Return a function that makes the lines for an assignment and its value."""
    return lambda: [
        f"{title}: {context.text(best.value, best.log10_value)}",
        *table(best.assignment.items()),
    ]


def _mpe(context: QueryContext) -> Answer:
    best = context.source.best(context.evidence)
    data = {"log10_mpe": denoised_logarithm(best.log10_value), "assignment": best.assignment}
    return Answer(data, _assigned(context, "Most probable explanation", best))


def _opt(context: QueryContext) -> Answer:
    try:
        best = context.source.best(context.evidence)
    except ImpossibleEvidenceError:
        return Answer({"optimum": None, "assignment": None}, lambda: ["Optimum: none; infeasible"])
    return Answer(
        {"optimum": best.value, "assignment": best.assignment}, _assigned(context, "Optimum", best)
    )


def _mmap(context: QueryContext) -> Answer:
    best = context.source.marginal_map(context.chosen, context.evidence)
    assignment = {name: best.assignment[name] for name in context.chosen}
    data = {"log10_mmap": denoised_logarithm(best.log10_value), "assignment": assignment}
    return Answer(data, _assigned(context, "Marginal MAP", best))


def _count(context: QueryContext) -> Answer:
    count = digits(context.source.count(context.evidence))
    return Answer({"count": count}, lambda: [f"Solutions: {count}"])


def _projected(context: QueryContext) -> Answer:
    count = digits(context.source.count(context.evidence, over=context.chosen))
    return Answer(
        {"projected_count": count}, lambda: [f"Distinct on the chosen variables: {count}"]
    )


def _counts(context: QueryContext) -> Answer:
    counts = context.selected(context.diagram.counts(context.evidence))
    data = {
        name: {state: digits(n) for state, n in states.items()} for name, states in counts.items()
    }
    return Answer({"counts": data}, lambda: ["Solutions by state:", *by_state(data)])


def _per_state(
    key: str, title: str, query: Callable[..., Marginals]
) -> Callable[[QueryContext], Answer]:
    """Return the function for a question whose answer is a value for each state."""

    def answer(context: QueryContext) -> Answer:
        values = _mapped(context.shown, context.selected(query(context.diagram, context.evidence)))
        return Answer(
            {key: values}, lambda: [f"{title}:", *by_state(_mapped(context.text, values))]
        )

    return answer


def _joint(context: QueryContext) -> Answer:
    shares = context.source.joint(context.chosen, context.evidence)
    joint = {states: context.probability(share) for states, share in shares.items()}
    data = [
        {"assignment": dict(zip(context.chosen, key)), "value": denoised(p)}
        for key, p in joint.items()
    ]
    cells = map(number, map(context.share_for_table, joint.values()))
    rows = [(*context.chosen, ""), *((*states, cell) for states, cell in zip(joint, cells))]
    return Answer({"joint": data}, lambda: ["Joint marginal:", *table(rows)])


def _top(context: QueryContext) -> Answer:
    limit = min(check_count(context.job.options.k, "k"), sys.maxsize)
    found = islice(ranked(diagram_backend(context.diagram), context.evidence), limit)

    def as_data(best: Best) -> dict[str, Any]:
        logarithm = denoised_logarithm(best.log10_value)
        return vars(best) | {"value": context.shown(best.value), "log10_value": logarithm}

    def lines() -> Iterator[str]:
        yield "Best first:"
        while page := list(islice(found, _ROWS_PER_PAGE)):
            yield from table(
                (context.text(b.value, b.log10_value), in_line(b.assignment)) for b in page
            )

    return Answer({"top": map(as_data, found)}, lines)


def _listed(key: str, assignments: Iterator[Mapping[str, Any]]) -> Answer:
    """Return the answer that lists these assignments lazily, one on each line."""
    lines = chain([f"{key.capitalize()}:"], (f"  {in_line(a)}" for a in assignments))
    return Answer({key: assignments}, lambda: lines)


def _sample(context: QueryContext) -> Answer:
    """Answer with samples, which are drawn a block at a time to limit the memory."""
    count, seed = check_count(context.job.options.k, "-k"), context.job.options.seed
    generator = np.random.default_rng(None if seed is None else check_count(seed, "the seed"))
    length = max(_SAMPLED_STATES_AT_ONCE // max(len(context.diagram.variables), 256), 1)
    parts = (
        context.diagram.sample(min(length, count - start), context.evidence, generator)
        for start in range(0, count or 1, length)
    )
    first = next(parts)  # at once, so that an error comes before any output
    return _listed("samples", map(context.selected, chain(first, chain.from_iterable(parts))))


def _solutions(context: QueryContext) -> Answer:
    limit = min(check_count(context.job.options.k, "-k"), sys.maxsize)
    if context.job.chosen is None:
        found = context.diagram.solutions(context.evidence)
    else:
        function = ConditionedCircuit(*views_of(context.diagram).under(context.evidence))
        found = configuration.solutions(
            function.projected(function.variables.indices(context.chosen))
        )
    return _listed("solutions", map(context.selected, islice(found, limit)))


def _entropy(context: QueryContext) -> Answer:
    nats = context.diagram.entropy(context.evidence)
    return Answer(
        {"entropy": nats}, lambda: [f"Entropy: {nats:.10g} nats, {nats / math.log(2):.10g} bits"]
    )


def _name_of(variables: Variables, text: str) -> str:
    """Return the variable in a `--target`, which also has a state if sensitivity is asked too."""
    has_state = "=" in text and variables.find_typed(text) is None
    return next(iter(states_in(variables, [text]))) if has_state else text


def _information(context: QueryContext) -> Answer:
    variables = context.job.variables
    target = list(
        dict.fromkeys(
            names_in(variables, map(partial(_name_of, variables), context.job.options.target))
        )
    )
    if len(target) != 1:
        raise AomddError("information needs one variable, as --target NAME")
    found, chosen = context.diagram.information(target[0], context.evidence), context.job.chosen
    nats = {
        name: denoised(value) for name, value in found.items() if chosen is None or name in chosen
    }
    title = f"Mutual information with {printable(target[0])}, in nats:"
    return Answer(
        {"information": nats}, lambda: [title, *table((n, number(v)) for n, v in nats.items())]
    )


def sensitivity(job: Job) -> Answer:
    """Answer with the table entries that move the target's posterior most. It needs no diagram."""
    model, target = (
        job.require_model("--ask sensitivity"),
        states_in(job.variables, job.options.target),
    )
    if not target:
        raise AomddError("sensitivity needs a state, as --target NAME=STATE")
    template = aomdd.Template(model, job.semiring, **job.ordering)
    found = template.sensitivity(model, target, job.evidence, check_count(job.options.k, "-k"))
    data = [vars(item) | {"derivative": denoised(item.derivative)} for item in found]
    rows = [(number(i.derivative), number(i.entry), i.factor, in_line(i.states)) for i in found]
    lines = [
        f"Derivatives of P({in_line(target)}):",
        *table([("derivative", "entry", "factor", "at"), *rows]),
    ]
    return Answer({"sensitivity": data}, lambda: lines)


def _cost(context: QueryContext) -> Answer:
    path = context.job.options.costs
    costs = aomdd.read(path)
    if not holds_costs(resolve("semiring", costs.semiring)):
        warn(f"{path} is no cost network; its entries are added up as costs all the same")
    mean = denoised(context.diagram.expected_cost(costs, context.evidence))
    return Answer({"expected_cost": mean}, lambda: [f"Expected cost: {number(mean)}"])


def _options(context: QueryContext) -> Answer:
    options = context.diagram.options(context.evidence)

    def lines() -> list[str]:
        rows = []
        for name, states in context.selected(options.possible).items():
            dead = (
                "dead: " + ", ".join(map(str, options.dead[name])) if name in options.dead else ""
            )
            status = "forced" if name in options.forced else "open" if states[1:] else "chosen"
            rows.append((name, status, ", ".join(map(str, states)), dead))
        return ["Options:", *table(rows)]

    chosen = set(context.selected(options.possible))
    data = {
        key: {name: states for name, states in found.items() if name in chosen}
        for key, found in vars(options).items()
    }
    return Answer(data, lines)


def _conflict(context: QueryContext) -> Answer:
    """Answer with the conflicting evidence, or with factors if the model itself has no solution."""
    conflict = context.diagram.conflict(context.evidence)
    if conflict is None:
        return Answer({"conflict": None}, lambda: ["Conflict: none"])
    if not conflict:
        return _conflicting_factors(context.job)
    listed = {n: sorted(s, key=str) if isinstance(s, set) else s for n, s in conflict.items()}
    return Answer({"conflict": listed}, lambda: [f"Conflict: {in_line(listed)}"])


def _conflicting_factors(job: Job) -> Answer:
    """Answer with a minimal set of factors that leave the model without a solution."""
    title = "Conflict: the model has no solution"
    if job.model is None:
        return Answer({"conflict": {}}, lambda: [f"{title}; only its own file can show why"])
    network, solver = network_of(job.model), aomdd.Solver(job.model, job.semiring)
    found = [
        {"factor": n, "scope": factor.scope, "text": network.factors[n].describe(network.variables)}
        for n, factor in (solver.conflict() or {}).items()
    ]
    within = "" if network.bound is None else f" within its bound of {network.bound}"
    lines = [f"{title}{within}, by these factors alone:"]
    lines += table((f"factor {each['factor']}", each["text"]) for each in found)
    return Answer({"conflict": {}, "constraints": found}, lambda: lines)


def decision(job: Job) -> Answer:
    """Answer with an influence diagram's maximum expected utility and its optimal policy."""
    model = job.require_model("--ask meu")
    assert isinstance(model, aomdd.InfluenceDiagram)
    strategy = aomdd.decide(model, job.evidence, method=job.options.method, **job.ordering)
    policy = {
        name: [{"when": dict(zip(p.given, states)), "choose": c} for states, c in p.rules.items()]
        for name, p in strategy.policy.items()
    }
    rules = [
        f"  {printable(line)}" for p in strategy.policy.values() for line in str(p).split("\n")
    ]
    title = f"Maximum expected utility: {number(strategy.meu)}"
    return Answer({"meu": strategy.meu, "policy": policy}, lambda: [title, *rules])


# A solver takes the marginals first, because they give the total too.
QUESTIONS = {
    "pr": Question(
        "the total: probability of evidence, partition function, weighted count",
        _pr,
        needs_weights=True,
        solver_turn=2,
        bounds=("total", "the total"),
        batch="total",
        in_uai=True,
    ),
    "mar": Question(
        "every variable's marginal",
        _mar,
        needs_weights=True,
        solver_turn=1,
        batch="marginals",
        in_uai=True,
    ),
    "mpe": Question(
        "the most probable explanation",
        _mpe,
        needs_weights=True,
        solver_turn=4,
        bounds=("best", "the most probable explanation"),
        batch="best",
        in_uai=True,
    ),
    "opt": Question(
        "the optimum of a cost network",
        _opt,
        solver_turn=5,
        bounds=("best", "the optimum"),
        batch="best",
    ),
    "count": Question(
        "the exact number of solutions",
        _count,
        solver_turn=7,
        bounds=("count", "the number of solutions"),
    ),
    "mmap": Question(
        "marginal MAP of the --over variables",
        _mmap,
        needs_names=True,
        needs_weights=True,
        names_on_top=True,
        solver_turn=6,
        in_uai=True,
    ),
    "meu": Question(
        "an influence diagram's maximum expected utility and policy",
        lambda context: decision(context.job),
    ),
    "joint": Question(
        "the joint marginal of the --over variables",
        _joint,
        needs_names=True,
        needs_weights=True,
        solver_turn=3,
    ),
    "top": Question("the -k best assignments", _top, flags=("-k",)),
    "maxmar": Question(
        "the best value with each state: max-marginals, cheapest completions",
        _per_state("max_marginals", "Best value by state", aomdd.Diagram.max_marginals),
    ),
    "sample": Question("-k exact samples", _sample, flags=("-k",)),
    "entropy": Question("the entropy of the posterior", _entropy),
    "information": Question(
        "how much each unobserved variable tells about the --target",
        _information,
        flags=("--target",),
    ),
    "sensitivity": Question(
        "the -k table entries that move the posterior of the --target state most",
        lambda context: sensitivity(context.job),
        needs_weights=True,
        flags=("--target", "-k"),
    ),
    "cost": Question("the expected value of the --costs", _cost, flags=("--costs",)),
    "derivatives": Question(
        "the derivative of the total by each state's weight",
        _per_state("derivatives", "Derivatives", aomdd.Diagram.derivatives),
        keeps_evidence_open=True,
    ),
    "solutions": Question("the first -k solutions", _solutions, names_on_top=True, flags=("-k",)),
    "counts": Question("the number of solutions with each state", _counts),
    "projected": Question(
        "how many distinct solutions the --over variables have",
        _projected,
        needs_names=True,
        names_on_top=True,
        solver_turn=8,
    ),
    "options": Question("the possible, forced and dead states", _options),
    "conflict": Question(
        "a minimal part of the evidence, or else of the factors, that is impossible",
        _conflict,
        keeps_evidence_open=True,
    ),
}

WITHOUT_DIAGRAM = [name for name, question in QUESTIONS.items() if question.solver_turn]
WITH_BOUNDS = [name for name, question in QUESTIONS.items() if question.bounds]
FOR_CASES = [name for name, question in QUESTIONS.items() if question.batch]
IN_UAI = [name for name, question in QUESTIONS.items() if question.in_uai]


def in_words(names: list[str], conjunction: str) -> str:
    """Return several names as a phrase, such as "pr, mar and mpe"."""
    return f"{', '.join(names[:-1])} {conjunction} {names[-1]}"
