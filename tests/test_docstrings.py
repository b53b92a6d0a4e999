"""Every public function and class has a numpydoc docstring, and its examples run."""

import dataclasses
import doctest
import inspect
import re
import sys
from functools import cached_property

import numpy as np
import pytest

import surrel as sr
from surrel.analysis.compare import Comparison
from surrel.analysis.design import Design
from surrel.analysis.orders import OrderStudy
from surrel.analysis.sensitivity import Sensitivity
from surrel.analysis.sweep import Sweep
from surrel.analysis.threshold import ThresholdCurve
from surrel.evaluation.gradients import GradientCheck
from surrel.study import Study

MODULES = {"": sr, "pce.": sr.pce, "plots.": sr.plots, "catalog.": sr.catalog}
PUBLIC = {
    prefix + name: thing
    for prefix, module in MODULES.items()
    for name in module.__all__
    if callable(thing := getattr(module, name))
}
# What the public functions return. Users read these, but never make one.
RECORDS = (Comparison, Design, GradientCheck, OrderStudy, Sensitivity, Study, Sweep, ThresholdCurve)
PUBLIC |= {record.__name__: record for record in RECORDS}
# A method that overrides another, as those of an executor do, is described by its base class.
OWNERS = (
    *RECORDS,
    sr.Command,
    sr.Problem,
    sr.Progress,
    sr.Result,
    sr.catalog.Entry,
    sr.pce.Expansion,
)
MEMBERS = {
    f"{owner.__name__}.{name}": (owner, name)
    for owner in OWNERS
    for name, member in vars(owner).items()
    if inspect.isfunction(member) or isinstance(member, classmethod | property | cached_property)
    if not name.startswith("_") and not any(hasattr(base, name) for base in owner.__bases__)
}
HEADING = re.compile(r"^(\w[\w ]*)\n-{3,}\n", re.MULTILINE)


def sections(thing):
    """The text under each heading. An inherited docstring does not count."""
    _, *parts = HEADING.split(inspect.cleandoc(thing.__doc__ or "") + "\n")
    return dict(zip(parts[::2], parts[1::2], strict=True))


def parameters(thing):
    if inspect.isclass(thing) and issubclass(thing, Exception):
        return []
    return [name for name in inspect.signature(thing).parameters if not name.startswith("_")]


def described(thing):
    """The names that have an entry. A public base class describes the options that it adds."""
    bases = [base for base in getattr(thing, "__mro__", ()) if base in PUBLIC.values()]
    text = "".join(
        sections(each).get(title, "")
        for each in (thing, *bases)
        for title in ("Parameters", "Other Parameters", "Attributes")
    )
    heads = re.findall(r"^(\S[^:\n]*)", text, re.MULTILINE)
    return {name for head in heads for name in re.findall(r"\w+", head)}


def faults(thing):
    found, wanted = sections(thing), ["Examples"]
    # A record that surrel hands back, such as a result, has attributes in place of parameters.
    is_record = inspect.isclass(thing) and "Attributes" in found and "Parameters" not in found
    if inspect.isfunction(thing):
        wanted += ["Raises", *([] if returns_nothing(thing) else ["Returns"])]
    elif parameters(thing) and not is_record:
        wanted.append("Raises")
    lacking = [f"no {title} section" for title in wanted if not found.get(title, "").strip()]
    if ">>>" not in found.get("Examples", ">>>"):
        lacking.append("no example to run")
    if not is_record or dataclasses.is_dataclass(thing):
        known = described(thing)
        lacking += [f"'{name}' is not described" for name in parameters(thing) if name not in known]
    return lacking


def returns_nothing(function):
    return inspect.signature(function).return_annotation in (None, "None")


@pytest.mark.parametrize("name", sorted(PUBLIC))
def test_the_sections_are_there(name):
    assert faults(PUBLIC[name]) == []


@pytest.mark.parametrize("name", sorted(MEMBERS))
def test_a_public_method_has_its_sections(name):
    owner, name = MEMBERS[name]
    member = getattr(owner, name)
    assert member.__doc__
    if not callable(member):
        return
    found = sections(member)
    assert set(parameters(member)) - {"self"} <= described(member)
    assert "Returns" in found or returns_nothing(member)
    assert "Raises" in found or "raise " not in inspect.getsource(member)
    assert f".{name}(" in found.get("Examples", "") + sections(owner)["Examples"]


def test_a_bare_docstring_is_found_out():
    def bare(width, height) -> float:
        """Area.

        Parameters
        ----------
        width
            Not the height.
        """

    assert faults(bare) == [
        *(f"no {title} section" for title in ("Examples", "Raises", "Returns")),
        "'height' is not described",
    ]


@pytest.mark.parametrize("name", sorted(PUBLIC))
def test_the_examples_run(name, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("MPLBACKEND", "agg")
    monkeypatch.setattr(sys, "path", sys.path[:])
    runner = doctest.DocTestRunner(
        verbose=False, optionflags=doctest.ELLIPSIS | doctest.NORMALIZE_WHITESPACE
    )
    report = []
    for examples in doctest.DocTestFinder().find(PUBLIC[name], name, globs={"sr": sr, "np": np}):
        runner.run(examples, out=report.append)
    if "matplotlib.pyplot" in sys.modules:
        sys.modules["matplotlib.pyplot"].close("all")
    assert not runner.failures, "".join(report)
