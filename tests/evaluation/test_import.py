"""Tables of runs that were made elsewhere, and studies that are done wholly through tables."""

import contextlib
import csv
import json
from pathlib import Path
from unittest.mock import Mock

import numpy as np
import openpyxl
import pytest
from hypothesis import given
from hypothesis import strategies as st

import surrel as sr
from surrel.evaluation.store import importing, rounding
from surrel.methods.base import Outcome
from surrel.sampling.intervals import Estimate
from tests.cli.running import surrel
from tests.evaluation.support import NORMALS, evaluate
from tests.evaluation.test_reuse import Echo, stored, sum_over

VARIABLES = {"E": sr.lognormal(mean=210e3, cov=0.06), "F": sr.gumbel(mean=12.5, std=2), "limit": 9}
BY_HAND = sr.Problem(VARIABLES, "drift >= limit", model=sr.Manual(["drift"], ["E", "F"]))


def drift(E, F):
    return 8e4 * F / E


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def rows(path):
    with open(path, encoding="utf-8-sig", newline="") as file:
        return list(csv.DictReader(file))


def imported(text, problem=None, name="old.csv", **options):
    with open(name, "w", encoding="utf-8") as file:
        file.write(text)
    return sr.import_runs(problem or sum_over(), "runs", name, **options)


def exported():
    sr.export_runs("runs", "all.csv")
    return rows("all.csv")


def filled(digits=17, path="next.csv"):
    """The asked points as a German spreadsheet saves them, in another order."""
    points = [(float(row["E"]), float(row["F"])) for row in reversed(rows(path))]
    lines = [f"{drift(E, F)!r};{F:.{digits}g};{E:.{digits}g}" for E, F in points]
    return ["drift [mm];F;E", *(line.replace(".", ",") for line in lines)]


def answer(lines, problem=BY_HAND, **options):
    return imported("\n".join(lines), problem, "done.csv", **options)


def test_imported_runs_teach_and_are_never_served():
    assert imported("b,y,a\n0,7,0\n1,8,2\n") == 2
    (old,) = stored(sum_over(), "runs")
    assert not old.trusted
    found = sorted(np.column_stack([old.points, old.runs.components]).tolist())
    np.testing.assert_allclose(found, [[0, 0, -2], [2, 1, -3]], atol=1e-12)
    g, served = evaluate(sum_over(), np.zeros((1, 2)), store="runs")
    assert (g[0], served) == (5, 0)


def test_importing_again_changes_nothing_even_if_rounded_and_renamed():
    imported("a,b,y\n0.123456,1.234567,1.358023\n2.5,1,failed\n")
    before = exported()
    assert imported("a,b,y\n2.5,1,#N/A\n0.123,1.23,1.358\n", name="copy.csv") == 0
    assert exported() == before


def test_an_export_goes_into_another_store_with_its_constants_and_failures():
    def brittle(a, b, k):
        return {"y": np.array([k * a, b]) if a < 0.5 else 1 / 0}

    def problem(k):
        return sr.Problem(NORMALS | {"k": k}, "max(y) >= 5", model=brittle, on_error="failure")

    for k in (1, 2):
        evaluate(problem(k), store="first")
    sr.export_runs("first", "first.csv")
    assert sr.import_runs(problem(1), "first", "first.csv") == 0
    assert sr.import_runs(problem(1), "runs", "first.csv") == 24
    own, copied = (
        sorted(np.vstack([old.runs.components for old in stored(problem(1), store)])[:, 0])
        for store in ("first", "runs")
    )
    assert own == copied and own[0] == -np.inf
    assert len(stored(problem(1), "runs")) == 2


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("a,b,y\n1,1,2\n2,2,four\n", "row 3: 'four' in column 'y' is not a number"),
        ("a,b,y\n1,1,2\n2,,4\n", "row 3: there is a result, but no value of 'b'"),
        ("a,b,y\n1,1,2\n2,2,4\n1,1,3\n", "row 4: it has the inputs of row 2"),
        ("a,b,y\n1,1,2\n0,0,1\n", "row 3: the store has another result .* --replace"),
        ("a,b,y\n1,1,2\n2,2,4,5\n", "row 3: it has 4 cells"),
        ("a,y\n1,2\n", "no column 'b'"),
        ("a,b,z\n1,1,2\n", "no column 'y'"),
    ],
)
def test_a_bad_table_changes_nothing(text, message):
    imported("a,b,y\n0,0,0\n")
    before = exported()
    with pytest.raises(sr.InputError, match=message):
        imported(text)
    assert exported() == before


