"""An argument of the wrong kind gets an error that names it, and no traceback from within."""

import numpy as np
import pytest

import surrel as sr

VARIABLES = {"a": sr.normal(mean=0, std=1), "b": sr.normal(mean=0, std=1), "c": 3}
PROBLEM = sr.Problem(VARIABLES, "a + b >= c")


def design(**options):
    return sr.design(PROBLEM, {"c": (2, 8)}, beta=3, rng=1, **options)


def sweep(values):
    return sr.sweep(PROBLEM, "c", values, method="form", rng=1)


@pytest.fixture(scope="module")
def result():
    return sr.estimate(PROBLEM, "form", rng=1)


@pytest.mark.parametrize(
    ("call", "words"),
    [
        (lambda result: result.save(None), "'path' must be a file"),
        (lambda result: result.save("a\0b"), "'path' must be a file"),
        (lambda _: sr.Result.load(None), "'path' must be a file"),
        (lambda _: sr.load_study(None), "'path' must be a file"),
        (lambda _: sr.import_runs(PROBLEM, "runs", None), "'path' must be a file"),
        (lambda result: sr.write_report(PROBLEM, result, "r.html", units=["kN"]), "'units'"),
        (lambda result: sr.plots.samples(PROBLEM, result, variables=3), "'variables'"),
        (lambda _: PROBLEM.replace(copulas=np.eye(2)), "'copulas'"),
        (lambda _: sr.catalog.get(["truss"]), "Unknown problem"),
        (lambda _: sr.catalog.names(["geyer"]), "Unknown group"),
        (lambda _: design(cost=lambda depth: depth), "The cost has no value"),
        (lambda _: design(cost=lambda c: "cheap"), "The cost has no value"),
        (lambda _: design(method="form"), "needs the default method"),
        (lambda _: sweep(np.array(3.0)), "'values'"),
        (lambda _: sr.Result.from_dict(sweep([3]).to_dict()), "This is a sweep"),
    ],
)
def test_it_is_refused_by_name(call, words, result, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    with pytest.raises(sr.InputError, match=words):
        call(result)


def test_a_design_takes_the_default_method_by_its_name():
    assert design(method="adaptive", max_calls=3).result.method == "adaptive"
