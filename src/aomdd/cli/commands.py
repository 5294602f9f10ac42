"""The commands `compile`, `info`, `draw`, `convert`, `equiv` and `plugins`."""

from __future__ import annotations

import math
import warnings
from pathlib import Path
from typing import Any

import numpy as np

import aomdd
from aomdd.algebra.operations import joined_variables
from aomdd.circuit.pseudo_tree import check_fit, restricted
from aomdd.cli.display import json_text, printable, size_data, size_text, table, value_text
from aomdd.cli.findings import EvidenceFile
from aomdd.cli.job import Job
from aomdd.cli.options import Flags
from aomdd.cli.outputs import check_name, output_path
from aomdd.cli.watch import clear_progress
from aomdd.compiler.plan import Plan
from aomdd.extensions.registry import registry
from aomdd.model.evidence import Evidence
from aomdd.model.indexed_factors import Clause
from aomdd.model.model import network_of
from aomdd.model.network import Network, scopes_of
from aomdd.model.variables import Variables
from aomdd.support.budget import current
from aomdd.support.errors import AomddError, AomddWarning, counted
from aomdd.support.files import COMPRESSIONS, format_suffix
from aomdd.support.memory import format_bytes
from aomdd.support.pictures import picture_kind

DIFFERENT = 1
"""The exit status of `aomdd equiv` for files that are not equivalent."""
_BYTES_PER_ARC = 16
_SHARE_FOR_SIFTING = 0.7  # of the time that is left; the rest is for reducing and saving


def show(options: Flags, data: dict[str, Any], lines: list[str]) -> None:
    """Print `data` as JSON if --json is given, and otherwise the lines of text."""
    clear_progress()
    print(json_text(data) if options.json else "\n".join(lines) + "\n", end="")


def _output(options: Flags) -> Path:
    """Return the path of -o, after checking that it can be written and is no input."""
    return output_path(options, [options.file, options.evidence_file])


def compile_file(options: Flags) -> None:
    """Run `aomdd compile`: compile the model, save the diagram and print its size."""
    output = _output(options)
    check_name(output, "a saved diagram", [".aomdd"])
    if output.suffix.lower() in COMPRESSIONS:
        raise AomddError(f"{output}: a saved diagram is not packed; end the name in .aomdd")
    job = Job(options, options.file, EvidenceFile(options))
    diagram = job.diagram(job.evidence)
    took = f"; compiled in {diagram.statistics.seconds:.3f} s" if diagram.statistics else ""
    before = {}
    if options.minimize:
        before = {"nodes_before": diagram.node_count}
        took += f"; minimized from {counted(diagram.node_count, 'meta-node')}"
        diagram = diagram.minimize(max(_SHARE_FOR_SIFTING * current().seconds_left(), 1e-9))
    diagram.save(options.output)
    show(options, size_data(diagram) | before, [f"{options.output}: {size_text(diagram)}{took}"])


def info(options: Flags) -> None:
    """Run `aomdd info`: describe a saved diagram, or a model and the work that it would take."""
    job = Job(options, options.file, EvidenceFile(options))
    data: dict[str, Any] = {
        "semiring": job.semiring.name,
        "variables": len(job.variables),
        "largest_domain": max(job.variables.sizes, default=0),
    }
    notes = {}
    if job.model is None:
        diagram = job.diagram(job.evidence)
        data |= {"depth": diagram.pseudo_tree.depth, **size_data(diagram)}
        data |= {"canonical": diagram.is_canonical, "evidence": diagram.evidence}
    else:
        network = network_of(job.model)
        plan = job.plan(network)
        data |= {
            "factors": len(network.factors),
            "largest_scope": max((len(factor.scope) for factor in network.factors), default=0),
            "settled_variables": len(plan.settled),
            "width": plan.size.width,
            "depth": plan.depth,
            "log10_arc_bound": plan.size.log2_arcs * math.log10(2),
        }
        data["execution"] = str(plan.graph.arithmetic.execution())
        notes["log10_arc_bound"] = "diagram", _size_bound(plan.size.log2_arcs)
        if not isinstance(job.model, aomdd.InfluenceDiagram):
            data["solve"], notes["solve"] = _solving_cost(plan)
    rows = [
        notes.get(key, (key.replace("_", " "), f"{value:,}" if type(value) is int else value))
        for key, value in data.items()
    ]
    show(options, data, [printable(job.path), *table(rows)])


def _solving_cost(plan: Plan) -> tuple[dict[str, Any], tuple[str, str]]:
    """Return the estimated work of solving for the total, as JSON data and as a row of text."""
    from aomdd.solving.estimate import estimate_contraction

    work, has_zeros = estimate_contraction(plan)
    data = {"log10_operations": math.log10(max(work.operations, 1)), "bytes": round(work.bytes)}
    remark = "; zeros can make it far less" if has_zeros and work.seconds > 1 else ""
    return data, ("solve, for the total", f"{work}{remark}")


def _size_bound(log2_arcs: float) -> str:
    """Return in words the upper bound on a diagram's size."""
    if log2_arcs > 45:
        return f"at most 2^{math.ceil(log2_arcs)} arcs; zeros and structure can make it far smaller"
    arcs = round(2**log2_arcs)
    return f"at most {arcs:,} arcs, about {format_bytes(arcs * _BYTES_PER_ARC)}"


def draw(options: Flags) -> None:
    """Run `aomdd draw`: write a picture of the diagram or, with --tree, of its pseudo tree."""
    picture_kind(_output(options))
    job = Job(options, options.file, EvidenceFile(options))
    if not options.tree:
        job.diagram(job.evidence).draw(
            options.output, terminals=options.terminals, force=options.force
        )
    elif job.model is None:
        job.diagram({}).pseudo_tree.draw(options.output)
    else:
        tree = job.plan(network_of(job.model)).layout.tree
        tree.draw(options.output, job.model if _fits(tree, job.model) else None)