def test_one_column_does_not_serve_two_names():
    variables = {"E": sr.normal(mean=9, std=1), "e": sr.normal(mean=1, std=1)}
    problem = sr.Problem(variables, "y >= 1", model=lambda E, e: {"y": e / E})
    with pytest.raises(sr.InputError, match="one column for both 'E' and 'e'"):
        imported("E,y\n9,1\n", problem)


def test_doubtful_rows_are_named():
    with pytest.warns(UserWarning, match="row 3: a value lies outside"):
        assert imported("E,F,drift\n2e5,12,4.8\n200,12,4.8\n", BY_HAND) == 2
    problem = sr.Problem(VARIABLES, "p + q >= limit", model=sr.Manual(["p", "q"]))
    with pytest.warns(UserWarning, match="row 2, with only some of the outputs"):
        assert imported("E,F,p,q\n2e5,12,1,\n2e5,13,,\n2e5,14,failed,\n", problem) == 1


def test_a_workbook_and_a_limit_state_function():
    book = openpyxl.Workbook()
    for row in (["Runs of May"], [], ["a", "b", "g"], [1, 2, 3.5]):
        book.active.append(row)
    book.save("old.xlsx")
    problem = sr.Problem(NORMALS, lambda a, b: 5 - a)
    assert sr.import_runs(problem, "runs", "old.xlsx") == 1
    assert stored(problem, "runs")[0].runs.components.tolist() == [[3.5]]


@given(st.floats(1e-20, 1e20), st.integers(3, 17), st.sampled_from([-1, 1]))
def test_a_rounding_is_known_from_another_value(size, digits, sign):
    full = np.array([sign * size])
    assert rounding.agree(np.array([float(f"{sign * size:.{digits}g}")]), full)
    assert not rounding.agree(1.1 * full, full)


def test_a_study_through_rounded_tables_gives_the_direct_result():
    while count := sr.ask(BY_HAND, "runs", "next.csv", rng=3):
        assert answer(filled(digits=5)) == count
    assert Path("next.csv").read_text() == "E,F,drift\n"
    direct = sr.estimate(BY_HAND.replace(model=lambda E, F: {"drift": drift(E, F)}), rng=3)
    by_hand = sr.estimate(BY_HAND, store="runs")
    assert (by_hand.pf, by_hand.calls, by_hand.status) == (direct.pf, direct.calls, "ok")


def ask(problem=BY_HAND, method="mc", **options):
    return sr.ask(problem, "runs", "next.csv", method, **{"rng": 1, "max_calls": 6} | options)


def test_a_partial_return_leaves_the_rest_to_run():
    ask()
    asked, lines = rows("next.csv"), filled()
    assert answer([*lines[:3], ";" + lines[3].partition(";")[2]]) == 2
    assert ask() == 4 and rows("next.csv") == asked[:4]
    with pytest.raises(sr.InputError, match="needs 4 more runs"):
        sr.estimate(BY_HAND, "mc", max_calls=6, store="runs")
    assert [answer(lines), answer(lines), ask()] == [4, 0, 0]


def test_a_failed_run_follows_the_policy_and_may_be_made_good():
    ask()
    lines = filled()
    answer([*lines[:-1], "failed;" + lines[-1].partition(";")[2]])
    with pytest.raises(sr.ModelError, match=r"(?s)done\.csv, row 7.*on_error"):
        ask()
    lenient = BY_HAND.replace(on_error="failure")
    assert sr.estimate(lenient, "mc", max_calls=6, store="runs").failed_runs == 1
    assert [answer(lines), ask()] == [1, 0]


def test_results_that_were_not_imported_are_not_overwritten():
    ask()
    text = "\n".join(filled())
    with open("next.csv", "w") as file:
        file.write(text)
    with pytest.raises(sr.InputError, match="Import it first"):
        ask()
    assert Path("next.csv").read_text() == text
    assert [sr.import_runs(BY_HAND, "runs", "next.csv"), ask()] == [6, 0]


