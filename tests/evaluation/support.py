"""Small models and helpers that the tests of evaluation share."""

import os
import subprocess
import sys
import time
from pathlib import Path

import numpy as np

import surrel as sr
from surrel.evaluation.evaluator import Evaluator

ROOT = Path(__file__).parents[2]
NORMALS = {"a": sr.normal(mean=0, std=1), "b": sr.normal(mean=0, std=1)}
POINTS = np.random.default_rng(0).standard_normal((12, 2))
QUICK_CE = sr.CrossEntropy(samples=30, final_samples=40, elite_fraction=0.2)


def evaluate(problem, u=POINTS, **options):
    """g at the points, and how many of them a store served."""
    with Evaluator(problem, **options) as model:
        return model(u), model.stored_calls


def shell(script, folder, **options):
    """A command whose output `y` is the last line that a shell script prints."""
    options.setdefault("outputs", {"y": r"^(\S+)$"})
    return sr.Command(["sh", "-c", script], directory=folder, **options)


def wait_for(condition, seconds=60):
    deadline = time.monotonic() + seconds
    while not condition():
        assert time.monotonic() < deadline, "waited in vain"
        time.sleep(0.01)


def lines(path):
    return path.read_text().splitlines() if path.exists() else []


def is_running(pid):
    """A zombie has ended, though nothing may have collected it yet."""
    state = subprocess.run(["ps", "-o", "stat=", "-p", str(pid)], capture_output=True, text=True)
    return state.stdout.strip()[:1] not in ("", "Z")


def python(*arguments, cwd, **options):
    """Start another Python that imports this surrel."""
    return subprocess.Popen(
        [sys.executable, *map(str, arguments)],
        cwd=cwd,
        env=os.environ | {"PYTHONPATH": str(ROOT)} | options.pop("env", {}),
        stdout=subprocess.PIPE,
        stderr=subprocess.PIPE,
        text=True,
        **options,
    )
