"""The scripts in cases/ keep up with the names that they take from the source."""

import importlib
from pathlib import Path

import pytest

CASES = Path(__file__).parent.parent / "cases"
SCRIPTS = [
    f"cases.{group}.{path.stem}"
    for group in ("benchmarks", "papers")
    for path in sorted((CASES / group).glob("[a-z]*.py"))
]
RIVALS = {"openturns", "pystra"}


@pytest.mark.parametrize("script", SCRIPTS)
def test_a_script_can_be_imported(script):
    try:
        module = importlib.import_module(script)
    except ModuleNotFoundError as error:
        if error.name not in RIVALS:
            raise
        pytest.skip(f"{error.name} is not installed.")
    assert module.__doc__, "--help shows the docstring"
