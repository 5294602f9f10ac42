"""Many rows at once: arrays, mappings, DataFrames, CSV files and Dask."""

import csv
import io
import math
import os
import signal

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

import aomdd
from aomdd import Factor, Model, testing
from aomdd.testing.reference import close
from helpers import BUILT_IN, SAMPLES, grid, sprinkler

EVERYTHING = ("total", "marginals", "best")


@pytest.mark.parametrize("semiring", BUILT_IN)
@given(data=st.data())
def test_a_batch_agrees_with_single_queries(semiring, data):
    model = data.draw(testing.models(semiring))
    model = Model(
        model.variables, model.factors, semiring, bound=8 if semiring == "min-sum" else None
    )
    diagram = aomdd.compile(model, evidence=data.draw(testing.evidence(model)))
    rows = data.draw(st.lists(testing.evidence(model), max_size=20))
    ask = data.draw(st.sets(st.sampled_from(EVERYTHING), min_size=1))
    batch = diagram.batch(rows, ask, threads=data.draw(st.integers(1, 3)))
    assert len(batch) == len(batch.to_frame()) == len(rows)
    for number, row in enumerate(rows):
        assert (number in batch.errors) == (diagram.count(row) == 0)
        if "total" in ask:
            assert close(batch.total[number], diagram.total(row))
        if "marginals" in ask and number not in batch.errors:
            for name, expected in diagram.marginals(row).items():
                assert all(map(close, batch.marginals[name][number], expected.values()))
        if "best" in ask and number not in batch.errors:
            assert batch.best[number] == diagram.best(row).assignment
            assert close(batch.best_value[number], diagram.best(row).value)


@pytest.mark.parametrize("semiring", ["sum-product", "max-product"])
def test_a_large_batch_in_vector_lanes(semiring):
    diagram = aomdd.compile(grid(5, 6, size=3), semiring)
    codes = np.random.default_rng(0).integers(-4, 3, (1003, 30)).clip(-1)
    reports = []
    batch = diagram.batch(codes, EVERYTHING, progress=lambda *report: reports.append(report))
    assert reports[-1] == ("rows", 1003, 1003)
    for number in (0, 7, 8, 501, 1002):
        row = {name: state for name, state in zip(diagram.variables, codes[number]) if state >= 0}
        assert batch.log10_total[number] == pytest.approx(diagram.log10_total(row))
        assert batch.marginals["2,2"][number] == pytest.approx(
            list(diagram.marginals(row)["2,2"].values())
        )
        assert batch.best[number] == diagram.best(row).assignment


def test_bad_rows_are_marked_and_the_rest_answered():
    diagram = aomdd.compile(sprinkler())
    frame = pd.DataFrame(
        {"rain": ["yes", None, "maybe", "yes"], "sprinkler": [math.nan, "HIGH ", "off", "high"]},
        index=list("wxyz"),
    )
    rows = [
        {"rain": "yes"},
        {"rain": None, "sprinkler": "high"},
        {"rian": "no"},
        {"rain": "yes", "sprinkler": "high"},
    ]
    array = np.array([[1, math.nan, -1], [-1, 2, -1], [0.5, 0, 0], [1, 2, -1]])
    for cases in (frame, rows, array):
        batch = diagram.batch(cases, EVERYTHING)
        assert batch.total[[0, 1, 3]] == pytest.approx([0.2, 0.16, 0])
        assert list(batch.errors) == [2, 3] and "impossible" in batch.errors[3]
        assert np.isnan(batch.marginals["wet"][2:]).all() and batch.best[3] == {}
    result = diagram.batch(frame).to_frame()
    assert result.loc["w", "P(wet=soaked)"] == pytest.approx(0.81)
    assert "'maybe'" in result.loc["y", "error"]


def test_samples_and_marginals_as_frames():
    diagram = aomdd.compile(sprinkler())
    frame = diagram.sample(50, seed=0).to_frame()
    assert diagram.batch(frame).total == pytest.approx(
        [diagram.value(row) for row in frame.to_dict("records")]
    )
    marginals = diagram.marginals().to_frame().set_index(["variable", "state"])
    assert marginals.loc[("wet", "soaked"), "value"] == pytest.approx(0.45)


def answers(run, tmp_path, text, model=SAMPLES / "lawn.bif", *flags, encoding="utf-8"):
    (tmp_path / "cases.csv").write_bytes(text.encode(encoding))
    status, output, errors = run("query", model, "--evidence-file", tmp_path / "cases.csv", *flags)
    assert status == 0, errors
    return list(csv.DictReader(io.StringIO(output)))


