import csv
import json
import os
import subprocess
import sys
from pathlib import Path

import pytest

import surrel as sr
from tests.cli.running import surrel

ROOT = Path(__file__).parents[2]
PLANE = """
title = "Plane [bold]"
[variables]
R = { dist = "normal", mean = 10, std = 1 }
S = { dist = "normal", mean = 5, std = 1 }
[method]
name = "ce"
samples = 300
final_samples = 600
[failure]
when = "S >= R"
"""
WITH_MODEL = PLANE.replace("S >= R", "margin <= 0") + '[model]\npython = "model.py:solve"\n'
PF = 2.0348e-4


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(sys, "path", sys.path[:])
    Path("plane.toml").write_text(PLANE)
    Path("model.toml").write_text(WITH_MODEL)


def in_new_process(*arguments):
    environment = os.environ | {"PYTHONPATH": str(ROOT)}
    command = [sys.executable, *arguments]
    return subprocess.run(command, env=environment, capture_output=True, text=True, check=False)


def test_a_new_users_first_steps(capfd):
    assert surrel(capfd, "init").status == 0
    study = Path("study.toml")
    study.write_text(study.read_text().replace("# correlation", "correlation"))
    checked = surrel(capfd, "check", study)
    assert checked.status == 0
    assert "R and F: 0.3" in checked.out and "24.85" in checked.out and "(safe)" in checked.out
    ran = surrel(capfd, "run", study, "--seed", 1, "--report", "report.html")
    assert ran.status == 0 and "95% interval" in ran.out
    assert "R (MPa)" in Path("report.html").read_text(encoding="utf-8")
    compared = surrel(capfd, "compare", study, "--runs", 1, "--json")
    means = [row["mean"] for row in json.loads(compared.out)["rows"]]
    assert len(means) == 5 and max(means) < 3 * min(means)
    again = surrel(capfd, "init")
    assert again.status == 2 and "\ncorrelation" in study.read_text()


@pytest.mark.parametrize("name", ["study", "hybrid"])
def test_the_example_studies_give_the_checked_value(capfd, name):
    ran = surrel(
        capfd, "run", ROOT / f"cases/examples/cantilever/{name}.toml", "--seed", 1, "--json"
    )
    found = json.loads(ran.out)
    assert ran.status == 0 and abs(found["pf"] / 4.9939e-6 - 1) < 4 * found["cov"]


def test_json_and_the_saved_file_are_the_result_of_the_same_run_in_python(capfd):
    ran = surrel(capfd, "run", "plane.toml", "--seed", 0, "--json", "--save", "result.json")
    study = sr.load_study("plane.toml")
    result = sr.estimate(study.problem, study.method, rng=0)
    assert json.loads(ran.out) == result.to_dict()
    assert sr.Result.load("result.json") == result
    assert surrel(capfd, "run", "plane.toml", "--seed", 0).out == f"Plane [bold]\n\n{result}\n"


def test_flags_come_before_the_run_table(capfd):
    Path("plane.toml").write_text(PLANE + "[run]\nseed = 7\nmax_calls = 400\n")
    by_file = json.loads(surrel(capfd, "run", "plane.toml", "--json").out)
    assert by_file["seed"] == 7 and 50 < by_file["calls"] <= 400
    flags = ("--json", "--seed", 0, "--max-calls", 50, "--method", "MC")
    ran = surrel(capfd, "run", "plane.toml", *flags)
    by_flags = json.loads(ran.out)
    assert (by_flags["seed"], by_flags["calls"], by_flags["method"]) == (0, 50, "mc")
    assert ran.status == 3 and "runs with its defaults" in ran.err


def test_json_stands_alone_however_the_model_prints():
    Path("model.py").write_text(
        "import atexit, ctypes, os\n"
        "print('loading')\n"
        "atexit.register(print, 'leaving')\n"
        "def solve(R, S):\n"
        "    print('python')\n"
        "    os.write(1, b'descriptor')\n"
        "    if os.name == 'posix':\n"
        "        ctypes.CDLL(None).puts(b'buffered')\n"
        "    return {'margin': R - S}\n"
    )
    ran = in_new_process("-m", "surrel", "run", "model.toml", "--json", "--seed", "1")
    assert ran.returncode == 0 and json.loads(ran.stdout)["status"] == "ok"
    assert all(word in ran.stderr for word in ("loading", "python", "descriptor", "leaving"))


def test_help_loads_no_heavy_library():
    ran = in_new_process("-X", "importtime", "-m", "surrel", "--help")
    loaded = {line.rpartition("|")[2].strip() for line in ran.stderr.splitlines()}
    assert ran.returncode == 0 and "compare" in ran.stdout and "numpy" in loaded
    assert not loaded & {"chaospy", "sklearn", "matplotlib", "scipy.stats", "dask", "skfem"}