def test_rows_at_other_points_answer_nothing():
    ask()
    with pytest.warns(UserWarning, match="no point that was asked for"):
        answer(filled(digits=1)[:2])
    assert ask() == 6


def test_an_export_of_another_store_answers_nothing():
    ask()
    answer(filled())
    sr.export_runs("runs", "all.csv")
    sr.ask(BY_HAND, "new", "next.csv", "mc", rng=1, max_calls=6)
    with pytest.warns(UserWarning, match="can only teach"):
        assert sr.import_runs(BY_HAND, "new", "all.csv") == 6
    assert sr.ask(BY_HAND, "new", "next.csv", "mc", rng=1, max_calls=6) == 6


@pytest.mark.filterwarnings("ignore:.*the inputs are rounded")
def test_rounding_that_hides_a_gradient_is_refused():
    with pytest.raises(sr.InputError, match="more digits"):
        while ask(method="form", max_calls=None):
            answer(filled(digits=3))


def test_a_further_output_is_asked_for_at_the_old_points():
    ask()
    answer(filled())
    wider = sr.Problem(VARIABLES, "drift + gap >= 9", model=sr.Manual(["drift", "gap"], ["E", "F"]))
    assert ask(wider) == 6
    head, *lines = filled()
    assert answer([f"{head};gap", *(f"{line};1" for line in lines)], wider) == 6
    assert ask(wider) == 0


class Chain(Echo):
    """Its second batch depends on the results of its first."""

    def run(self, model, rng):
        g = model(rng.standard_normal((3, 2)))
        for _ in range(2):
            g = model(np.sin(g.sum()) + rng.standard_normal((3, 2)))
        return super().run(model, rng)


def test_no_run_is_lost_when_a_corrected_result_changes_the_path():
    tables = []
    for _ in range(2):
        ask(method=Chain(), max_calls=18)
        tables.append(filled())
        answer(tables[-1])
    wrong = [tables[0][0], "1,5;" + tables[0][1].partition(";")[2]]
    assert answer(wrong, replace=True) == 1
    while ask(method=Chain(), max_calls=18):
        answer(filled())
    assert sr.estimate(BY_HAND, Chain(), max_calls=18, store="runs").reused_runs == 6


STUDY = """
[variables]
E = { dist = "lognormal", mean = 210e3, cov = 0.06 }
F = { dist = "gumbel", mean = 12.5, std = 2 }
limit = 5
[model]
manual = ["drift"]
[failure]
when = "drift >= limit"
"""


def test_the_commands(capfd, tmp_path):
    (tmp_path / "rig.toml").write_text(STUDY)
    flags = ["--method", "mc", "--max-calls", 20]
    assert "run by hand" in surrel(capfd, "check", "rig.toml").out
    early = surrel(capfd, "run", "rig.toml", *flags)
    assert early.status == 2 and "surrel ask" in early.err
    assert "Wrote 20 points" in surrel(capfd, "ask", "rig.toml", "next.csv", *flags).out
    (tmp_path / "next.csv").write_text("\n".join(lines := filled()))
    assert json.loads(surrel(capfd, "import", "rig.toml", "next.csv", "--json").out)["asked"] == 20
    assert "had 20 rows already" in surrel(capfd, "import", "rig.toml", "next.csv").out
    assert "--max-calls 20" in surrel(capfd, "ask", "rig.toml", "next.csv", *flags).out
    result = json.loads(surrel(capfd, "run", "rig.toml", "--json", *flags).out)
    assert result["pf"] == np.mean(
        [float(x.split(";")[0].replace(",", ".")) >= 5 for x in lines[1:]]
    )


def test_a_python_study_learns_from_an_import(capfd, tmp_path):
    (tmp_path / "rig.py").write_text("def solve(E, F):\n    return {'drift': 8e4 * F / E}\n")
    study = STUDY.replace('manual = ["drift"]', 'python = "rig.py:solve"')
    (tmp_path / "rig.toml").write_text(study + "[run]\nreuse = true\nmax_calls = 12\nseed = 1\n")
    (tmp_path / "old.csv").write_text("E,F,drift\n2e5,12,4.8\n2e5,15,6\n")
    assert surrel(capfd, "import", "rig.toml", "old.csv").status == 0
    for flags, count in ([], 2), (["--no-reuse"], 0):
        ran = surrel(capfd, "run", "rig.toml", "--json", *flags)
        assert json.loads(ran.out)["reused_runs"] == count
    assert "can't start" in surrel(capfd, "ask", "rig.toml", "next.csv").err
    surrel(capfd, "init", "new.toml")
    assert sr.load_study("new.toml").reuse


