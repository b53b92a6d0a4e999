import csv
import html
import json

import pytest
from scipy import special

import surrel as sr
from tests.cli.running import surrel

STUDY = """
[variables]
S = { dist = "normal", mean = 5, std = 1, unit = "kN" }
R = { dist = "normal", mean = 10, std = 1 }
limit = 8
[failure]
when = "S >= limit or R <= 5.5"
"""


@pytest.fixture
def study(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "study.toml").write_text(STUDY)
    return "study.toml"


def test_a_sweep_gives_json_a_table_a_figure_and_a_report(study, capfd, tmp_path):
    files = ("--csv", "t.csv", "--plot", "p.png", "--report", "r.html")
    ran = surrel(capfd, "sweep", study, "--vary", "limit=8:9:2", "--seed", 1, "--json", *files)
    data = json.loads(ran.out)
    results = [sr.Result.from_dict(each) for each in data["results"]]
    exact = special.ndtr([-3, -4]) + special.ndtr(-4.5)
    assert ran.status == 0 and [each.pf for each in results] == pytest.approx(exact, rel=0.1)
    rows = list(csv.DictReader((tmp_path / "t.csv").read_text().splitlines()))
    assert [float(row["pf"]) for row in rows] == [each.pf for each in results]
    assert float(rows[1]["pf of R <= 5.5"]) == results[1].modes[1].pf
    assert (tmp_path / "p.png").read_bytes().startswith(b"\x89PNG")
    page = html.unescape((tmp_path / "r.html").read_text(encoding="utf-8"))
    assert f"{results[1].pf:.2e} at limit = 9" in page and "pf of R <= 5.5" in page


def test_a_design_is_the_same_on_workers_and_from_the_store(study, capfd, tmp_path):
    command = ("design", study, "--vary", "limit=6:12", "--beta", 3.8, "--store", "runs", "--json")
    first = json.loads(surrel(capfd, *command, "--seed", 2, "--workers", 2).out)
    again = json.loads(surrel(capfd, *command, "--report", "r.html").out)
    assert first["status"] == "ok" and first["values"]["limit"] == pytest.approx(8.812, abs=0.05)
    assert again["values"] == first["values"] and again["result"]["stored_calls"] == again["calls"]
    page = html.unescape((tmp_path / "r.html").read_text(encoding="utf-8"))
    assert "The design is limit = 8.8" in page and "Region 2: R <= 5.5" in page


def test_bounds_with_no_answer_end_with_status_3(study, capfd):
    ran = surrel(capfd, "design", study, "--vary", "limit=6:7", "--pf", 1e-4, "--seed", 1)
    assert ran.status == 3 and "The bounds hold no answer" in ran.out


@pytest.mark.parametrize(
    "arguments",
    [
        *(("sweep", flag) for flag in ("limit", "limit=1:2", "limit=1:2:2.5", "limit=a,b", "=1,2")),
        *(("sweep", flag) for flag in ("limit=1:2:1e9", "limit=1,inf", "nothing=1,2")),
        *(("design", flag, "--beta", 3) for flag in ("limit=1:2:3", "limit=2:1", "limit=1,2")),
        ("design", "limit=1:2", "--vary", "limit=1:3", "--beta", 3),
        ("design", "limit=1:2"),
    ],
)
def test_a_bad_flag_gets_a_message(study, capfd, arguments):
    ran = surrel(capfd, arguments[0], study, "--vary", *arguments[1:])
    assert ran.status == 2 and ran.err.startswith("Error: ")


def test_a_design_with_reuse_has_a_store_whatever_the_studys_method(study, capfd, tmp_path):
    (tmp_path / "g.py").write_text("def g(S, limit):\n    return limit - S\n")
    text = STUDY.replace('when = "S >= limit or R <= 5.5"', 'python = "g.py:g"')
    (tmp_path / study).write_text(f'method = "form"\n{text}')
    flags = ("--vary", "limit=6:12", "--beta", 3, "--reuse", "--max-calls", 14, "--seed", 1)
    assert surrel(capfd, "design", study, *flags).status == 3
    assert sr.export_runs("study.runs", "runs.csv") > 0


def test_excel_can_read_a_greek_name_in_a_table(study, capfd, tmp_path):
    (tmp_path / study).write_text(STUDY.replace("limit", "δ"), encoding="utf-8")
    surrel(capfd, "sweep", study, "--vary", "δ=8", "--method", "form", "--csv", "t.csv")
    assert (tmp_path / "t.csv").read_text(encoding="utf-8").startswith("\ufeffδ,pf,")


def test_a_quantile_needs_no_failure_table(study, capfd, tmp_path):
    (tmp_path / study).write_text(STUDY.partition("[failure]")[0])
    files = ("--csv", "t.csv", "--report", "r.html", "--seed", 1)
    ran = surrel(capfd, "quantile", study, "--of", "R - S", "--beta", 3, "--tail", "lower", *files)
    (row,) = csv.DictReader((tmp_path / "t.csv").read_text().splitlines())
    assert ran.status == 0 and float(row["value"]) == pytest.approx(5 - 3 * 2**0.5, abs=0.03)
    assert "R - S lies below it" in ran.out
    assert "The quantile is 0.7" in (tmp_path / "r.html").read_text(encoding="utf-8")
    assert "only for 'surrel quantile'" in surrel(capfd, "check", study, "--vary").out
    ran = surrel(capfd, "run", study)
    assert ran.status == 2 and "needs a [failure] table" in ran.err


def test_a_sweep_of_a_manual_model_writes_its_points(study, capfd, tmp_path):
    (tmp_path / study).write_text(STUDY.replace("S >=", "y >=") + '[model]\nmanual = ["y"]')
    flags = ("sweep", study, "--vary", "limit=8,9")
    assert "--ask" in surrel(capfd, *flags).err
    ran = surrel(capfd, *flags, "--ask", "next.csv")
    rows = list(csv.DictReader((tmp_path / "next.csv").read_text("utf-8-sig").splitlines()))
    assert ran.status == 0 and f"Wrote {len(rows)} points" in ran.out
    assert {row["limit"] for row in rows} == {"8.0", "9.0"}


def test_check_moves_each_entry_and_shows_the_leading_ones(study, capfd, tmp_path):
    vector = 'd = { dist = "normal", mean = 0, std = 1, size = 12 }\nlimit ='
    (tmp_path / study).write_text(STUDY.replace("limit =", vector).replace("S >=", "S + d[9] >="))
    shown = surrel(capfd, "check", study, "--vary").out
    assert "d[9]      0 to 1" in shown and "The other 6 entries of d" in shown