@pytest.mark.parametrize("command", ["run", "check", "compare", "orders"])
@pytest.mark.parametrize(
    ("body", "status", "words"),
    [
        ("return {'margin': R / 0}", 1, ["ZeroDivisionError", "R = ", "model.py, line 2"]),
        ("return {'margin': float('nan')}", 1, ["NaN", "R = "]),
        ("raise SystemExit(0)", 1, ["model failed"]),
        ("raise KeyboardInterrupt", 130, ["Interrupted"]),
        ("return R - S", 2, ["dict of named values"]),
        ("return {'margn': 1}", 2, ["Did you mean 'margn'"]),
        ("return {", 2, ["SyntaxError", "line 2"]),
    ],
)
def test_a_broken_model_gets_a_message_and_a_status(capfd, command, body, status, words):
    Path("model.py").write_text(f"def solve(R, S):\n    {body}\n")
    ran = surrel(capfd, command, "model.toml")
    assert ran.status == status
    assert all(word in ran.err for word in words), ran.err


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        ("run nothing.toml", "no study file"),
        ("run .", "Can't read"),
        ("run model.toml --method subst", "Did you mean 'subset'"),
        ("run model.toml --method hybrid", "needs a 'surrogate'"),
        ("run model.toml --seed -1", "seed"),
        ("run model.toml --report nowhere/r.html", "no folder"),
        ("run model.toml --save model.toml", "overwritten"),
        ("run model.toml --store s --no-store", "not both"),
        ("compare model.toml --methods ce,sdsi", "Did you mean 'sdis'"),
        ("compare model.toml --reference 2", "between 0 and 1"),
        ("compare model.toml --plot c.doc", ".png"),
        ("orders model.toml --orders 5-2", "1-4,7"),
        ("orders model.toml --surrogate regresion", "Did you mean 'regression'"),
        ("check model.toml --gradient", "needs a study with 'gradient'"),
    ],
)
def test_mistakes_are_refused_before_any_model_run(capfd, arguments, cause):
    Path("model.py").write_text("def solve(R, S):\n    open('ran', 'w')\n")
    ran = surrel(capfd, *arguments.split())
    assert (ran.status, ran.out) == (2, "") and cause in ran.err
    assert not Path("ran").exists()


def test_check_prices_an_expansion_and_reads_a_surrogate_formula(capfd):
    example = (ROOT / "cases/examples/cantilever/hybrid.toml").read_text()
    Path("s.toml").write_text(example)
    cost = sr.pce.Projection(order=7).cost(sr.load_study("s.toml").problem)
    assert f"36 terms, built from {cost.calls} model calls" in surrel(capfd, "check", "s.toml").out
    Path("s.toml").write_text(example.partition("surrogate = ")[0] + 'surrogate = "limt - X / E"')
    ran = surrel(capfd, "check", "s.toml")
    assert ran.status == 2 and "Did you mean 'limit'" in ran.err


def test_no_failure_is_no_estimate(capfd):
    Path("plane.toml").write_text(PLANE.replace("S >= R", "1 + (R - S)^2 <= 0"))
    ran = surrel(capfd, "run", "plane.toml", "--seed", 1)
    assert ran.status == 3 and "no estimate" in ran.out and "warning" in ran.out


def test_check_points_out_a_condition_for_safety_and_a_wrong_gradient(capfd):
    Path("model.py").write_text("def slopes(R, S):\n    return {'R': 1, 'S': -1}\n")
    Path("plane.toml").write_text(PLANE + 'gradient = "model.py:slopes"')
    assert surrel(capfd, "check", "plane.toml", "--gradient").status == 0
    Path("plane.toml").write_text(Path("plane.toml").read_text().replace("S >= R", "S < R"))
    ran = surrel(capfd, "check", "plane.toml", "--gradient")
    assert ran.status == 2 and "medians already fail" in ran.err and "not agree" in ran.err


@pytest.mark.parametrize(
    ("arguments", "column"),
    [("compare --methods ce,sorm --runs 3", "mean"), ("orders --orders 1-2", "pf")],
)
def test_tables_export_as_csv_json_and_a_picture(capfd, arguments, column):
    flags = ("--json", "--csv", "t.csv", "--plot", "t.png")
    ran = surrel(capfd, *arguments.split(), "plane.toml", *flags)
    values = [row[column] for row in json.loads(ran.out)["rows"]]
    assert ran.status == 0 and values == pytest.approx([PF, PF], rel=0.3)
    assert [
        float(row[column]) for row in csv.DictReader(Path("t.csv").read_text().split())
    ] == values
    assert Path("t.png").read_bytes().startswith(b"\x89PNG")
    cut = surrel(capfd, *arguments.split(), "plane.toml", "--max-calls", 100, *flags)
    assert json.loads(cut.out)["calls"] <= 100 and "max_calls" in cut.err