def _fits(tree: aomdd.PseudoTree, model: aomdd.Model) -> bool:
    """Return True if each factor's scope lies on one path of the tree.

    A planned tree can fail this, because a gate with many inputs is split into a chain.
    """
    try:
        tree.validate(model)
    except AomddError:
        return False
    return True


def convert(options: Flags) -> None:
    """Run `aomdd convert`: write the model in another format, or its diagram as NNF."""
    suffix = format_suffix(_output(options))
    if suffix not in (".uai", ".lg", ".bif", ".nnf"):
        raise AomddError(f"{options.output}: a model can be written as .uai, .LG, .bif or .nnf")
    job = Job(options, options.file, EvidenceFile(options))
    if suffix == ".nnf":
        job.diagram(job.evidence).write_nnf(options.output)
    elif job.evidence:
        raise AomddError("a model is converted without evidence; only .nnf takes any")
    else:
        aomdd.write(job.require_model("this format"), options.output)


def equiv(options: Flags) -> int:
    """Run `aomdd equiv`: compare the functions of two files, on a common pseudo tree.

    Return 0 if they are equal. Otherwise print a counterexample, and return `DIFFERENT`.
    """
    file = EvidenceFile(options)
    jobs = first, second = Job(options, options.file, file), Job(options, options.other, file)
    for job in jobs:
        # One file's "0" and the other's 0 are the same state.
        if job.model is not None:
            job.variables = network_of(job.model).variables = _with_states_of(
                job.variables, first, second
            )
    variables = Variables(joined_variables(first.variables, second.variables))
    if first.semiring.name != second.semiring.name:
        if None in (first.model, second.model) or {first.semiring.one, second.semiring.one} != {1}:
            raise AomddError(
                f"the files are in the semirings {first.semiring.name} and "
                f"{second.semiring.name}; choose one for both with --semiring"
            )
        first.semiring = second.semiring = aomdd.get_semiring("sum-product")
    tree = _saved_tree(variables, *jobs) or _shared_tree(variables, *jobs)
    a, b = (job.diagram(job.evidence, pseudo_tree=restricted(tree, job.variables)) for job in jobs)
    witness = a.counterexample(b)
    if witness is None:
        show(options, {"equivalent": True}, ["Equivalent."])
        return 0
    values = [d.value({name: witness[name] for name in d.variables}) for d in (a, b)]
    lines = ["Not equivalent. A counterexample:", *table(witness.items()), "The values there:"]
    lines += table((job.path, value_text(a.semiring, value)) for job, value in zip(jobs, values))
    show(options, {"equivalent": False, "counterexample": witness, "values": values}, lines)
    return DIFFERENT


def _saved_tree(variables: Variables, *jobs: Job) -> aomdd.PseudoTree | None:
    """Return a saved diagram's pseudo tree if the other file fits it, and otherwise None.

    On that tree, the saved diagram does not have to be restructured.
    """
    saved = next((job.saved for job in jobs if job.saved is not None), None)
    if saved is None:
        return None
    tree = aomdd.PseudoTree(dict.fromkeys(variables) | dict(saved.pseudo_tree.parents))
    for job in (job for job in jobs if job.model is not None):
        network = network_of(job.model)
        observed = Evidence(network.variables, job.evidence).observed
        scopes = ([v for v in scope if v not in observed] for scope in scopes_of(network))
        try:
            check_fit(restricted(tree, job.variables), job.variables.names, scopes)
        except AomddError:
            return None
    return tree


def _shared_tree(variables: Variables, *jobs: Job) -> aomdd.PseudoTree:
    # These clauses are one everywhere. They are there only for their scopes.
    """Return a pseudo tree that fits the factors of all the jobs' models."""
    neutral = np.ones(1, bool)
    scopes = [
        Clause(
            tuple(variables.index(job.variables.names[v]) for v in scope),
            (0,) * len(scope),
            neutral,
        )
        for job in jobs
        for scope in (scopes_of(network_of(job.model)) if job.model else ())
    ]
    return jobs[0].plan(Network(variables, scopes, jobs[0].semiring)).layout.tree


def _with_states_of(variables: Variables, *jobs: Job) -> Variables:
    """Return the variables, with one state object for each text that the files use for a state.

    A saved diagram's states take precedence.
    """
    agreed: dict[tuple[str, str], Any] = {}
    for job in sorted(jobs, key=lambda job: job.saved is None):
        for name, states in job.variables.items():
            for state in states:
                agreed.setdefault((name, str(state)), state)
    return Variables({n: [agreed[n, str(s)] for s in states] for n, states in variables.items()})


def plugins(options: Flags) -> None:
    """Run `aomdd plugins`: list what the plugins offer, and the problems in loading them."""
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", AomddWarning)  # The problems are listed below.
        found = registry()
    data: dict[str, Any] = {}
    lines = []
    for kind, offers in found.offers.items():
        data[f"{kind}s"] = {name: offer.plugin for name, offer in offers.items()}
        rows = [(name, offer.plugin, _summary(offer.item)) for name, offer in offers.items()]
        lines += [f"{kind.capitalize()}s:", *table(rows)]
    if found.problems:
        lines += ["Problems:", *(f"  {problem}" for problem in found.problems)]
    show(options, {**data, "problems": found.problems}, lines)


def _summary(item: object) -> str:
    """Return the first line of the item's docstring, or of its class's."""
    return (vars(item).get("__doc__") or type(item).__doc__ or "").strip().split("\n")[0]
