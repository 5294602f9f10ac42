"""Plugin semirings beside the built-in sum-product, and fractions beside the first release."""

from __future__ import annotations

import runpy
from typing import Any

import numpy as np

import aomdd
from bayes import evidence_rows
from common import (
    CORPUS,
    ROOT,
    THE_TEN,
    Figure,
    agree,
    geometric_mean,
    interleaved,
    print_table,
    process,
    release,
    warm_up,
)

_RATIONAL = """
import sys, time, aomdd
diagram = aomdd.compile(aomdd.read(sys.argv[1]), "rational")
import sympy
start = time.perf_counter()
marginals = dict(diagram.marginals())
seconds = time.perf_counter() - start
print(seconds, hash(tuple((p.p, p.q) for row in marginals.values() for p in row.values())))
"""


class CopiedSumProduct(aomdd.Semiring):
    name, zero, one, dtype = "copied-sum-product", 0.0, 1.0, np.float64

    def add(self, a: Any, b: Any) -> Any:
        return a + b

    def multiply(self, a: Any, b: Any) -> Any:
        return a * b

    def divide(self, a: Any, b: Any) -> Any:
        return a / b


def _ratios(name: str, semirings: list[Any]) -> list[float]:
    model = aomdd.read(CORPUS / f"bayes/{name}.bif.gz")
    diagrams = [aomdd.compile(model, semiring) for semiring in semirings]
    codes, rows = evidence_rows(model, diagrams[0])
    first, *others = (d.batch(codes, "marginals").marginals for d in diagrams)
    for variable, expected in first.items():
        copied, dual, logs = (other[variable] for other in others)
        found = copied, dual["f0"], np.exp(logs)
        agree(all(np.allclose(values, expected) for values in found), f"marginals of {name}")
    singles = interleaved(
        [lambda d=d: [dict(d.marginals(row)) for row in rows[:10]] for d in diagrams], 5
    )
    batches = interleaved([lambda d=d: d.batch(codes, "marginals") for d in diagrams], 2)
    return [times[n] / times[0] for n in (1, 2, 3) for times in (singles, batches)]


def run() -> list[Figure]:
    warm_up()
    dual = runpy.run_path(str(ROOT / "examples/sensitivity.py"))["Dual"]()
    semirings = ["sum-product", CopiedSumProduct(), dual, "log"]
    rows = [[name, *_ratios(name, semirings)] for name in THE_TEN]
    rows.append(["geometric mean", *map(geometric_mean, list(zip(*rows))[1:])])
    header = [f"{kind}: {work}" for kind in ("copy", "dual", "log") for work in ("one", "batch")]
    print_table("Marginals in a plugin / in sum-product", ["network", *header], rows)
    source = release("b9514f6")
    old, new = (
        process(["-c", _RATIONAL, CORPUS / "bayes/pigs.bif.gz"], source=s).output.split()
        for s in (source, None)
    )
    agree(old[1] == new[1], "rational marginals of pigs")
    seconds = float(old[0]), float(new[0])
    print_table(
        "Rational marginals on pigs",
        ["b9514f6 s", "now s", "speed-up"],
        [[*seconds, seconds[0] / seconds[1]]],
    )
    return []
