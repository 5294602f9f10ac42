"""Semirings without a dtype, beside commit 5e6f553, which has no memo.

Run as a script with the name of a job, it prints that job's seconds and its total as JSON.
"""

from __future__ import annotations

import json
import math
import sys
import warnings
from collections.abc import Callable
from fractions import Fraction
from pathlib import Path
from typing import Any

import aomdd
from common import CORPUS, Figure, agree, ising, print_table, process, release, timed, warm_up

_ROUNDS = 3


class Ties(aomdd.Semiring):
    """The least cost and the number of ways to reach it, as in the tutorial."""

    name, zero, one = "ties", (math.inf, 0), (0, 1)

    def add(self, a: Any, b: Any) -> Any:
        return (a[0], a[1] + b[1]) if a[0] == b[0] else min(a, b)

    def multiply(self, a: Any, b: Any) -> Any:
        return a[0] + b[0], a[1] * b[1]

    def divide(self, a: Any, b: Any) -> Any:
        return a[0] - b[0], Fraction(a[1]) / b[1]

    def convert(self, entry: Any) -> Any:
        return self.zero if entry == math.inf else (Fraction(str(entry)), 1)


class Moments(aomdd.Semiring):
    """A weight, and its products with the first and the second moment of a sum."""

    name, zero, one = "moments", (0.0, 0.0, 0.0), (1.0, 0.0, 0.0)

    def add(self, a: Any, b: Any) -> Any:
        return a[0] + b[0], a[1] + b[1], a[2] + b[2]

    def multiply(self, a: Any, b: Any) -> Any:
        return a[0] * b[0], a[0] * b[1] + a[1] * b[0], a[0] * b[2] + 2 * a[1] * b[1] + a[2] * b[0]

    def divide(self, a: Any, b: Any) -> Any:
        weight = a[0] / b[0]
        first = (a[1] - weight * b[1]) / b[0]
        return weight, first, (a[2] - 2 * first * b[1] - weight * b[2]) / b[0]

    def convert(self, entry: Any) -> Any:
        return entry if isinstance(entry, tuple) else (float(entry), 0.0, 0.0)


def _ties() -> aomdd.Model:
    model = aomdd.read(CORPUS / "cost/example.wcsp")
    return aomdd.Model(model.variables, model.factors, Ties())


def _counting_second_states(model: aomdd.Model) -> aomdd.Model:
    """Return the model of the moments of the number of variables that are in their second state."""
    counts = [aomdd.Factor([name], [(1.0, 0.0, 0.0), (1.0, 1.0, 1.0)]) for name in model.variables]
    return aomdd.Model(model.variables, [*model.factors, *counts], Moments())


_JOBS: dict[str, Callable[[], aomdd.Model]] = {
    "ties on example.wcsp": _ties,
    "moments on andes": lambda: _counting_second_states(aomdd.read(CORPUS / "bayes/andes.bif.gz")),
    "moments on a grid": lambda: _counting_second_states(ising(11, 11)),
}


def _measure(job: str) -> None:
    warnings.simplefilter("ignore")
    warm_up()
    model = _JOBS[job]()
    compiling, diagram = timed(lambda: aomdd.compile(model))
    answering, total = timed(diagram.total)
    print(json.dumps([compiling, answering, list(map(float, total))]))


def _seconds(job: str, source: Path | None) -> Any:
    return json.loads(process([__file__, job], source=source).output)


def run() -> list[Figure]:
    rows: list[list[Any]] = []
    for job in _JOBS:
        sources = release("5e6f553"), None
        old, new = zip(*([_seconds(job, source) for source in sources] for _ in range(_ROUNDS)))
        agree(all(math.isclose(a, b, rel_tol=1e-9) for a, b in zip(old[0][2], new[0][2])), job)
        best = (min(run[place] for run in runs) for place in (0, 1) for runs in (old, new))
        rows.append([job, *best])
    header = ["job", "5e6f553: compile s", "compile s", "5e6f553: total s", "total s"]
    print_table("Semirings without a dtype", header, rows)
    ties, andes, grid = rows
    return [
        Figure("ties: speed-up", (ties[1] + ties[3]) / (ties[2] + ties[4]), 10, True),
        Figure("moments on andes: compiling over a total", andes[2] / andes[4], 4, False),
        Figure("a total whose values never repeat, over 5e6f553", grid[4] / grid[3], 1.2, False),
    ]


if __name__ == "__main__":
    _measure(sys.argv[1])
