"""The script that measures Pystra, and the example studies of ngspice and OpenSees."""

import importlib.util
import shutil
import subprocess
import sys
from pathlib import Path

import pytest

from surrel import catalog

CASES = Path(__file__).parents[2] / "cases"


@pytest.mark.filterwarnings("ignore:Active learning did not converge")
def test_a_run_that_a_cap_ended_does_not_count_as_finished():
    pytest.importorskip("pystra")
    from cases.benchmarks.pystra_rival import Settings, run, summary

    entry, small = catalog.get("R-S"), {"learning_sample": (2, 2000), "final_sample": (2, 2000)}
    caps = ({}, {"max_calls": 30}, {"max_seconds": -1})
    records = [run(entry, 0, Settings(**small, **cap)) for cap in caps]
    found = summary(records, entry.pf)
    assert found["ended"] == {"cap on calls": 1, "cap on seconds": 1}
    # The first design of 30 points, and two more for the rule on stability.
    assert (found["runs"], found["finished"], found["calls"]) == (3, 1, 32)
    assert found["rmse"] < 4 * records[0]["cov"]


@pytest.mark.parametrize(
    ("study", "output"),
    [
        ("examples/memory-cell/study.toml", "7.29"),
        ("benchmarks/studies/arrays/apart36.toml", "7.29"),
        ("benchmarks/studies/arrays/max24.toml", "7.29"),
        ("benchmarks/studies/collapse/study.toml", "0.00493"),
        ("examples/op-amp/study.toml", "ugf"),
        ("examples/earthquake/study.toml", "drift"),
        ("examples/power-grid/study.toml", "loading"),
    ],
)
@pytest.mark.long
def test_an_example_study_runs_at_its_medians(study, output):
    packages = {"collapse": "openseespy", "earthquake": "openseespy", "power-grid": "pypower"}
    package = packages.get((CASES / study).parent.name)
    if not (importlib.util.find_spec(package) if package else shutil.which("ngspice")):
        pytest.skip("The study's solver is not installed.")
    command = [sys.executable, "-m", "surrel", "check", str(CASES / study)]
    done = subprocess.run(command, capture_output=True, text=True)
    assert done.returncode == 0 and output in done.stdout, done.stdout + done.stderr
