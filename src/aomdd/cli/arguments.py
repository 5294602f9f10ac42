"""The commands and flags of the command line, and their help."""

from __future__ import annotations

import argparse
from collections.abc import Callable
from typing import Any

import aomdd
from aomdd.cli import commands, learn, plugin_items, query, watch
from aomdd.cli.options import Flags, Recorded
from aomdd.cli.questions import IN_UAI, QUESTIONS, WITH_BOUNDS, WITHOUT_DIAGRAM, in_words
from aomdd.formats.tables import DEPARTURES

_EXAMPLES = {
    "query": [
        "aomdd query alarm.bif --ask pr,mar -e HRBP=HIGH",
        "aomdd query features.cnf --ask count,options -e Logging=True",
        "aomdd query alarm.aomdd --evidence-file cases.csv --ask pr,mpe > answers.csv",
    ],
    "solve": [
        "aomdd solve pedigree.uai --ask pr,mar --max-memory 2G",
        "aomdd solve circuit.cnf --ask count",
        "aomdd solve grid.uai --ask pr --bounds --max-time 10",
    ],
    "learn": ["aomdd learn start.bif cases.csv -o fitted.bif --prior 0.5 --keep id"],
    "compile": ["aomdd compile munin2.bif.gz -o munin2.aomdd"],
    "info": ["aomdd info pigs.bif --ordering min-fill"],
    "draw": ["aomdd draw asia.bif -o asia.svg", "aomdd draw asia.bif --tree -o tree.png"],
    "equiv": ["aomdd equiv old.bif new.xdsl"],
    "convert": ["aomdd convert water.net -o water.uai", "aomdd convert rules.cnf -o rules.nnf"],
    "check": ["aomdd check log", "aomdd check my_module:MySemiring"],
    "plugins": ["aomdd plugins --json"],
}
_DO: dict[str, Any] = {
    "default": [],
    "metavar": "NAME=STATE",
    "help": "set a state by intervening, not by observing",
}
_SWITCH: dict[str, Any] = {"nargs": 0, "default": False}


def _epilog(examples: list[str]) -> str:
    """Return the end of a help text: its examples, and the exit statuses that they can have."""
    causes = {" equiv ": "equiv found a difference", " check ": "check failed"}
    found = [cause for word, cause in causes.items() if any(word in line for line in examples)]
    negative = f"1 {' or '.join(found)}, " if found else ""
    statuses = f"exit status: 0 answered, {negative}2 bad input, 3 over budget"
    return "examples:\n" + "".join(f"  {line}\n" for line in examples) + f"\n{statuses}"


def parse(argv: list[str] | None) -> Flags:
    """Return the flags in these arguments, or in those of the process for None."""
    return Flags(_parser().parse_args(argv))


