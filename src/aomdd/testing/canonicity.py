"""Check on a user's own model that equivalent models compile to one diagram."""

from __future__ import annotations

import math
import warnings
from collections.abc import Iterable
from dataclasses import replace
from functools import partial
from random import Random

from aomdd.compiling import METHODS, compile
from aomdd.diagram import Diagram, views_of
from aomdd.extensions.registry import registry, resolve
from aomdd.factorgraph.encode import nonzero_entries, with_entries
from aomdd.model.influence import InfluenceDiagram
from aomdd.model.model import Model, model_of, network_of
from aomdd.semirings.base import Semiring
from aomdd.support.errors import AomddError, AomddWarning, BudgetError, EntryError, counted
from aomdd.testing.reference import close, entry_value
from aomdd.testing.rewriting import ListedFactor, rewritten
from aomdd.testing.running import FAILURES, require, tolerance_of

_LARGEST_REWRITTEN_TABLE = 1 << 12
_MOST_STEPS = 500
# Weights that are about one tolerance apart merge or not by chance, in a large diagram of floats.
_MOST_ROUNDED_SHARE = 0.01


def check_canonicity(
    model: Model, semirings: Iterable[str | Semiring] | None = None, *, seed: int = 0
) -> dict[str, str]:
    """Check that a model's diagram depends only on its function and its pseudo tree.

    In each semiring, the factors are split, merged, reweighted and shuffled. Both methods of
    `compile` must then give the diagram that the original gives. The model can be as large as any
    that compiles. Its cost bound and any projection are left out.

    Parameters
    ----------
    model : Model
        The model to check.
    semirings : iterable of str or Semiring, optional
        The semirings to try. By default they are all that are registered and accept the entries.
    seed : int, default 0
        The seed of the random rewriting.

    Returns
    -------
    dict of str to str
        For each semiring that was tried, by name, a sentence that says what was found.

    Raises
    ------
    AssertionError
        If the check fails in some semiring. The message has a line for each semiring.
    AomddError
        If a semiring that was asked for does not accept the model's entries.

    Examples
    --------
    >>> import aomdd.testing
    >>> aomdd.testing.check_canonicity(aomdd.read("examples/boiler.bif"), ["rational"])
    {'rational': 'identical diagrams of 22 meta-nodes'}
    """
    network_of(model)
    if isinstance(model, InfluenceDiagram):
        raise AomddError("an influence diagram has no diagram of its own to check")
    if isinstance(semirings, str | Semiring):
        semirings = [semirings]
    chosen = registry().offers["semiring"] if semirings is None else semirings
    plain, report = Model(model.variables, model.factors, model.semiring), dict[str, str]()
    has_failed = False
    for semiring in [resolve("semiring", each) for each in chosen]:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", AomddWarning)
            try:
                diagram = compile(plain, semiring)
            except EntryError:
                if semirings is None:
                    continue
                raise
            try:
                report[semiring.name] = _compared(diagram, plain, Random(seed))
            except BudgetError:
                raise
            except FAILURES as error:
                report[semiring.name], has_failed = f"FAILED: {error}", True
    require(not has_failed, "\n".join(f"{name}: {found}" for name, found in report.items()))
    return report


def _compared(diagram: Diagram, model: Model, generator: Random) -> str:
    """Compare a model's diagram with those of other methods and factors, and say how they agree."""
    semiring, tree = diagram.semiring, diagram.pseudo_tree
    other = _rewritten_model(model, semiring, generator)
    variants = {"method='apply'": (model, "apply")}
    variants |= {f"rewritten factors and method={m!r}": (other, m) for m in METHODS}
    is_exact = True
    for variant, (source, method) in variants.items():
        found = compile(source, semiring, method=method, pseudo_tree=tree)
        try:
            if diagram.is_canonical:
                is_exact &= check_same(diagram, found, _MOST_ROUNDED_SHARE)
            else:
                _check_sums(diagram, found)
        except AssertionError as error:
            raise AssertionError(f"with {variant}, {error}") from None
    size = counted(diagram.node_count, "meta-node")
    if not diagram.is_canonical:
        return f"no canonical form, but equal totals and derivatives in diagrams of {size}"
    return f"{'identical diagrams' if is_exact else 'the same diagram up to rounding,'} of {size}"


def _rewritten_model(model: Model, semiring: Semiring, generator: Random) -> Model:
    """Return the model in a semiring, with its small factors rewritten."""
    network, variables = network_of(model), model.variables
    own = resolve("semiring", model.semiring)
    if own is not semiring and bool in (type(own.one), type(semiring.one)):
        # As in `compile`, only the zeros carry over to or from truth values.
        parts = (nonzero_entries(part, own) for f in network.factors for part in f.entries())
        model = model_of(replace(network, factors=with_entries(network.factors, parts)))
    value_of = partial(entry_value, semiring)
    tables, others = [], []
    for factor, indexed in zip(model.factors, network_of(model).factors):
        size = math.prod(len(variables[name]) for name in factor.scope)
        # A factor that splits into parts need not lie on one path of the tree, as a table must.
        if size <= _LARGEST_REWRITTEN_TABLE and len(indexed.parts()) == 1:
            tables.append(ListedFactor.of(factor, variables, value_of))
        else:
            others.append(factor)
    weights = [value for table in tables for value in table.values.values()]
    steps = min(2 * len(tables), _MOST_STEPS)
    factors = rewritten(
        tables, variables, semiring, steps, generator, lambda: generator.choice(weights)
    )
    return Model(variables, [*others, *factors], semiring)


def check_same(diagram: Diagram, other: Diagram, most_share: float = 0.0) -> bool:
    """Check that the diagrams of two equivalent models are equivalent, and equal if canonical.

    If their values are rounded, the numbers of nodes may differ by `most_share`. Return True if
    their values are exact.
    """
    require(diagram.equivalent(other), "an equivalent model gives a diagram that is not equivalent")
    first, second = views_of(diagram).circuit, views_of(other).circuit
    is_exact = first.arithmetic.exact and second.arithmetic.exact
    if diagram.is_canonical:
        a, b = diagram.node_count, other.node_count
        allowed = 0 if is_exact else most_share * a
        require(abs(a - b) <= allowed, f"equivalent models give {a} and {b} nodes")
        if is_exact:
            require(first.is_identical(second), "equivalent models give different diagrams")
    return is_exact


def _check_sums(diagram: Diagram, other: Diagram) -> None:
    """Compare two diagrams in linear time, which `equivalent` may not take without division."""
    tolerance = tolerance_of(diagram.semiring)
    require(close(diagram.total(), other.total(), tolerance), "the totals differ")
    found = other.derivatives()
    for name, by_state in diagram.derivatives().items():
        agree = all(close(v, found[name][state], tolerance) for state, v in by_state.items())
        require(agree, f"the derivatives by {name!r} differ")
