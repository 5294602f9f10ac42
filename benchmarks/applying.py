"""Building functions gate by gate in a `Manager`, beside CUDD and the pure Python `dd.autoref`."""

from __future__ import annotations

import itertools
import math
import operator
import timeit
from collections.abc import Callable
from functools import partial, reduce
from typing import Any, NamedTuple

import aomdd
from common import (
    Figure,
    agree,
    geometric_mean,
    isolated,
    peak_mib,
    print_table,
    timed,
)
from fault_trees import FaultTree, Package, package, references

_QUEENS = {8: 92, 9: 352, 10: 724}
_LEAST_LARGE_SECONDS = 0.1
_ROUNDS = 3


def _queens(size: int, bdd: Package) -> Any:
    """Return the function that a queen is in each row, and that none attacks another."""
    cells = list(itertools.product(range(size), repeat=2))
    at, board = {cell: bdd.var(str(cell)) for cell in cells}, bdd.true
    for row in range(size):
        board &= reduce(operator.or_, (at[row, column] for column in range(size)))
    for a, b in cells:
        free = bdd.true
        for c, d in cells:
            if (a, b) != (c, d) and (a == c or b == d or abs(a - c) == abs(b - d)):
                free &= ~at[c, d]
        board &= ~at[a, b] | free
    return board


def _job(name: str | int) -> tuple[list[str], Callable[[Package], Any]]:
    if isinstance(name, int):
        return list(map(str, itertools.product(range(name), repeat=2))), partial(_queens, name)
    tree = FaultTree(name)
    return list(tree.probabilities), tree.build


def load_kernels() -> None:
    """Load Numba and the manager's kernels, which a process does once."""
    names, build = _job(6)
    bdd = package("aomdd", names)
    board = build(bdd)
    bdd.manager.reorder()
    agree(board.count() == 4, "6 queens")


class Built(NamedTuple):
    seconds: float
    added_mib: float
    """What building added to the peak of the process, the manager's own tables included."""
    peak_mib: float
    nodes: int


def _built(kind: str, name: str | int) -> Built:
    names, build = _job(name)
    if kind == "aomdd":
        load_kernels()
    else:
        __import__(f"dd.{kind}")
    before = peak_mib()
    bdd = package(kind, names)
    seconds, f = timed(lambda: build(bdd))
    peak = peak_mib()
    if isinstance(name, int):
        agree((f.count() if kind == "aomdd" else f.count(len(names))) == _QUEENS[name], "queens")
    elif kind == "aomdd":
        weights = {e: {0: 1 - p, 1: p} for e, p in FaultTree(name).probabilities.items()}
        probability = f.to_diagram().map("sum-product").total(weights)
        agree(math.isclose(probability, references()[name]["probability"], rel_tol=1e-9), name)
    elif kind == "cudd":
        agree(len(f) == references()[name]["cudd_nodes"], name)
    return Built(seconds, peak - before, peak, f.node_count if kind == "aomdd" else len(f))


def _one_product(count: int) -> float:
    """Return the microseconds for a product of two variables that has not been computed before."""
    load_kernels()
    names = [f"x{i}" for i in range(count)]
    manager = aomdd.Manager(dict.fromkeys(names, 2))
    pairs = itertools.combinations(map(manager.var, names[:: count // 100]), 2)
    return 1e3 * min(timeit.repeat(lambda: operator.mul(*next(pairs)), number=1000, repeat=4))


def run() -> list[Figure]:
    large, small = list[list[Any]](), list[list[Any]]()
    names: list[str | int] = [*references(), *_QUEENS]
    for name in names:
        rounds = [[isolated(_built, k, name)[0] for k in ("cudd", "aomdd")] for _ in range(_ROUNDS)]
        cudd, ours = map(min, zip(*rounds))
        row: list[Any] = [f"{name} queens" if isinstance(name, int) else name, ours.nodes]
        if cudd.seconds > _LEAST_LARGE_SECONDS:
            row += [value for pair in zip(cudd[:3], ours[:3]) for value in pair]
            large.append(row)
        else:
            python = isolated(_built, "autoref", name)[0]
            small.append([*row, *(1e3 * each.seconds for each in (cudd, python, ours))])
    header = [f"{who}{unit}" for unit in (" s", " adds MiB", " MiB") for who in ("CUDD", "aomdd")]
    print_table("APPLY, where CUDD takes over 0.1 s", ["function", "nodes", *header], large)
    header = ["function", "nodes", "CUDD ms", "dd.autoref ms", "aomdd ms"]
    print_table("APPLY on small functions", header, small)
    products = [[count, isolated(_one_product, count)[0]] for count in (100, 10_000, 300_000)]
    print_table("x0 * x1", ["variables", "microseconds"], products)
    ratios = [geometric_mean(row[place + 1] / row[place] for row in large) for place in (2, 4, 6)]
    return [
        Figure("APPLY: time over CUDD's", ratios[0], 2, False),
        Figure("APPLY: added memory over CUDD's", ratios[1], 2, False),
        Figure("APPLY: the process's memory over CUDD's", ratios[2], 2, False),
        Figure("APPLY: least speed-up over dd.autoref", min(r[3] / r[4] for r in small), 1, True),
        Figure("APPLY: microseconds for x0 * x1", max(row[1] for row in products), 50, False),
    ]