def _parser() -> argparse.ArgumentParser:
    layout: Any = {"formatter_class": argparse.RawDescriptionHelpFormatter, "allow_abbrev": False}
    top = argparse.ArgumentParser(
        prog="aomdd",
        description="Compile a graphical model into an AND/OR decision diagram, and query it.",
        epilog=_epilog([lines[0] for lines in _EXAMPLES.values()]),
        **layout,
    )
    top.add_argument("--version", action="version", version=f"aomdd {aomdd.__version__}")
    subparsers = top.add_subparsers(required=True, metavar="COMMAND")

    def command(name: str, run: Callable[..., Any], summary: str) -> argparse.ArgumentParser:
        """Add a command with the arguments that it shares with others, and return its parser."""
        epilog = _epilog(_EXAMPLES[name])
        sub = subparsers.add_parser(
            name, help=summary, description=summary, epilog=epilog, **layout
        )
        sub.register("action", None, Recorded)
        sub.set_defaults(run=run, command=name, max_memory=None, max_time=None)
        if name == "equiv":
            sub.add_argument("file", metavar="A", help="a model or a saved diagram")
            sub.add_argument("other", metavar="B", help="the one to compare it with")
        elif name == "learn":
            sub.add_argument("file", metavar="MODEL", help="a Bayesian network, to start from")
            sub.add_argument("cases", metavar="CASES", help="a CSV, xlsx or Parquet table")
        elif name == "solve":
            sub.add_argument("file", metavar="FILE", help="a model")
        elif name == "check":
            sub.add_argument("name", metavar="NAME", help="one of aomdd plugins, or MODULE:NAME")
            sub.add_argument("--examples", type=int, default=50, metavar="N", help="default: 50")
        elif name != "plugins":
            sub.add_argument("file", metavar="FILE", help="a model or a saved diagram")
        if name in ("query", "solve", "learn", "compile", "info", "equiv", "plugins", "check"):
            sub.add_argument("--json", **_SWITCH, help="print one JSON object")
        if name in ("learn", "compile", "draw", "convert"):
            sub.add_argument(
                "-o", "--output", required=True, metavar="OUT", help="the file to write"
            )
        if name not in ("learn", "plugins", "check"):
            _add_evidence(sub, takes_cases=name == "query")
            _add_compiling(sub, solves=name == "solve")
        return sub

    _add_questions(command("query", query.run, "answer questions about a model"), solves=False)
    solve = command("solve", query.run, "answer without a diagram, also where none would fit")
    solve.add_argument(
        "--bounds",
        **_SWITCH,
        help=f"for {in_words(WITH_BOUNDS, 'or')}: guaranteed bounds, "
        "which tighten until --max-time or Ctrl-C",
    )
    _add_questions(solve, solves=True)
    _add_learning(command("learn", learn.run, "fit a network's tables to incomplete cases"))
    command("compile", commands.compile_file, "compile a model and save its diagram").add_argument(
        "--minimize", **_SWITCH, help="then search for a pseudo tree that makes the diagram smaller"
    )
    command("info", commands.info, "describe a file, and what compiling and solving would take")
    draw = command("draw", commands.draw, "draw the diagram as .svg, .png, .pdf or .dot")
    draw.add_argument("--tree", **_SWITCH, help="draw the pseudo tree with its contexts")
    draw.add_argument("--terminals", **_SWITCH, help="also draw the edges to the terminals 0 and 1")
    draw.add_argument("--force", **_SWITCH, help="draw every meta-node of a large diagram")
    command("equiv", commands.equiv, "tell whether two files are the same function")
    command(
        "convert", commands.convert, "write a model as .uai, .LG or .bif, or its solutions as .nnf"
    )
    command("plugins", commands.plugins, "list the semirings, orderings and reduction rules")
    command("check", plugin_items.check, "property-test a semiring, ordering or reduction rule")
    return top


def _add_evidence(sub: argparse.ArgumentParser, takes_cases: bool) -> None:
    group = sub.add_argument_group("evidence")
    for flags, metavar, summary in [
        (("-e", "--evidence"), "NAME=STATE", "an observed state; repeat it for more"),
        (("--allow",), "NAME=STATE,...", "the states that are allowed"),
        (("--likelihood",), "NAME=WEIGHT,...", "a weight for each state, in order"),
    ]:
        group.add_argument(*flags, default=[], metavar=metavar, help=summary)
    group.add_argument("--do", **_DO)
    group.add_argument(
        "--evidence-file",
        metavar="FILE",
        help="UAI .evid, a JSON object, or a CSV, xlsx or Parquet table of cases"
        if takes_cases
        else "UAI .evid or a JSON object",
    )


def _help(text: str, is_used: bool) -> str:
    """Return a flag's help. An unused flag is accepted with a warning, but is not listed."""
    return text if is_used else argparse.SUPPRESS


