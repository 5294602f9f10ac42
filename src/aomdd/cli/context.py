"""The context in which the questions of `--ask` are answered, by a diagram or by a solver."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import aomdd
from aomdd.arithmetic.base import Arithmetic
from aomdd.arithmetic.choice import arithmetic_for
from aomdd.arithmetic.homomorphisms import Homomorphisms
from aomdd.cli.display import denoised, value_text
from aomdd.cli.job import Job
from aomdd.diagram import diagram_backend, views_of
from aomdd.queries.shared import TOTAL, inner_total
from aomdd.semirings.base import own_text
from aomdd.semirings.costs import holds_costs
from aomdd.support.arrays import Array

_FEW_VARIABLES = 4


@dataclass
class QueryContext:
    """A job, the diagram or solver that answers it, and the evidence that is not compiled in."""

    job: Job
    source: aomdd.Diagram | aomdd.Solver
    evidence: dict[str, Any]

    @property
    def diagram(self) -> aomdd.Diagram:
        """The source, for a question that only a diagram answers."""
        assert isinstance(self.source, aomdd.Diagram)
        return self.source

    @property
    def chosen(self) -> list[str]:
        """The variables of `--over` and `--query-file`, for a question that requires them."""
        assert self.job.chosen is not None
        return self.job.chosen

    def shown(self, value: Any) -> Any:
        """Return a value for output. Weights lose their rounding noise, and costs stay exact."""
        return value if holds_costs(self.source.semiring) else denoised(value)

    def text(self, value: Any, logarithm: float | None = None) -> str:
        """Return a value of the semiring as text for people."""
        return value_text(self.source.semiring, value, logarithm)

    def share_for_table(self, share: Any) -> Any:
        """Return a marginal as the semiring formats it, or unchanged if it is a probability."""
        is_value = not self._homomorphisms.arithmetic.is_real
        text = own_text(self.source.semiring, share) if is_value else None
        return share if text is None else text

    @cached_property
    def _homomorphisms(self) -> Homomorphisms:
        if isinstance(self.source, aomdd.Diagram):
            return views_of(self.source, for_sums=True).homomorphisms
        return Homomorphisms(arithmetic_for(self.source.semiring))

    def probability(self, share: Any) -> Any:
        """Return a marginal as a probability, also if it is on a scale such as a logarithm."""
        own, is_own = (
            self._homomorphisms.arithmetic,
            self._homomorphisms.shares is self._homomorphisms.own,
        )
        if is_own and own.is_real and isinstance(share, float) and own.semiring.one != 1:
            return float(10.0 ** own.log10(own.from_values([share]))[0])
        return share

    def total(self) -> tuple[Arithmetic, Array]:
        """Return an arithmetic, and the total as an array of one of its inner values."""
        if isinstance(self.source, aomdd.Diagram):
            return diagram_backend(self.source).answer(TOTAL, "sums", self.evidence, inner_total)
        from aomdd.solver import solver_backend

        return solver_backend(self.source).answer(TOTAL, "sums", self.evidence, inner_total)

    def marginals(self) -> Mapping[str, Mapping[Any, Any]]:
        """Return the marginals of the chosen variables, or of all if none are chosen.

        A solver is asked for a few variables one at a time, because it can then prune much of the
        model, which it cannot do when asked for all.
        """
        source, chosen = self.source, self.job.chosen
        if isinstance(source, aomdd.Diagram) or chosen is None or len(chosen) > _FEW_VARIABLES:
            return self.selected(source.marginals(self.evidence))
        joints = {name: source.joint([name], self.evidence) for name in chosen}
        return {name: {key[0]: p for key, p in joint.items()} for name, joint in joints.items()}

    def selected(self, values: Mapping[str, Any]) -> Mapping[str, Any]:
        """Return the items of the chosen variables, or all items if none are chosen."""
        return values if self.job.chosen is None else {name: values[name] for name in self.chosen}