@pytest.mark.parametrize(
    "change",
    [
        lambda text: text,
        lambda text: text.replace(",", ";"),
        lambda text: text.replace(",", "\t"),
        lambda text: "sep=;\n" + text.replace(",", ";"),
        lambda text: "Cases of rain, May\n\n" + text,
        lambda text: text.replace(",", " , "),
        lambda text: text.upper(),
        lambda text: text.replace("\n", ",\r\n\r\n").rstrip(),
    ],
)
@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16"])
def test_ordinary_csv_files(run, tmp_path, change, encoding):
    rows = answers(run, tmp_path, change((SAMPLES / "lawn.csv").read_text()), encoding=encoding)
    assert [float(row["total"]) for row in rows] == pytest.approx([0.162, 0.16, 0.096, 0.45])
    assert float(rows[3]["P(rain=yes)"]) == pytest.approx(0.36)


def test_csv_rows_with_problems(run, tmp_path):
    text = "id,rain,sprinkler\n1,yes,high\n2,nope,\n3,no\n4,no,low\n"
    rows = answers(run, tmp_path, text, SAMPLES / "lawn.bif", "--keep", "id", "--ask", "mpe")
    assert [row["id"] for row in rows] == list("1234")
    assert [
        "impossible" in rows[0]["error"],
        "'nope'" in rows[1]["error"],
        "line 4" in rows[2]["error"],
    ] == [True] * 3
    assert (rows[3]["best(wet)"], rows[3]["error"]) == ("soaked", "")
    query = "query", SAMPLES / "lawn.bif", "--evidence-file", tmp_path / "cases.csv"
    status, output, errors = run(*query)
    assert status == 0 and output.startswith("id,rain") and "['id'] are not variables" in errors
    for bad, message in [("rian,wet\n", "did you mean 'rain'"), ('rain,wet\n"no,\nno,\n', "quote")]:
        (tmp_path / "cases.csv").write_text(bad)
        status, _, errors = run(*query)
        assert status == 2 and message in errors


def test_csv_states_stay_what_they_are_and_formulas_stay_text(run, tmp_path):
    states = ["NA", "None", "TRUE", "true", "01", "1", "=1+1", "-3", "@x"]
    aomdd.compile(Model({"=x": states}, [Factor(["=x"], list(range(1, 10)))])).save(
        tmp_path / "m.aomdd"
    )
    rows = answers(
        run, tmp_path, "\n".join(["=x", *states, "True"]), tmp_path / "m.aomdd", "--ask", "pr,mpe"
    )
    assert [float(row["total"]) for row in rows[:-1]] == pytest.approx(list(range(1, 10)))
    assert (
        [row["best(=x)"] for row in rows[6:9]]
        == [row["'=x"] for row in rows[6:9]]
        == ["'=1+1", "-3", "'@x"]
    )
    assert "could be 'TRUE' or 'true'" in rows[-1]["error"]


def test_dask_loses_no_row_when_a_worker_is_killed(run, tmp_path):
    distributed = pytest.importorskip("distributed")
    diagram = aomdd.compile(sprinkler())
    codes = np.random.default_rng(0).integers(-1, 2, (40_000, 3))
    codes[5, 0] = 9
    options = {
        "n_workers": 2,
        "threads_per_worker": 1,
        "host": "127.0.0.1",
        "dashboard_address": None,
    }
    with distributed.LocalCluster(**options) as cluster, distributed.Client(cluster) as client:
        victims = list(client.run(os.getpid).values())[:1]
        killed_at = []

        def kill_once(stage, done, total):
            if victims:
                os.kill(victims.pop(), signal.SIGKILL)
                killed_at.append(done)

        remote = diagram.batch(codes, EVERYTHING, client=client, progress=kill_once)
        assert killed_at[0] < len(codes)
        text = (SAMPLES / "lawn.csv").read_text()
        rows = answers(
            run, tmp_path, text, SAMPLES / "lawn.bif", "--scheduler", cluster.scheduler_address
        )
    pd.testing.assert_frame_equal(remote.to_frame(), diagram.batch(codes, EVERYTHING).to_frame())
    assert [float(row["total"]) for row in rows] == pytest.approx([0.162, 0.16, 0.096, 0.45])