@pytest.mark.parametrize(
    ("lines", "message"),
    [
        ("manual = []", "list of names"),
        ('manual = ["drift", "drift"]', "twice"),
        ('manual = ["F"]', "drift"),
        ('manual = ["drift"]\ninputs = ["G"]', "'G', which is no variable"),
        ('manual = ["drift"]\ntimeout = 5', "'timeout' is for a model with a 'command'"),
        ('manual = ["drift"]\n[run]\nreuse = "maybe"', "reuse"),
    ],
)
def test_faults_of_a_study(tmp_path, lines, message):
    (tmp_path / "rig.toml").write_text(STUDY.replace('manual = ["drift"]', lines))
    with pytest.raises(sr.InputError, match=message):
        sr.load_study("rig.toml")


@pytest.mark.parametrize(
    ("statuses", "outputs", "failed"),
    [
        *((["ok", word], [2, 0], 1) for word in ("Not converged", "killed", "FAILURE", "FAIL")),
        (["", "failed"], [2, 7], 1),
        (["Success", "FAILURE"], [2, ""], 1),
        (["PASS", "FAIL"], [2, 7], 0),
        (["passed", "failed"], [2, 7], 0),
        (["done", "ok"], [2, 9.99e34], 0),
        (["", ""], [2, 1e30], 0),
    ],
)
@pytest.mark.filterwarnings("ignore:.*(verdict on the structure|looks like a code)")
def test_a_status_tells_a_crash_from_a_verdict(statuses, outputs, failed):
    lines = (f"{k},0,{y},{word}" for k, (y, word) in enumerate(zip(outputs, statuses, strict=True)))
    assert imported("\n".join(["a,b,y,Status", *lines, "3,3,,pending"])) == 2
    assert sum(row["status"] == "failed" for row in exported()) == failed


@pytest.mark.parametrize(
    ("last", "message"),
    [
        ("4,1,1,0,abgebrochen", "row 5: the status 'abgebrochen' is not known"),
        ("4,1,1,7,FAIL", "row 5: the status 'FAIL' may mean"),
        ("4,1,1,0,FAIL\n5,2,2,1,PASS", "row 5: the status 'FAIL' may mean"),
        *((f"4,1,1,{x},", "row 5: the output .* like a code") for x in (9.99e34, -999, 3.4e38)),
        ("4,1,1,4,ok\nAll,2,2,10,", "row 6: 'All' marks a summary"),
        ("Mittel,0.3,0.3,2,", "row 5: 'Mittel' marks a summary"),
    ],
)
def test_a_doubtful_run_is_never_taken_for_a_good_one(last, message):
    with pytest.raises(sr.InputError, match=message):
        imported(f"run,a,b,y,status\n1,0,0,1,\n2,0,1,2,\n3,1,0,3,\n{last}\n")


@pytest.mark.parametrize(("old", "new"), [(200, 209), (209, 200), (0.2, 0.209), (4.51, 4.5)])
@pytest.mark.filterwarnings("ignore:.*as if by rounding")
def test_a_correction_is_not_lost_as_rounding(old, new):
    ask(max_calls=1)
    asked = Path("next.csv").read_text().strip()
    imported(f"{asked}{old}", BY_HAND, "next.csv")
    with contextlib.suppress(sr.InputError):
        assert imported(f"{asked}{new}", BY_HAND, "next.csv") == 0
    with pytest.raises(sr.InputError, match=r"not overwritten.*--replace"):
        ask(max_calls=1)
    assert sr.import_runs(BY_HAND, "runs", "next.csv", replace=True) == 1
    assert [float(row["drift"]) for row in exported()] == [new] and ask(max_calls=1) == 0