def _add_compiling(sub: argparse.ArgumentParser, solves: bool) -> None:
    add = sub.add_argument_group("solving" if solves else "compiling").add_argument
    add(
        "--semiring",
        metavar="NAME",
        help="one of aomdd plugins, or MODULE:NAME; default: the format's own",
    )
    add(
        "--method",
        choices=["search", "apply"],
        default="search",
        help=_help("default: search", not solves),
    )
    add("--ordering", default="auto", metavar="NAME", help="default: auto")
    add(
        "--reductions",
        metavar="NAME,...",
        help=_help("default: isomorphism,redundancy", not solves),
    )
    seed = "for the ordering's ties" + ("" if solves else ", and for samples")
    add("--seed", type=int, metavar="N", help=seed)
    _add_reading_and_limits(add)


def _add_learning(sub: argparse.ArgumentParser) -> None:
    add = sub.add_argument
    add("--do", **_DO)
    add(
        "--prior", type=float, default=0.0, metavar="COUNT", help="added to every entry; default: 0"
    )
    add("--max-iterations", type=int, default=100, metavar="N", help="default: 100")
    add(
        "--tolerance",
        type=float,
        default=1e-6,
        metavar="SHARE",
        help="the least gain of a step; default: 1e-6",
    )
    add("--fixed", default=[], metavar="NAME,...", help="variables whose tables stay as they are")
    add("--restarts", type=int, default=0, metavar="N", help="further runs, from random tables")
    add("--seed", type=int, metavar="N", help="for the random tables of --restarts")
    add("--weight", metavar="COLUMN", help="how much each case counts")
    _add_cases_and_workers(add)
    _add_reading_and_limits(add)


def _add_cases_and_workers(add: Callable[..., Any], takes_cases: bool = True) -> None:
    add(
        "--keep",
        default=[],
        metavar="COLUMN,...",
        help=_help("columns that are not variables", takes_cases),
    )
    add("--threads", type=int, metavar="N", help="default: all cores")
    add("--scheduler", metavar="ADDRESS", help="run on this Dask scheduler's workers")


def _add_reading_and_limits(add: Callable[..., Any]) -> None:
    add("--normalize", **_SWITCH, help="scale a Bayesian network's rows to sum to 1")
    add(
        "--tables",
        choices=list(DEPARTURES),
        help="how the file's order of entries departs from its format's",
    )
    add(
        "--max-memory",
        type=watch.size,
        metavar="SIZE",
        help="such as 2G; default: 60%% of what is free",
    )
    add("--max-time", type=watch.seconds, metavar="SECONDS", help="default: no limit")


def _add_questions(sub: argparse.ArgumentParser, solves: bool) -> None:
    """Add the flags that choose the questions, and list the questions in the help."""
    names = WITHOUT_DIAGRAM if solves else list(QUESTIONS)
    used = {flag for name in names for flag in QUESTIONS[name].flags}
    listing = "".join(f"  {name:12} {QUESTIONS[name].summary}\n" for name in names)
    sub.epilog = f"questions:\n{listing}\n{sub.epilog}"
    add = sub.add_argument
    add("--ask", default=[], metavar="QUESTION,...", help="default: what suits the model")
    add(
        "--over",
        default=[],
        metavar="NAME,...",
        help="the variables of mmap, joint and projected; or those to show for mar"
        + ("" if solves else ", maxmar, counts, derivatives, options, sample and solutions"),
    )
    add("--query-file", metavar="FILE", help="the variables of --over, from a UAI .query file")
    add(
        "--target",
        default=[],
        metavar="NAME[=STATE]",
        help=_help("for information and sensitivity", "--target" in used),
    )
    add(
        "-k",
        type=int,
        default=10,
        help=_help(
            "how many for top, sample, solutions and sensitivity; default: 10", "-k" in used
        ),
    )
    add(
        "--costs",
        metavar="FILE",
        help=_help("for cost: a cost network over the same variables", "--costs" in used),
    )
    add("--uai", **_SWITCH, help=f"print {in_words(IN_UAI, 'or')} in the UAI result format")
    add("-o", "--output", metavar="OUT", help="write the answers to a file; a .json one gets JSON")
    group = sub.add_argument_group("parallel work" if solves else "tables of cases")
    _add_cases_and_workers(group.add_argument, takes_cases=not solves)
