"""The commands `aomdd query` and `aomdd solve`, which answer questions about one model."""

from __future__ import annotations

import sys
from collections.abc import Iterable, Iterator
from itertools import chain
from time import perf_counter
from typing import Any

import aomdd
from aomdd.cli.context import QueryContext
from aomdd.cli.display import in_line, json_pieces, printable, size_data, size_text
from aomdd.cli.findings import EvidenceFile, evidence_text, states_in
from aomdd.cli.job import Job
from aomdd.cli.options import Flags
from aomdd.cli.outputs import check_name, output_path
from aomdd.cli.questions import (
    FOR_CASES,
    IN_UAI,
    QUESTIONS,
    WITHOUT_DIAGRAM,
    Answer,
    decision,
    in_words,
    sensitivity,
)
from aomdd.cli.solve import answer_with_solver, write_bounds
from aomdd.cli.watch import clear_progress, tell
from aomdd.semirings.costs import holds_costs
from aomdd.support.budget import Budget
from aomdd.support.errors import AomddError, OutOfMemory, counted, unknown, warn
from aomdd.support.files import format_suffix, write_text

_OUTPUT_FORMATS = {
    "text": ("text", [".txt", ".json"]),
    "json": ("JSON", [".json"]),
    "uai": ("UAI results", [".txt", ".uai"]),
    "csv": ("CSV", [".csv", ".tsv"]),
    "tsv": ("CSV", [".csv", ".tsv"]),
}


def run(options: Flags) -> None:
    """Answer the questions that the flags ask, and write the answers."""
    started = perf_counter()
    file = EvidenceFile(options)
    output_format = _output_format(options, file)
    job = Job(options, options.file, file)
    names = _questions(job, output_format)
    if file.cases is not None:
        from aomdd.cli.cases import answer_cases

        if hasattr(sys.stdout, "reconfigure"):  # the output is a file, whatever the locale
            sys.stdout.reconfigure(encoding="utf-8", errors="backslashreplace")
        return _emit(options, answer_cases(job, names, "\t" if output_format == "tsv" else ","))
    diagram, compiled = None, perf_counter()
    if options.command == "solve" and options.bounds:
        if output_format == "uai":
            raise AomddError("the UAI result format has no place for bounds")
        return write_bounds(
            job, names, lambda found: _write(job, output_format, found, None, (started, compiled))
        )
    if options.command == "solve":
        answers = answer_with_solver(job, names)
    elif options.scheduler:
        raise AomddError("--scheduler needs a CSV of cases as --evidence-file, or aomdd solve")
    elif "meu" in names:
        answers = {"meu": decision(job)}
    elif names == ["sensitivity"]:
        answers = {"sensitivity": sensitivity(job)}
    elif found := _from_diagram(job, names):
        diagram, compiled, answers = found
    else:
        answers = answer_with_solver(job, names)

    return _write(job, output_format, answers, diagram, (started, compiled))


def _write(
    job: Job,
    output_format: str,
    answers: dict[str, Answer],
    diagram: aomdd.Diagram | None,
    times: tuple[float, float],
) -> None:
    """Write the answers. `times` says when the command started, and when it was ready to answer."""
    options, (started, compiled) = job.options, times
    if output_format == "uai":
        return _emit(options, _uai_results(job, answers))
    if output_format == "json":
        data: dict[str, Any] = {}
        for name, answer in answers.items():
            # With both mpe and mmap, the later one's assignment gets a key of its own.
            data |= {
                f"{name}_{key}" if key in data else key: item for key, item in answer.data.items()
            }
        size = {"diagram": size_data(diagram)} if diagram is not None else {}
        return _emit(options, json_pieces(data | size))

    def lines() -> Iterator[str]:
        variables = counted(len(job.variables), "variable")
        yield f"{printable(job.path)}: {variables}, {job.semiring.name}"
        if options.given("do"):
            yield f"Intervention: {in_line(states_in(job.variables, options.do))}"
        if job.evidence:
            yield f"Evidence: {evidence_text(job.evidence, job.variables)}"
        if diagram is not None:
            yield f"Diagram: {size_text(diagram)}"
        for answer in answers.values():
            yield from chain([""], answer.lines())
        verb = "Loaded" if job.model is None else "Read" if diagram is None else "Read and compiled"
        answered = perf_counter() - compiled
        yield f"\n{verb} in {compiled - started:.3f} s, answered in {answered:.3f} s"

    return _emit(options, (line + "\n" for line in lines()))


def _from_diagram(
    job: Job, names: list[str]
) -> tuple[aomdd.Diagram, float, dict[str, Answer]] | None:
    """Return the diagram, the time at which it was ready, and its answers.

    Return None if the diagram does not fit into memory and a solver can answer instead.
    """
    with Budget() as budget:
        budget.has_fallback = job.model is not None and set(names) <= set(WITHOUT_DIAGRAM)
        try:
            context = _prepare(job, names)
            return context.diagram, perf_counter(), {n: QUESTIONS[n].answer(context) for n in names}
        except OutOfMemory:
            if not budget.has_fallback:
                raise
    tell("the diagram does not fit into the memory; answering without one, as aomdd solve does")
    return None