def test_a_row_that_is_ignored_as_a_rounding_is_named():
    imported("a,b,y\n0,0,4.51\n1,1,200\n")
    with pytest.warns(UserWarning, match="row 2: the results differ .* --replace"):
        imported("a,b,y\n0,0,4.5\n")
    with pytest.raises(sr.InputError, match="another result"):
        imported("a,b,y\n1,1,209\n")


def test_a_table_answers_only_the_variant_that_asked_for_it():
    thin, thick = (
        sr.Problem(VARIABLES | {"t": t}, "drift >= limit", model=sr.Manual(["drift"], ["F", "t"]))
        for t in (10, 20)
    )
    ask(thin)
    head, *lines = Path("next.csv").read_text().split()
    assert head == "F,t,drift" and lines[0].endswith(",10,")
    ask(thick)
    done = [head, *(f"{line}{k}" for k, line in enumerate(lines))]
    with pytest.warns(UserWarning, match="the constants are not the study's"):
        answer(done, thick)
    assert [ask(thick), answer(done, thin), ask(thin)] == [6, 6, 0]


def test_importing_again_reads_the_store_once_whatever_the_constants(monkeypatch):
    problem = sr.Problem(NORMALS | {"k": 1}, "y >= 5", model=lambda a, k: {"y": k * a})
    text = "a,k,y\n" + "".join(f"0.5,{k},{k / 2}\n" for k in range(40))
    assert imported(text, problem) == 40
    monkeypatch.setattr(importing, "stored_runs", reads := Mock(wraps=importing.stored_runs))
    assert (imported(text, problem), reads.call_count) == (0, 1)


@pytest.mark.parametrize("text", ["E,F,drift\n2e5,12,4.8\n", "def solve(): ...\n"])
def test_an_export_overwrites_only_an_export(text):
    imported("a,b,y\n0,0,0\n")
    assert exported() == exported()
    Path("all.csv").write_text(text)
    with pytest.raises(sr.InputError, match="not overwritten"):
        exported()
    assert Path("all.csv").read_text() == text


def test_a_name_is_never_written_as_a_formula():
    variables = {"=1+2": sr.normal(mean=-9, std=1)}
    problem = sr.Problem(variables, lambda **x: 1 - x["@y"], model=sr.Manual(["@y"]))
    ask(problem, max_calls=1)
    head, line = Path("next.csv").read_text().split()
    assert head == "'=1+2,'@y" and line.startswith("-")
    assert [answer([head, f"{line}0"], problem), ask(problem, max_calls=1)] == [1, 0]


def test_nor_is_it_in_the_table_of_a_sweep(capfd):
    Path("f.py").write_text("def g(**x):\n    return x['=1+2'] - x['u']\n")
    variables = '"=1+2" = 3\nu = { dist = "normal", mean = 0, std = 1 }'
    Path("s.toml").write_text(f'[variables]\n{variables}\n[failure]\npython = "f.py:g"\n')
    flags = ("--vary", "=1+2=2,3", "--method", "form", "--csv", "out.csv")
    ran = surrel(capfd, "sweep", "s.toml", *flags)
    assert Path("out.csv").read_text().startswith("'=1+2,"), ran.err


class NearRound(Echo):
    """It asks for a point of round values, and for one beside it."""

    def run(self, model, rng):
        model(np.array([[0, 0], [0.078307842078, 0.165613793891]]))
        return Outcome(Estimate(0.5), "ok")


TENS = sr.Problem(dict.fromkeys("ab", sr.normal(mean=10, std=1)), "y", model=sr.Manual(["y"]))


def test_a_point_that_was_asked_for_is_no_rounding_of_a_row():
    assert ask(TENS, NearRound()) == 2
    assert imported("a,b,y\n10,10,1\n10.0783,10.1656,2\n", TENS) == 2
    assert ask(TENS, NearRound()) == 0


@pytest.mark.filterwarnings("ignore:.*answer no point")
def test_a_row_beside_an_answered_point_of_round_values_does_not_replace_it():
    ask(TENS, NearRound())
    imported("a,b,y\n10,10,1\n10.078307842078,10.165613793891,2\n", TENS)
    assert imported("a,b,y\n9.9512,9.8734,3\n", TENS, "more.csv", replace=True) == 1
    assert sorted(float(row["y"]) for row in exported()) == [1, 2, 3]
