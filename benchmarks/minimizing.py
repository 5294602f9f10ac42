"""What `minimize` gains on fault trees, beside CUDD's sifting, and on the paper's Table 1."""

from __future__ import annotations

from typing import Any

import aomdd
from applying import load_kernels
from common import (
    CORPUS,
    Figure,
    agree,
    cases,
    geometric_mean,
    isolated,
    print_table,
    timed,
    warm_up,
)
from fault_trees import FaultTree, package, references
from table1 import PUBLISHED

_MOST_SECONDS = 30


def _sifted_by_cudd(name: str) -> list[Any]:
    import dd.cudd

    tree = FaultTree(name)
    bdd = package("cudd", list(tree.probabilities))
    top = tree.build(bdd)
    before = len(top)
    seconds, _ = timed(lambda: dd.cudd.reorder(bdd.manager))
    return [before, len(top), seconds]


def _minimized(name: str) -> list[Any]:
    load_kernels()
    tree = FaultTree(name)
    diagram = tree.build(package("aomdd", list(tree.probabilities))).to_diagram()
    seconds, small = timed(diagram.minimize)
    agree(small.count() == diagram.count(), name)
    return [small.node_count, seconds]


def _of_table1(case: dict[str, Any]) -> list[Any]:
    warm_up()
    diagram = aomdd.compile(aomdd.read(CORPUS / case["model"]), evidence=case["evidence"])
    seconds, small = timed(lambda: diagram.minimize(_MOST_SECONDS))
    agree(abs(small.log10_total() - case["log10_pr"]) < 1e-7, case["model"])
    return [diagram.node_count, small.node_count, small.node_count / diagram.node_count, seconds]


def run() -> list[Figure]:
    rows: list[list[Any]] = [
        [name, *isolated(_sifted_by_cudd, name)[0], *isolated(_minimized, name)[0]]
        for name in references()
    ]
    header = ["tree", "CUDD, depth first", "CUDD, sifted", "s", "minimize", "s"]
    print_table("Minimizing fault trees", header, rows)
    share = geometric_mean(row[4] / row[1] for row in rows)
    nodes, seconds = (geometric_mean(row[p + 2] / row[p] for row in rows) for p in (2, 3))
    print(f"\nOver CUDD's sifting: {nodes:.3g} times the nodes, in {seconds:.3g} times the time.")
    rows = [
        [name, *isolated(_of_table1, *cases(f"paper/{stem}."))[0]]
        for name, (stem, _, _) in PUBLISHED.items()
    ]
    print_table("Minimizing Table 1", ["network", "compiled", "minimized", "share", "s"], rows)
    print(f"\nThe mean share is {geometric_mean(row[3] for row in rows):.3g}.")
    return [Figure("minimize: nodes over CUDD's in depth-first order", share, 0.5, False)]
