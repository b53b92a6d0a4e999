"""Sweeps, designs and quantiles of a model that surrel can't start."""

import csv
from functools import partial

import pytest

import surrel as sr

VARIABLES = {"F": sr.normal(mean=10, std=1), "area": 2.0, "stress_limit": 7.0}


def answered(question, inputs, folder, **arguments):
    """The answer, and the rows that were filled in for it, with six digits."""
    problem = sr.Problem(VARIABLES, "stress >= stress_limit", model=sr.Manual(["stress"], inputs))
    question, table, count = partial(question, problem, **arguments), folder / "next.csv", 0
    while sr.ask(problem, folder / "runs", table, rng=1, question=question):
        with table.open(encoding="utf-8-sig") as file:
            rows = [{k: f"{float(x or 0):.6g}" for k, x in r.items()} for r in csv.DictReader(file)]
        with table.open("w", newline="") as file:
            writer = csv.DictWriter(file, rows[0])
            writer.writeheader()
            writer.writerows(r | {"stress": float(r["F"]) / float(r["area"])} for r in rows)
        assert sr.import_runs(problem, folder / "runs", table) == len(rows)
        count += len(rows)
    found = question(store=folder / "runs", rng=1)
    assert found.calls == count
    return found


@pytest.mark.parametrize(
    ("name", "values", "inputs"), [("area", [1.8, 2], ["F", "area"]), ("F.mean", [11.4, 10], None)]
)
def test_a_sweep(name, values, inputs, tmp_path):
    found = answered(sr.sweep, inputs, tmp_path, name=name, values=values)
    assert [result.beta for result in found.results] == pytest.approx([2.6, 4], abs=0.05)


def test_a_design(tmp_path):
    found = answered(sr.design, ["F", "area"], tmp_path, vary={"area": (1.5, 3)}, beta=3)
    assert found.status == "ok" and found.values["area"] == pytest.approx(13 / 7, abs=0.01)


def test_a_quantile(tmp_path):
    assert answered(sr.quantile, None, tmp_path, of="stress", beta=3).value == pytest.approx(
        6.5, 0.01
    )
