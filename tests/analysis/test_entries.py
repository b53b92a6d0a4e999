"""Entries of vectors, by name."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import special

import surrel as sr
from surrel.problem.entries import sole_entries
from surrel.problem.members import Members

SLOPES = np.array([0.0, 0.8, 0, 0, 0, 0, -0.6, 0])


def lines(d, limits):
    y = np.tile(d[:, [0]] / 4, 20)
    y[:, 13], y[:, 4] = d @ SLOPES, -d[:, 2] - 0.3
    return {"flow": y / limits, "total": d.sum(axis=1)}


VARIABLES = {"d": sr.normal(mean=0, std=1, size=8), "limits": np.ones(20), "most": 3.5}
GRID = sr.Problem(VARIABLES, "max(flow) >= most", model=lines, vectorized=True)


@pytest.fixture(scope="module")
def result():
    return sr.estimate(GRID, rng=1)


def test_the_members_that_carry_pf_are_named_largest_first(result):
    assert [each.name for each in result.members] == ["flow[13]", "flow[4]"]
    for each, beta in zip(result.members, (3.5, 3.8), strict=True):
        assert abs(each.pf - special.ndtr(-beta)) < np.ptp(each.interval) < 0.5 * each.pf
    assert [region.member for region in result.regions] == ["flow[13]", "flow[4]"]
    assert "flow[13]: 2." in str(result) and "d[1] -0.80, d[6] +0.60" in str(result)
    assert sr.Result.from_dict(result.to_dict()) == result


def test_an_entry_has_the_figures_of_a_scalar(result):
    region, found = result.regions[0], sr.sensitivity(GRID, result)
    assert [region.alpha[f"d[{i}]"] for i in range(8)] == pytest.approx(-SLOPES, abs=0.02)
    assert region.point["d[1]"] == region.point["d"][1] == pytest.approx(2.8, abs=0.05)
    assert found.importance == {"d": 1} and sum(found.entries.values()) == pytest.approx(1)
    assert found.entries["d[1]"] > found.entries["d[6]"] > 0.1 > found.entries["d[0]"]
    assert set(found.leading_entries("d")) == {"d[1]", "d[2]", "d[6]"}


def test_an_elasticity_is_the_change_of_pf_in_per_cent():
    def pf(mean=5.0, std=2.0):
        return special.ndtr((mean - 12) / std)

    problem = sr.Problem({"S": sr.normal(mean=5, std=2), "e": sr.normal(mean=0, std=1)}, "S >= 12")
    found = sr.sensitivity(problem, sr.estimate(problem, "form"))
    assert found.elasticity_by_mean == {"S": pytest.approx(1e4 * (pf(5.0005) / pf() - 1), rel=0.01)}
    assert found.elasticity_by_std["S"] == pytest.approx(1e4 * (pf(std=2.0002) / pf() - 1), 0.01)


def test_the_report_names_them_and_shows_the_outputs(result, tmp_path):
    sr.write_report(GRID, result, tmp_path / "page.html")
    page = (tmp_path / "page.html").read_text(encoding="utf-8")
    outputs = page.partition('id="outputs"')[2].partition("</section>")[0]
    assert "<td>flow[4]</td>" in outputs and ">-0.3<" in outputs and outputs.count("≈3.5") == 2
    assert "<td>d[1]</td>" in page and "elasticity by std" in page and "error bars expected" in page
    assert result.provenance["files"]["test_entries.py"] in page


@given(st.integers(2, 300), st.data())
def test_the_entry_that_a_response_depends_on_is_found(size, data):
    entry = data.draw(st.integers(0, size - 1))
    vector = np.random.default_rng(size).standard_normal(size)

    def responses(y):
        return np.column_stack([np.exp(y[:, entry]), y[:, 0] + y[:, -1], np.ones(len(y))])

    assert sole_entries(responses, vector).tolist() == [entry, -1, -1]


@pytest.mark.parametrize(
    ("condition", "names"),
    [
        ("max(abs(y)) >= 3", ["y[0]", "y[1]", "y[2]"] * 2),
        ("min(y[1:]) <= x or y[0] >= 2", ["y[1]", "y[2]", "y[0]"]),
        ("sum(y) >= 3", [None]),
        ("max(2 * y) + max(z) >= 9", ["y[0]", "y[1]", "y[2]"]),
    ],
)
def test_members_are_named_however_the_condition_reads_them(condition, names):
    problem = sr.Problem({"x": sr.normal(mean=0, std=1)}, condition, model=lambda x: {})
    outputs = {"y": np.array([[1.0, 2.0, -3.0]]), "z": np.array([[0.0, 5.0]])}
    assert Members(problem).entries(np.zeros((1, 1)), outputs) == names


@pytest.mark.parametrize(
    ("name", "values", "betas"),
    [("limits[13]", [0.7, 0.8], [2.45, 2.8]), ("d[1]", [2.0, 3.0], [1.9 / 0.6, 1.1 / 0.6])],
)
def test_an_entry_can_be_swept(name, values, betas):
    problem = GRID.replace(limit_state="flow[13] >= most")
    found = sr.sweep(problem, name, values, rng=1)
    assert [result.beta for result in found.results] == pytest.approx(betas, abs=0.05)
    assert found.name == name and found.rows[0]["pf of flow[13]"] > 0


def test_an_entry_that_is_not_there_is_refused():
    with pytest.raises(sr.InputError, match="from 0 to 7"):
        sr.sweep(GRID, "d[8]", [1, 2])
