"""Compiling, against commit b9514f6: its speed, its memory, and the share that ordering takes."""

from __future__ import annotations

import json
import tempfile
from pathlib import Path
from typing import Any

import aomdd
from common import (
    CORPUS,
    ROOT,
    Figure,
    agree,
    cases,
    command,
    geometric_mean,
    ising,
    print_table,
    process,
    release,
)

_DENSE = ["Segmentation_13", "ObjectDetection_12", "Grids_11", "barley", "cpcs422b"]
_SPARSE = ["munin2", "pigs", "Promedus_25", "ecos_i386pc"]
_LARGEST = ["pedigree23", "Grids_15"]
_CHAIN = "chain of 100,000"


def _compiled(job: dict[str, Any], source: Path | None = None) -> dict[str, Any]:
    """What `compile_once.py` reports, with its process's peak. Empty if it runs out of budget."""
    with tempfile.TemporaryDirectory() as folder:
        Path(folder, "job.json").write_text(json.dumps(job))
        run = process([ROOT / "benchmarks/compile_once.py", "job.json"], Path(folder), True, source)
    return {**json.loads(run.output), "peak": run.peak_mib} if run.status == 0 else {}


def _job(name: str) -> dict[str, Any]:
    if name == _CHAIN:
        return {"chain": 100_000}
    case = cases(f"/{name}.")[0]
    return {"path": str(CORPUS / case["model"]), "evidence": case["evidence"]}


def on_the_same_tree() -> list[Figure]:
    rows, speed_ups, excess = [], {}, []
    for name in (*_DENSE, *_SPARSE, _CHAIN):
        job = _job(name)
        if name != _CHAIN:
            job["tree"] = _compiled(job)["tree"]
        job["repeats"] = 3 if name in (*_SPARSE, "barley") else 1
        ours, old = _compiled(job), _compiled(job, release("b9514f6"))
        agree(abs(ours["nodes"] - old["nodes"]) <= old["nodes"] / 1000, f"the nodes of {name}")
        speed_ups[name] = old["seconds"] / ours["seconds"]
        if name in _DENSE:
            excess.append((ours["peak"] - 300 / 1.048576) / ours["mib"])
        times = old["seconds"], ours["seconds"], speed_ups[name]
        rows.append([name, ours["arcs"], *times, ours["mib"], old["peak"], ours["peak"]])
    header = ["model", "arcs", "b9514f6 s", "s", "speed-up", "diagram MiB", "b9514f6 peak", "peak"]
    print_table("Compiling on the same tree", header, rows)
    return [
        Figure("Dense: speed-up, least", min(map(speed_ups.__getitem__, _DENSE)), 5, True),
        Figure("Dense: peak beyond 300 MB / diagram, most", max(excess), 3, False),
        Figure("Sparse: speed-up, least", min(map(speed_ups.__getitem__, _SPARSE)), 2, True),
        Figure("Chain: speed-up", speed_ups[_CHAIN], 4, True),
    ]


def largest() -> list[Figure]:
    rows: list[list[Any]] = []
    for name in _LARGEST:
        found = _compiled({**_job(name), "max_memory": 8 * 10**9})
        agree(found, f"{name} does not compile")
        rows.append([name, *(found[key] for key in ("arcs", "seconds", "mib", "peak"))])
    print_table("The largest", ["model", "arcs", "seconds", "diagram MiB", "peak MiB"], rows)
    with tempfile.TemporaryDirectory() as folder:
        aomdd.write(ising(40, 40), path := Path(folder, "grid.uai"))
        auto, goatd = (
            min(command(["info", path, "--ordering", name]).seconds for _ in range(3))
            for name in ("auto", "goatd")
        )
    print_table("aomdd info on a 40 x 40 grid, in seconds", ["auto", "goatd"], [[auto, goatd]])
    return [
        Figure("The largest: peak in GB", max(row[-1] for row in rows) * 2**20 / 1e9, 8, False),
        Figure("info on a 40 x 40 grid: auto / goatd", auto / goatd, 2, False),
    ]


def ordering() -> list[Figure]:
    """Every corpus model that takes over a thousand arcs, and compiles in 30 s and 4 GB."""
    rows, shares, growths = [], [0.0], []
    for model, case in {case["model"]: case for case in cases("")}.items():
        job = {"path": str(CORPUS / model), "evidence": case.get("evidence")}
        job.update(max_memory=4 * 10**9, max_time=30)
        if (ours := _compiled(job)).get("arcs", 0) < 1000:
            continue
        share, old = ours["ordering"] / ours["seconds"], _compiled(job, release("b9514f6"))
        shares += [share] * (ours["ordering"] > 0.2)
        growths += [ours["arcs"] / old["arcs"]] if old else []
        before = [old.get(key, "-") for key in ("arcs", "seconds")]
        rows.append([Path(model).name, ours["arcs"], ours["seconds"], ours["ordering"], *before])
    header = ["model", "arcs", "seconds", "ordering", "b9514f6 arcs", "b9514f6 seconds"]
    print_table("Ordering", header, rows)
    return [
        Figure("Ordering's share where over 0.2 s, most", max(shares), 1 / 3, False),
        Figure("Arcs / b9514f6's, mean", geometric_mean(growths), 1, False),
    ]
