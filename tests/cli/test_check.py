"""What `check` shows of a coupling, and the flags that steer the store."""

import json
import re
from pathlib import Path

import pytest

from tests.cli.running import surrel

STUDY = """
correlation = [["F", "E", 0.5]]
[variables]
F = { dist = "normal", mean = 10, std = 1 }
E = { dist = "normal", mean = 2, std = 0.1 }
t = { dist = "normal", mean = 1, std = 0.01 }
n = { dist = "discrete", values = [3, 4], probabilities = [0.99, 0.01] }
[model]
command = [["cp", "deck", "out"], ["echo", "0 errors"]]
templates = ["deck"]
[model.outputs]
stress = { file = "out", pattern = 'row (\\S+)' }
thick = { file = "out", pattern = 't = (\\S+)' }
count = { file = "out", pattern = 'n = (\\S+)' }
[failure]
when = "stress >= 25"
[method]
name = "mc"
[run]
max_calls = 5
"""


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    Path("deck").write_text("row {{3 * F}}\nrow -{{F}}\nt = {{t:.1f}}\nn = {{n}}\nE = {{E}}\n")
    Path("s.toml").write_text(STUDY)


def test_check_shows_what_goes_in_and_what_is_read(capfd):
    ran = surrel(capfd, "check", "s.toml")
    for words in ("cp deck out", "deck:1", "row 30.0", "2 matches in out, from -10 to 30"):
        assert words in ran.out
    assert "the last: row -10.0" in ran.out and "'stress' is the last of 2 different" in ran.err
    assert "ready to run" not in ran.out and "errors" not in ran.err
    Path("s.toml").write_text(STUDY.replace("row (\\S+)'", "row (\\S+)', take = 'Max'"))
    ran = surrel(capfd, "check", "s.toml")
    assert "(fails)" in ran.out and "is the last" not in ran.err


def test_vary_shows_which_outputs_respond(capfd):
    ran = surrel(capfd, "check", "s.toml", "--vary")
    table = ran.out.partition("moved in turn:\n")[2].splitlines()
    cells = {row.split()[0]: row.split()[4:7] for row in table[1:5]}
    still = ["-"] * 3
    assert cells == {"F": ["-10%", "-", "-"], "E": still, "t": still, "n": ["-", "-", "+33.3%"]}
    assert "No output responds to E, t" in ran.err and "'thick' responds to no variable" in ran.err


def test_flags_steer_the_spot_checks(capfd):
    def run(*flags):
        ran = surrel(capfd, "run", "s.toml", "--json", *flags)
        result = json.loads(ran.out)
        return result["stored_calls"], result["spot_checks"], ran.err

    assert [run()[:2], run()[:2], run("--no-spot-check")[:2]] == [(0, 0), (5, 2), (5, 0)]
    Path("deck").write_text(Path("deck").read_text() + "end\n")
    assert run("--carry-on")[:2] == (5, 2)
    Path("deck").write_text(Path("deck").read_text().replace("-{{F}}", "{{F}}"))
    stored, _, err = run("--carry-on")
    assert not stored and "The 5 stored runs are not used: deck changed, and at a" in err


def test_a_scipy_parameter_keeps_its_capital(capfd):
    study = 'variables.x = { dist = "scipy.exponnorm", K = 1.5 }\nfailure.when = "x >= 9"'
    Path("s.toml").write_text(study)
    assert surrel(capfd, "check", "s.toml").status == 0


def test_check_shows_the_lines_that_a_table_lost_and_why(capfd):
    Path("deck").write_text("title\nk y\n1 {{F}}\nWARNING: slow\n# half\n2 {{t:.1f}}\n")
    study = STUDY.replace("pattern = 'row (\\S+)'", "column = 'y', after = 'k y'")
    Path("s.toml").write_text("\n".join(x for x in study.split("\n") if "pattern" not in x))
    ran = surrel(capfd, "check", "s.toml")
    assert "left out line 4, text that is no row: WARNING: slow" in ran.out
    assert "left out line 5, marked as a comment by #: # half" in ran.out
    assert "{{t:.1f}} in deck, line 6, is rounded by" in ran.err


@pytest.mark.parametrize(
    ("measured", "doubted"),
    [
        ("value = 1000\nstd = 10", True),
        ("value = 0.001\ncov = 0.1", True),
        ("value = 1.5\nstd = 0.001", False),
        ("value = 4\nstd = 2", False),
    ],
)
def test_check_doubts_a_measurement_in_another_unit(capfd, measured, doubted):
    Path("s.toml").write_text(f'{STUDY}[[observation]]\nof = "thick"\n{measured}\n')
    ran = surrel(capfd, "check", "s.toml")
    assert ran.status == 0 and ("at the medians it is 1. Check its unit" in ran.err) == doubted


def test_check_points_to_templates_if_a_deck_is_only_copied(capfd):
    Path("s.toml").write_text(STUDY.replace("templates =", "files ="))
    assert "only in the files that 'templates' lists" in surrel(capfd, "check", "s.toml").err


@pytest.mark.parametrize(("name", "warned"), [("r.pdf", True), ("r.HTML", False)])
def test_a_report_has_the_budget_and_says_that_it_is_html(capfd, name, warned):
    ran = surrel(capfd, "run", "s.toml", "--report", name)
    assert ("is an HTML page" in ran.err) == warned
    assert re.search(r">max_calls</\w+>\s*<td>5<", Path(name).read_text(encoding="utf-8"))
