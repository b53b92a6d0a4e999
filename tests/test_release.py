"""The examples and study files of both earlier releases still run, unchanged.

`manual` in each release's fixture holds the code blocks of its pages; the second has only the pages
that changed. Those that need a cluster are left out. The longest run only with SURREL_LONG_TESTS=1.
`evaluation/test_formats.py` opens the stores of those releases.
"""

import os
import re
import shlex
import shutil
import sys
from pathlib import Path

import pytest
import typer

import surrel as sr
from surrel.cli.commands import app
from tests.cli.running import surrel
from tests.test_docs import FILE_NAME, blocks

FIRST, SECOND = (Path(__file__).parent / "fixtures" / f"release-{x}" for x in ("0.1.0", "d85c714"))
PAGES = [page for release in (FIRST, SECOND) for page in sorted(release.glob("manual/*.txt"))]
ROD = """
variables.F = { dist = "gumbel", mean = 50, std = 8 }
variables.R = { dist = "lognormal", mean = 360, cov = 0.07 }
variables.area = 500
variables.limit = 3.2
failure.when = "1e3 * F / area >= R or 10 * F / area >= limit"
"""

# Examples that hold one of these are not run. If one is a command, its flags are still checked.
# The last need a table or a solver of the reader's own.
NOT_RUN = ["SLURMCluster", "--scheduler", "[cluster]", "old.csv", "rig.toml", "manual = "]
NOT_RUN += ["cases/sram"] * (not shutil.which("ngspice"))
if not os.environ.get("SURREL_LONG_TESTS"):
    NOT_RUN += ["surrel compare", "run rod-solver", "run cases/", '"plate"', "--vary"]
elif not shutil.which("ccx"):
    NOT_RUN.append("calculix")


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    shutil.copytree(FIRST / "cases", tmp_path / "cases")
    shutil.copytree(SECOND / "cases" / "sram", tmp_path / "cases" / "sram")
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("MPLBACKEND", "agg")
    monkeypatch.setattr(sys, "path", sys.path[:])


def left_out(code):
    return any(mark in code for mark in NOT_RUN)


def run_command(line, capfd):
    name, *arguments = shlex.split(line, comments=True)[1:]
    if left_out(line):
        Path(arguments[0]).touch()
        typer.main.get_command(app).commands[name].make_context(name, arguments)
    else:
        ran = surrel(capfd, name, *arguments)
        assert ran.status == 0, f"{line}\n{ran.out}{ran.err}"


@pytest.mark.parametrize("page", PAGES, ids=lambda page: f"{page.parts[-3]}-{page.stem}")
@pytest.mark.long
def test_the_manuals_examples(page, capfd):
    # These pages speak of the reader's own files.
    if page.stem in ("command-line", "reuse"):
        shutil.copy("cases/studies/cantilever.toml", "study.toml")
    if page.stem == "questions":
        Path("study.toml").write_text(ROD)
    if page.stem == "data":
        Path("wind.csv").write_text("speed\n" + "\n".join(f"{20 + k**1.5 / 9}" for k in range(30)))
    namespace = {"__name__": "__main__", "sr": sr}  # The plate's example has no import.
    for language, code, _ in blocks(page):
        if file := FILE_NAME.match(code):
            Path(file[1]).write_text(code[file.end() :], encoding="utf-8")
        if language == "sh":
            for line in re.findall("^surrel .*", code, re.MULTILINE):
                run_command(line, capfd)
        elif language == "toml" and not file and "[failure]" in code and not left_out(code):
            Path("example.toml").write_text(code, encoding="utf-8")
            run_command("surrel run example.toml", capfd)
        elif language in ("python", "py") and not file and not left_out(code):
            exec(compile(code, page, "exec"), namespace)


@pytest.mark.parametrize("name", ["cantilever", "cantilever-hybrid"])
def test_a_study_file_gives_the_right_answer(name):
    study = sr.load_study(f"cases/studies/{name}.toml")
    result = sr.estimate(study.problem, study.method, rng=1)
    assert result.status == "ok"
    assert result.pf == pytest.approx(4.9939e-6, rel=0.2)


def test_the_starter_study(capfd):
    shutil.copy("cases/studies/starter.toml", "study.toml")
    run_command("surrel run study.toml --seed 1", capfd)


@pytest.mark.skipif(not shutil.which("ccx"), reason="CalculiX (ccx) is not installed")
@pytest.mark.parametrize("release", [FIRST, SECOND], ids=lambda release: release.name)
def test_the_calculix_study(release, capfd):
    shutil.copytree(release / "cases" / "calculix", "cases/calculix", dirs_exist_ok=True)
    run_command("surrel check cases/calculix/study.toml", capfd)
    study = sr.load_study("cases/calculix/study.toml")
    result = sr.estimate(study.problem, study.method, rng=1, max_calls=10)
    assert result.calls > 0
    assert not result.failed_runs
