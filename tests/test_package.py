import ast
import shutil
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest

import surrel as sr

SOURCE, FIXTURES = Path(sr.__file__).parent, Path(__file__).parent / "fixtures"
LAYERS = [
    *("tables", "problem", "evaluation", "sampling", "surrogates", "methods"),
    *("analysis", "catalog", "study", "report", "cli"),
]


@pytest.mark.parametrize("layer", LAYERS)
def test_imports_run_one_way(layer):
    used = {
        node.module.split(".")[1]
        for path in (SOURCE / layer).rglob("*.py")
        for node in ast.walk(ast.parse(path.read_text(encoding="utf-8")))
        if isinstance(node, ast.ImportFrom) and node.module.startswith("surrel.")
    }
    assert used
    assert used.isdisjoint(LAYERS[LAYERS.index(layer) + 1 :])


@pytest.mark.parametrize("command", [["-c", "import surrel"], ["-m", "surrel", "--help"]])
def test_heavy_libraries_wait_until_they_are_needed(command):
    ran = subprocess.run(
        [sys.executable, "-X", "importtime", *command],
        cwd=SOURCE.parent,
        capture_output=True,
        text=True,
        check=True,
    )
    loaded = {line.rpartition("|")[2].strip() for line in ran.stderr.splitlines()}
    assert "numpy" in loaded
    assert loaded.isdisjoint({"chaospy", "sklearn", "matplotlib"})


def test_every_public_name_is_listed_and_there():
    classes = {kind for _, kind, _ in sr.METHODS.values()}
    assert {*sr._LAZY, *sr._MODULES} - classes <= set(sr.__all__) <= set(dir(sr))
    assert all(getattr(sr, name) for name in sr.__all__)


def stored_problem():
    return sr.Problem({"x": sr.uniform(lower=0, upper=1), "c": 0.25}, "x - c")


def test_a_store_of_format_1_opens(tmp_path):
    shutil.copytree(FIXTURES / "store-format-1", tmp_path / "store")
    sr.export_runs(tmp_path / "store", tmp_path / "runs.csv")
    assert len((tmp_path / "runs.csv").read_text(encoding="utf-8-sig").splitlines()) == 1 + 5
    result = sr.estimate(stored_problem(), "mc", max_calls=5, store=tmp_path / "store")
    assert result.seed == 7
    # Another processor may round a point differently, and that run is then rightly not served.
    assert result.stored_calls >= 3


def test_an_expansion_of_format_1_opens():
    expansion = sr.pce.load(FIXTURES / "expansion-format-1.json")
    np.testing.assert_allclose(expansion(np.array([[0.0, 0.0], [1.0, 2.0]])), [3, -2], atol=1e-9)
