"""Run aomdd beside its peers on the corpus, check that the answers agree, and print the ratios."""

from __future__ import annotations

import argparse
import compileall
import os
import platform
import warnings
from collections.abc import Callable
from pathlib import Path

import aomdd
import applying
import bayes
import bounding
import budgets
import compiling
import costs
import counting
import learning
import minimizing
import objects
import scaling
import semirings
import solving
import step_costs
import structured
import table1
from common import CORPUS, Figure, print_table


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parts: dict[str, Callable[[], list[Figure]]] = {
        "bayes": lambda: bayes.run(options.plots and options.plots / "speed-ups.png"),
        "counting": counting.run,
        "compiling": compiling.on_the_same_tree,
        "largest": compiling.largest,
        "ordering": compiling.ordering,
        "dense": solving.dense,
        "clauses": solving.clauses,
        "cutsets": solving.cutsets,
        "optima": bounding.optima,
        "bounds": lambda: bounding.totals(options.plots and options.plots / "gaps.png"),
        "structured": structured.run,
        "learning": learning.run,
        "apply": applying.run,
        "minimize": minimizing.run,
        "startup": scaling.startup,
        "growth": scaling.growth,
        "reading": scaling.reading,
        "costs": costs.run,
        "semirings": semirings.run,
        "objects": objects.run,
        "budgets": budgets.run,
        "table1": table1.run,
        "steps": step_costs.run,
    }
    parser.add_argument("parts", nargs="*", help=f"of {', '.join(parts)}; default: all")
    parser.add_argument("--plots", type=Path, help="the folder for the plots of bayes and bounds")
    options: argparse.Namespace = parser.parse_args()
    if unknown := set(options.parts) - set(parts):
        parser.error(f"there is no part {min(unknown)!r}")
    if not CORPUS.is_dir():
        parser.error("set AOMDD_CORPUS to the folder of the reference corpus")
    compileall.compile_dir(Path(aomdd.__file__).parent, quiet=2)  # as installing does
    warnings.simplefilter("ignore", aomdd.AomddWarning)
    print(f"Python {platform.python_version()} on {platform.machine()}, {os.cpu_count()} cores")
    figures = [figure for name in options.parts or parts for figure in parts[name]()]
    rows = [
        [
            f.work,
            f.value,
            f"{'at least' if f.at_least else 'at most'} {f.target:g}",
            "yes" if f.met else "NO",
        ]
        for f in figures
    ]
    if rows:
        print_table("Targets", ["work", "measured", "target", "met"], rows)


if __name__ == "__main__":
    main()
