"""Pictures of diagrams in Graphviz's DOT language, in the style of Mateescu and Dechter (2007)."""

from __future__ import annotations

from collections.abc import Iterator
from typing import Any

from aomdd.circuit.storage import NODES, Circuit
from aomdd.export.graph import Arc, NodeId, meta_nodes
from aomdd.semirings.base import Semiring, own_text
from aomdd.support.budget import current
from aomdd.support.errors import counted
from aomdd.support.pictures import digraph, label_text

MOST_ARCS_DRAWN = 400
_MOST_BARS = 40
_BAR_POINTS = 320
_TABLE = '<table border="0" cellborder="1" cellspacing="0" cellpadding="3">'
_FAINT = "#909090"


def is_too_large(circuit: Circuit) -> bool:
    """Return True if the circuit has too many arcs or edges for a readable picture."""
    return max(len(circuit.weights), circuit.edge_count // 2) > MOST_ARCS_DRAWN


def diagram_dot(circuit: Circuit, terminals: bool, force: bool) -> str:
    """Return the DOT source of a picture of the circuit, with the terminals if `terminals` is set.

    A circuit that is too large gets a bar chart of its meta-nodes instead, unless `force` is set.
    """
    size = f"{counted(circuit.node_count, 'meta-node')}, {counted(circuit.edge_count, 'edge')}"
    caption = f"{label_text(circuit.arithmetic.semiring.name)}: {size}"
    fixed = [f"{name} = {state}" for name, state in circuit.layout.fixed_states().items()]
    if fixed:
        caption += "<br/>given " + label_text(", ".join(fixed[:6]) + ", ..." * (len(fixed) > 6))
    if is_too_large(circuit) and not force:
        return digraph(_size_chart(circuit), f"{caption}<br/>too large to draw, unless forced")
    return digraph(_DiagramPicture(circuit, terminals).lines(), caption)


class _DiagramPicture:
    """The DOT statements that draw a circuit.

    A meta-node is a table with a cell (a *port*) for each arc, which shows its state and its
    weight. A port is grey if its arc leads to the terminal 0.
    """

    def __init__(self, circuit: Circuit, terminals: bool) -> None:
        self.root, self.nodes = meta_nodes(circuit)
        self.ids = {node: f"n{number}" for number, node in enumerate(self.nodes)}
        self.one = circuit.arithmetic.decode(circuit.arithmetic.full(1, circuit.arithmetic.one))[0]
        self.semiring = circuit.arithmetic.semiring
        self.draws_terminals = terminals or not self.nodes
        self.terminals: set[str] = set()

    def lines(self) -> Iterator[str]:
        """Yield the statements for the root, the meta-nodes, their edges and the terminals."""
        weight = label_text(_weight(self.semiring, self.root.weight))
        is_plain = not self._has_weight(self.root)
        yield "root [shape=point, width=0.01];" if is_plain else f"root [label=<{weight}>];"
        yield from self._edges("root", self.root, "solid")
        by_variable: dict[str, list[NodeId]] = {}
        for node, arcs in self.nodes.items():
            current().tick()
            by_variable.setdefault(node[0], []).append(node)
            weighted = any(map(self._has_weight, arcs))
            ports = "".join(
                _port(self.semiring, number, arc, weighted) for number, arc in enumerate(arcs)
            )
            name = f"<b>{label_text(node[0])}</b>"
            title = f'<td port="top" colspan="{len(arcs)}" bgcolor="#dbe7f5">{name}</td>'
            yield f"{self.ids[node]} [label=<{_TABLE}<tr>{title}</tr><tr>{ports}</tr></table>>];"
            for port, arc in enumerate(arcs):
                style = "dashed" if len(arcs) == 2 and port == 0 else "solid"
                yield from self._edges(f"{self.ids[node]}:p{port}:s", arc, style)
        for row in by_variable.values():
            yield f"{{rank=same; {' '.join(self.ids[node] for node in row)}}}"
        boxes = (f'{t} [shape=square, width=0.3, label="{t[1]}"];' for t in sorted(self.terminals))
        yield f"{{rank=sink; {' '.join(boxes)}}}"

    def _has_weight(self, arc: Arc) -> bool:
        """Return True if the arc's weight is neither zero nor one, and so is worth showing."""
        return arc.children is not None and arc.weight != self.one

    def _edges(self, tail: str, arc: Arc, style: str) -> Iterator[str]:
        """Yield the statements that join the port `tail` to the children of its arc."""
        look = f"style={style}"
        if not arc.children:
            if self.draws_terminals:
                self.terminals.add(terminal := "t0" if arc.children is None else "t1")
                faint = ', color="#b0b0b0"' * (arc.children is None)
                yield f"{tail} -> {terminal} [{look}{faint}];"
            return
        heads = [f"{self.ids[child]}:top:n" for child in arc.children]
        if len(heads) == 1:
            yield f"{tail} -> {heads[0]} [{look}];"
            return
        fork = "and_" + tail.replace(":", "_")  # a dot marks the AND node where the arc splits
        yield f'{fork} [shape=point, width=0.11, color="#c0392b"];'
        yield f"{tail} -> {fork} [{look}, arrowhead=none, weight=5];"
        yield from (f"{fork} -> {head} [{look}];" for head in heads)


def _port(semiring: Semiring, number: int, arc: Arc, weighted: bool) -> str:
    """Return the table cell of an arc, with its weight if `weighted` is set."""
    text = label_text(arc.state)
    if weighted:
        text += f'<br/><font point-size="10">{label_text(_weight(semiring, arc.weight))}</font>'
    if arc.children is None:
        return f'<td port="p{number}" bgcolor="#e8e8e8"><font color="{_FAINT}">{text}</font></td>'
    return f'<td port="p{number}">{text}</td>'


def _weight(semiring: Semiring, weight: Any) -> str:
    """Return a weight as text, with three significant digits for a float."""
    if (text := own_text(semiring, weight)) is not None:
        return text
    return f"{weight:.3g}" if isinstance(weight, float) else str(weight)


def _size_chart(circuit: Circuit) -> Iterator[str]:
    """Yield a bar chart of the variables that have the most meta-nodes."""
    counts = circuit.shape.table[:, NODES].tolist()
    largest = sorted(range(1, len(counts)), key=lambda level: -counts[level])[:_MOST_BARS]
    rows = ['<tr><td colspan="2"><b>Meta-nodes by variable</b></td></tr>']
    for level in largest:
        width = max(1, round(_BAR_POINTS * counts[level] / max(counts)))
        bar = f'<td bgcolor="#4a7fc1" width="{width}" height="12" fixedsize="true"></td>'
        count = f'<td align="left" width="{_BAR_POINTS + 90 - width}"> {counts[level]:,}</td>'
        cells = f'<table border="0" align="left" cellpadding="0"><tr>{bar}{count}</tr></table>'
        name = label_text(circuit.layout.name_at(level))
        rows.append(f'<tr><td align="right">{name}</td><td>{cells}</td></tr>')
    if others := len(counts) - 1 - len(largest):
        rest = sum(counts) - sum(counts[level] for level in largest)
        rows.append(
            f'<tr><td colspan="2">and {rest:,} in {counted(others, "more variable")}</td></tr>'
        )
    yield f'chart [fontsize=11, label=<<table border="0" cellspacing="0">{"".join(rows)}</table>>];'
