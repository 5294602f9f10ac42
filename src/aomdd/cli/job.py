"""What the commands share: the input file, the evidence, and compiling as the flags say."""

from __future__ import annotations

from functools import cached_property
from typing import Any

import aomdd
from aomdd.cli.findings import EvidenceFile, evidence_of, names_in, states_in
from aomdd.cli.options import Flags
from aomdd.cli.plugin_items import semiring_named
from aomdd.compiler.plan import Plan
from aomdd.compiler.portfolio import plan_for_context_tables
from aomdd.compiling import make_plan, stages_for
from aomdd.diagram import variables_of
from aomdd.extensions.registry import resolve
from aomdd.formats import evidence_files
from aomdd.formats.reading import is_saved_diagram
from aomdd.model.evidence import Evidence
from aomdd.model.model import network_of
from aomdd.model.network import Network, shown_variables
from aomdd.model.variables import Variables
from aomdd.support.budget import collection_paused
from aomdd.support.errors import AomddError, warn

# Ordering gets a fixed effort here, since no search shows what a better order is worth.
_SECONDS_FOR_ORDERING = 1.2


class Job:
    """One input file of a command, together with the flags that apply to it.

    Either `model` or `saved` is set, depending on whether the file is a model or a saved diagram.
    """

    def __init__(self, options: Flags, path: str, evidence_file: EvidenceFile) -> None:
        self.options, self.path, self.evidence_file = options, path, evidence_file
        self.model: aomdd.Model | None = None
        self.saved: aomdd.Diagram | None = None
        if is_saved_diagram(path) or path.lower().endswith(".aomdd"):
            # A semiring that is imported by its module is not registered, so loading needs it.
            is_imported = ":" in (options.semiring or "")
            given = semiring_named(options.semiring) if is_imported else None
            self.saved = aomdd.load(path, semiring=given)
            self.variables: Variables = variables_of(self.saved)
            self.semiring = self.saved.semiring
            if (
                options.normalize
                or options.tables
                or options.do
                or (not is_imported and options.semiring not in (None, self.semiring.name))
            ):
                raise AomddError(
                    f"{path} is already compiled, in {self.semiring.name}; "
                    "--semiring, --normalize, --tables and --do need the model's file"
                )
        else:
            self.model = aomdd.read(path, normalize=options.normalize, tables=options.tables)
            self.variables = network_of(self.model).variables
            if options.do:
                self.model = self.model.do(states_in(self.variables, options.do))

    @cached_property
    def semiring(self) -> aomdd.Semiring:
        """The semiring of --semiring, or else the file's. An influence diagram keeps its own."""
        assert self.model is not None
        decides = isinstance(self.model, aomdd.InfluenceDiagram)
        if not decides and self.options.semiring:
            return semiring_named(self.options.semiring)
        semiring: aomdd.Semiring = resolve("semiring", self.model.semiring)
        return semiring

    @property
    def shown_variables(self) -> Variables:
        """The variables that the diagram will have."""
        return self.variables if self.model is None else shown_variables(network_of(self.model))

    def require_model(self, purpose: str) -> aomdd.Model:
        """Return the model, or raise an error that says that `purpose` needs one."""
        if self.model is None:
            raise AomddError(f"{purpose} needs a model, but {self.path} is a saved diagram")
        return self.model

    @cached_property
    def evidence(self) -> dict[str, Any]:
        """The evidence that the flags and the evidence file give."""
        return evidence_of(self.options, self.variables, self.evidence_file)

    @cached_property
    def chosen(self) -> list[str] | None:
        """The variables of --over and --query-file, or None if neither flag is given."""
        options, variables = self.options, self.variables
        names = names_in(variables, options.over)
        if options.query_file:
            names += evidence_files.read_query(options.query_file, variables)
        variables.indices(names)
        shown = self.shown_variables
        for name in names:
            if name not in shown:
                raise AomddError(f"{self.path} projects {name!r} away, so it cannot be asked for")
        return names if options.over or options.query_file else None

    @property
    def ordering(self) -> dict[str, Any]:
        """The arguments that `compile`, `decide` and planning share."""
        return {"ordering": self.options.ordering, "seed": self.options.seed or 0}

    def diagram(self, evidence: dict[str, Any], **arguments: Any) -> aomdd.Diagram:
        """Return the diagram with this evidence fixed for good. `arguments` go to `compile`.

        A lossy diagram gets a warning, because most output formats have no place for its error
        bound.
        """
        diagram = self._diagram(evidence, **arguments)
        if diagram.error_bound:
            warn(
                f"{self.path}: the diagram is lossy, so its answers are approximate; "
                f"the error bound is {diagram.error_bound:.3g}"
            )
        return diagram

    def _diagram(self, evidence: dict[str, Any], **arguments: Any) -> aomdd.Diagram:
        if self.saved is not None:
            return self.saved.condition(evidence) if evidence else self.saved
        assert self.model is not None
        rules = self.options.reductions
        arguments["reductions"] = (
            rules if rules is None else [r for r in map(str.strip, rules.split(",")) if r]
        )
        arguments["method"] = self.options.method
        return aomdd.compile(self.model, self.semiring, evidence, **self.ordering, **arguments)

    def plan(self, network: Network) -> Plan:
        """Return the plan for compiling a network under the evidence, without compiling it."""
        evidence = Evidence(network.variables, self.evidence)
        with collection_paused():
            plan = make_plan(network, self.semiring, evidence, stages_for(network), **self.ordering)
            return plan_for_context_tables(plan, _SECONDS_FOR_ORDERING)
