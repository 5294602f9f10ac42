"""The paper's Table 1, for the 16 of its networks that are in the corpus."""

from __future__ import annotations

from typing import Any

import numpy as np

import aomdd
from common import CORPUS, Figure, agree, cases, isolated, print_table, warm_up

# The file, and the context minimal graph's and the AOMDD's size in Mateescu and Dechter (UAI 2007).
PUBLISHED = {
    "cpcs54": ("cpcs54", 24_422, 23_845),
    "cpcs179": ("cpcs179", 31_389, 9_702),
    "cpcs360b": ("cpcs360b", 159_863, 155_670),
    "cpcs422b": ("cpcs422b", 429_270, 25_754),
    "c432": ("c432.isc", 345_401, 119_109),
    "c499": ("c499.isc", 106_659, 105_921),
    "s386": ("s386", 33_806, 4_425),
    "s953": ("s953", 183_199, 46_890),
    "90-10-1": ("90-10-1", 6_812, 3_544),
    "90-14-1": ("90-14-1", 317_527, 73_245),
    "90-16-1": ("90-16-1", 1_305_719, 256_990),
    "90-24-1": ("90-24-1", 569_282, 179_668),
    "bm-05-01": ("blockmap_05_01", 275_445, 115_327),
    "bm-05-02": ("blockmap_05_02", 143_866, 74_818),
    "mm-03-08-03": ("mastermind_03_08_03", 898_631, 384_049),
    "mm-04-08-03": ("mastermind_04_08_03", 158_584, 50_718),
}
_CAVEATS = """
The evidence has the paper's size but is not the paper's, which was never published. Subproblems are
keyed by what is left of the factors, so they can merge more than the paper's contexts (#cm) do.
Width and depth leave out the variables that evidence and propagation settle."""


def _row(case: dict[str, Any]) -> list[Any]:
    warm_up()
    model = aomdd.read(CORPUS / case["model"])
    entries = np.concatenate([factor.table.ravel() for factor in model.factors])
    row: list[Any] = [
        len(model.variables),
        max(map(len, model.variables.values())),
        len(case["evidence"]),
    ]
    for rules in (["isomorphism"], ["isomorphism", "redundancy"]):
        diagram = aomdd.compile(model, evidence=case["evidence"], reductions=rules)
        agree(abs(diagram.log10_total() - case["log10_pr"]) < 1e-7, case["model"])
        statistics, nodes = diagram.statistics, diagram.node_count
        assert statistics is not None
        if len(rules) == 1:
            row += [
                statistics.width,
                statistics.depth,
                100 * float(np.mean(entries == 0)),
                statistics.states,
            ]
        row += [statistics.seconds, nodes, statistics.states / nodes]
        del diagram
    return row


def run() -> list[Figure]:
    rows = []
    for name, (stem, contexts, nodes) in PUBLISHED.items():
        (case,) = cases(f"paper/{stem}.")
        rows.append([name, *isolated(_row, case)[0], contexts, nodes])
    header = ["network", "n", "d", "e", "width", "depth", "zeros %", "subproblems"]
    header += [
        f"{rules}: {column}" for rules in ("iso", "both") for column in ("s", "nodes", "ratio")
    ]
    print_table("The paper's Table 1", [*header, "paper: #cm", "paper: nodes"], rows)
    print(_CAVEATS)
    return []