def _output_format(options: Flags, file: EvidenceFile) -> str:
    """Return the format of the output, as the flags and the name of the output file imply."""
    formats = {"json": options.json, "uai": options.uai, "csv": file.cases is not None}
    if sum(formats.values()) > 1:
        raise AomddError("choose one of --json, --uai and a CSV of cases, whose answer is CSV")
    output_format = next((name for name, chosen in formats.items() if chosen), "text")
    if options.output:
        others = (getattr(options, name) for name in ("costs", "query_file") if options.given(name))
        output = output_path(options, [options.file, options.evidence_file, *others])
        named = format_suffix(output).removeprefix(".")
        output_format = (
            named if (output_format, named) in (("text", "json"), ("csv", "tsv")) else output_format
        )
        check_name(output, *_OUTPUT_FORMATS[output_format])
    return output_format


def _emit(options: Flags, pieces: Iterable[str]) -> None:
    """Write pieces of text to the output file, or else to standard output."""
    with Budget("making and writing the answers") as budget:
        if options.output:
            write_text(options.output, pieces)
            return
        on_terminal = sys.stdout.isatty()
        for piece in pieces:
            budget.tick()
            if on_terminal:
                clear_progress()
            sys.stdout.write(piece)


def _questions(job: Job, output_format: str) -> list[str]:
    """Return the names of the questions to answer, or raise `AomddError` if one does not apply."""
    semiring, options = job.semiring, job.options
    has_cases = job.evidence_file.cases is not None
    costs = holds_costs(semiring)
    decides = isinstance(job.model, aomdd.InfluenceDiagram)
    default = "opt" if costs else "count" if semiring.one is True and not has_cases else "pr,mar"
    default = default.removesuffix(",mar" * options.given("bounds"))
    asked = ",".join(options.ask or ["meu" if decides else default])
    names = list(dict.fromkeys(name.strip().lower() for name in asked.split(",")))
    for name in names:
        if name not in QUESTIONS:
            raise unknown("question", name, QUESTIONS)
        if options.command == "solve" and name not in WITHOUT_DIAGRAM:
            raise AomddError(
                f"{name} needs a diagram, and so aomdd query; solve answers "
                f"{', '.join(sorted(WITHOUT_DIAGRAM))}"
            )
        if decides != (name == "meu"):
            kind = (
                "an influence diagram; ask meu" if decides else "no influence diagram, as meu needs"
            )
            raise AomddError(f"{job.path} is {kind}")
        if costs and QUESTIONS[name].needs_weights:
            raise AomddError(f"{name} needs weights, but these are costs; ask opt, maxmar or count")
        if QUESTIONS[name].needs_names and job.chosen is None:
            raise AomddError(f"{name} needs its variables, by --over NAME,... or --query-file")
        if name == "cost" and not options.costs:
            raise AomddError(
                "--ask cost needs --costs FILE, a cost network over the same variables"
            )
        if has_cases and name not in FOR_CASES:
            raise AomddError(
                f"a CSV of cases can be asked {in_words(FOR_CASES, 'and')}, not {name}"
            )
        if output_format == "uai" and name not in IN_UAI:
            raise AomddError(f"the UAI result format holds {in_words(IN_UAI, 'and')}, not {name}")
    return names


def _prepare(job: Job, names: list[str]) -> QueryContext:
    """Compile or load the diagram, with the observed states fixed if the questions allow it."""
    fixed: dict[str, Any] = {}
    if job.saved is None and not any(QUESTIONS[name].keeps_evidence_open for name in names):
        fixed = {n: s for n, s in job.evidence.items() if not isinstance(s, set | list | dict)}
    # The diagram of a projection lacks the hidden variables, so their findings cannot wait.
    shown = job.shown_variables
    for name, finding in job.evidence.items():
        if name not in shown:
            if isinstance(finding, dict) or "conflict" in names:
                raise AomddError(
                    f"{job.path} projects {name!r} away, so it can have no weights, "
                    "and no part in a conflict"
                )
            fixed[name] = finding
    on_top = job.chosen if any(QUESTIONS[name].names_on_top for name in names) else ()
    remaining = {name: finding for name, finding in job.evidence.items() if name not in fixed}
    return QueryContext(job, job.diagram(fixed, on_top=on_top or ()), remaining)


def _uai_results(job: Job, answers: dict[str, Answer]) -> Iterator[str]:
    """Yield the answers in the UAI result format."""
    variables = job.variables
    for name, (data, _) in answers.items():
        if name == "pr":
            if "log10_pr" not in data or "sign" in data:
                raise AomddError("this total has no logarithm, which the UAI format needs")
            numbers = [data["log10_pr"]]
        elif name == "mar":
            if list(data["marginals"]) != list(variables):
                warn("MAR has no place for names, and lists only the chosen variables, in turn")
            blocks = [(len(states), *states.values()) for states in data["marginals"].values()]
            numbers = [len(blocks), *(item for block in blocks for item in block)]
        else:
            chosen = [(variables.index(n), state) for n, state in data["assignment"].items()]
            pairs = [(v, variables.state_index(v, state))[name == "mpe" :] for v, state in chosen]
            numbers = [len(pairs), *(item for pair in pairs for item in pair)]
        yield f"{name.upper()}\n{' '.join(map(str, numbers))}\n"
