"""A new user's slips get a message that leads to the cause."""

import re

import pytest

from tests.cli.running import surrel

STUDY = """
[variables]
F = {{ dist = "normal", mean = 5, std = 1 }}
[model]
command = ["sh", "-c", "echo working; cp beam.inp beam.dat; exit {status}"]
templates = ["{template}"]
[model.outputs]
w = {{ {output} }}
[failure]
when = "w >= 8"
"""
GOOD = {"status": 0, "template": "beam.inp", "output": 'file = "beam.dat", pattern = "1 (.+)"'}


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "beam.inp").write_text("node w\n1 {{F}}\n2 3 4\n")
    (tmp_path / "study.toml").write_text(STUDY.format(**GOOD))


@pytest.mark.parametrize(
    ("change", "words"),
    [
        ({"status": 1}, ["status 1. All outputs can be read"]),
        ({"template": "Beam.inp"}, ["line 6", "Did you mean 'beam.inp'?"]),
        ({"output": 'file = "beam.out", column = 2'}, ["It wrote: beam.dat."]),
        ({"output": 'file = "beam.dat", column = 2'}, ["'until'", "start of beam.dat:\n  node w"]),
        ({"output": 'file = "beam.dat", colum = 2'}, ["line 8", "'column'"]),
    ],
)
def test_a_slip_in_the_coupling(change, words, tmp_path, capfd):
    (tmp_path / "study.toml").write_text(STUDY.format(**GOOD | change))
    ran = surrel(capfd, "check", "study.toml")
    assert ran.status and all(each in ran.err for each in words), ran.err


def test_a_decimal_comma_in_a_flag(capfd):
    ran = surrel(capfd, "design", "study.toml", "--vary", "F.mean=1:2", "--beta", "3,8")
    assert ran.status == 2 and "decimal" in ran.err


def test_a_flag_without_a_value_shows_none_in_the_help(capfd):
    shown = surrel(capfd, "run", "--help").out
    assert re.search(r"--json +Print JSON", shown)


def test_a_note_is_shown_once(capfd):
    command = ("run", "study.toml", "--method", "mc", "--max-calls", 2, "--seed")
    ran = [surrel(capfd, *command, seed) for seed in (1, 2)][-1]
    assert (ran.out + ran.err).count("the seed changed") == 1
