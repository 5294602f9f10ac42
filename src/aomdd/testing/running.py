"""What the checks share: running a Hypothesis test repeatably, and reporting its failure."""

from __future__ import annotations

import warnings
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any

import numpy as np
from hypothesis import HealthCheck, given, settings
from hypothesis import strategies as st
from hypothesis.errors import Flaky

from aomdd.arithmetic.recording import parts_of
from aomdd.circuit.pseudo_tree import PseudoTree
from aomdd.model.model import Model
from aomdd.semirings.base import Semiring, dtype_of
from aomdd.support.errors import AomddError, AomddWarning
from aomdd.testing.as_code import model_as_code

FAILURES = (AssertionError, AomddError, ArithmeticError, TypeError, ValueError, LookupError)


def tolerance_of(semiring: Semiring) -> float:
    """Return the relative tolerance for comparisons, which allows for the dtype's precision."""
    kinds = [kind for kind in parts_of(dtype_of(semiring)) if kind.kind in "fc"]
    return max(
        1e-7, 100 * semiring.tolerance, *(1000 * float(np.finfo(kind).eps) for kind in kinds)
    )


def run_check(subject: str, check: Callable[[st.DataObject], None], examples: int) -> None:
    """Run `check` as a deterministic Hypothesis test, and name its `subject` if it fails."""
    failures: list[AssertionError] = []

    @settings(
        max_examples=examples,
        derandomize=True,
        database=None,
        deadline=None,
        report_multiple_bugs=False,
        suppress_health_check=list(HealthCheck),
    )
    @given(st.data())
    def test(data: st.DataObject) -> None:
        try:
            check(data)
        except FAILURES as error:
            failures.append(AssertionError(f"{subject}: {error}"))
            raise failures[-1] from error

    with warnings.catch_warnings(), np.errstate(all="ignore"):
        # Warnings about slow operations do not matter for models this small.
        warnings.simplefilter("ignore", AomddWarning)
        try:
            test()
        except Flaky:  # a plugin that makes random choices does not fail every time
            if not failures:
                raise
            raise failures[-1] from None


@contextmanager
def reproducer_on_failure(
    tree: PseudoTree, evidence: dict[str, Any], **models: Model
) -> Iterator[None]:
    """Turn a failure in the block into an `AssertionError` with a program that reproduces it."""
    try:
        yield
    except FAILURES as error:
        code = model_as_code(models, tree, evidence)
        raise AssertionError(f"{error}\n\nTo see it again:\n\n{code}") from error


def require(condition: object, problem: str) -> None:
    """Raise `AssertionError` with this message unless the condition holds."""
    if not condition:
        raise AssertionError(problem)
