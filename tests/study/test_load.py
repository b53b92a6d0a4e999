import contextlib
import os
import sys
import unicodedata

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import surrel as sr
from surrel.study.source import MAX_BYTES

CLEAN = """title = "Träger"
correlation = [["R", "S", 0.5]]

[variables]
R = { dist = "lognormal", mean = 300, cov = 0.1, unit = "MPa" }  # strength
S = { dist = "gumbel_min", mean = -50, std = 5 }
"côté" = 0.5

[failure]
when = "R + S * côté <= 100"

[method]
name = "ce"
samples = 1000
"""
MODEL = CLEAN.replace("R + S * côté", "y") + '[model]\npython = "models/beam.py:solve"\n'


@pytest.fixture
def load(tmp_path, monkeypatch):
    monkeypatch.setattr(sys, "path", sys.path[:])

    def load(content, **files):
        for name, text in files.items():
            (tmp_path / "models").mkdir(exist_ok=True)
            (tmp_path / "models" / f"{name}.py").write_text(text)
        data = content if isinstance(content, bytes) else content.encode()
        (tmp_path / "study.toml").write_bytes(data)
        return sr.load_study(tmp_path / "study.toml")

    return load


def meaning(study):
    space = study.problem.space
    point = space.point(np.ones(space.dimension))
    return study.title, point, space.constants, study.problem.limit_state, study.method, study.units


def test_a_study_is_the_problem_that_python_would_build(load):
    variables = {
        "R": sr.lognormal(mean=300, std=30),
        "S": sr.gumbel_min(mean=-50, std=5),
        "côté": 0.5,
    }
    problem = sr.Problem(variables, "R + S * côté <= 100", correlation={("R", "S"): 0.5})
    study = load(CLEAN)
    assert (study.title, study.units, study.notes) == ("Träger", {"R": "MPa"}, ())
    assert sr.estimate(study.problem, study.method, rng=1) == sr.estimate(
        problem, sr.CrossEntropy(samples=1000), rng=1
    )


@pytest.mark.parametrize("ending", ["\n", "\r\n", "\r"])
@pytest.mark.parametrize(
    "encoding", ["utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32", "cp1252"]
)
def test_any_editors_encoding_reads_the_same(load, encoding, ending):
    study = load(CLEAN.replace("\n", ending).encode(encoding))
    assert meaning(study) == meaning(load(CLEAN))
    assert bool(study.notes) == (encoding == "cp1252")


def test_one_stray_byte_spoils_no_other_letter(load):
    study = load(CLEAN.encode().replace(b"strength", b"r\xe9sistance"))
    assert meaning(study) == meaning(load(CLEAN)) and "Line 5" in study.notes[0]


@pytest.mark.parametrize(
    ("clean", "typed"),
    [
        *[('"lognormal"', word) for word in ('"LogNormal"', '"log-normal"', '" Log Normal"')],
        *[('"lognormal"', word) for word in ("“lognormal”", "‘lognormal’", "„lognormal“")],
        *[("300", word) for word in ('"300"', "300.", "3E2", "+300", '" 3e2"')],
        *[("0.1", ".1"), ("-50", "−50"), ("0.5]", '".5"]'), ("= 0.5", '= "0.5"')],
        *[("1000", "1e3"), ("1000", '"1000"'), ('"ce"', '"CE"'), ("gumbel_min", "Gumbel-Min")],
        *[("mean = 300", "Mean\u00a0=\u00a0300"), ("[variables]", "[Variables]")],
        *[('"côté" =', "côté ="), ("côté <=", unicodedata.normalize("NFD", "côté <="))],
        *[("std = 5 }", "std = 5, }"), ("mean = -50,", "\n  mean = -50,  # it's {low\n")],
        *[("= 0.5", "= { value = 0.5 }"), ('[["R", "S", 0.5]]', "[[1, 0.5], [0.5, 1]]")],
    ],
)
def test_habits_of_typing_read_the_same(load, clean, typed):
    assert clean in CLEAN
    assert meaning(load(CLEAN.replace(clean, typed))) == meaning(load(CLEAN))


@pytest.mark.parametrize(
    ("clean", "typed", "message"),
    [
        ("300", "1,5", "line 5: Write a number with a decimal point"),
        ("= 0.5", "= 0,5", "line 7: Write a number with a decimal point"),
        ("300", '"1,500"', "line 5: Variable 'R': '1,500' is ambiguous"),
        ("0.5]", "0,5]", "line 2: .*decimal point"),
        ("0.1", "10%", "line 5: Write a share as a fraction"),
        ("300", "300 MPa", "line 5: A unit goes apart"),
        ("300", "3*100", "line 5: A value must be one number"),
        ("300", "9" * 400, "line 5: Variable 'R'"),
        ('"lognormal"', "lognormal", "line 5: Text needs quotes"),
        ("std = 5 }", "std = 5", "line 6: Is a } missing"),
        ("S = {", "R = {", "line 6: A name is given twice"),
        ("std = 5", "sdt = 5", "line 6: Variable 'S': .*Did you mean 'std'"),
        ("std = 5", "std = -5", "line 6: Variable 'S': 'std' must be above 0"),
        ("cov = 0.1", "cov = 0.1, std = 3", "line 5: Variable 'R': .*not both"),
        ("lognormal", "lognromal", "line 5: .*Did you mean 'lognormal'"),
        ('dist = "lognormal", ', "", "line 5: Variable 'R': it needs 'dist'"),
        ("= 0.5", '= "R / two"', "line 7: .*uses 'two', which is no variable"),
        ("= 0.5", "= true", "line 7: .*finite number"),
        ("= 0.5", "= 0.5\ncorrelation = [['R', 'S', 0.1]]", "line 8: .*top of the file"),
        ("[failure]", "[failures]", "line 9: .*Did you mean 'failure'"),
        ("when", "wen", "line 10: .*Did you mean 'when'"),
        ("<= 100", "<= (100", "line 10: In the formula"),
        ("R + S", "r + S", "line 10: .*Did you mean 'R'"),
        ('"R", "S"', '"R", "T"', "line 2: The correlation names 'T'"),
        ('"ce"', '"subst"', "line 12: .*Did you mean 'subset'"),
        ("samples", "sample", "Did you mean 'samples'"),
        ("samples", "max_calls", r"belongs in a \[run\] table"),
        ("[method]", "vectorized = true\n[method]", "the study has none"),
        ("[method]", "[model]\npython = 'a.py:f'\ntimeout = 3\n[method]", "line 14: 'timeout'"),
        ("[method]", "[model]\npython = 'C:\\m\\a.py:f'\n[method]", "line 13: .*a.py"),
        ("= 0.5", "= " + "[" * 5000, "nested too deeply"),
        ("# strength", "#" * MAX_BYTES, "limit of 5,000,000 bytes"),
        ("title", "PK\x03\x04\0\0", "not a plain text file"),
    ],
    ids=lambda text: text[:25],
)
def test_mistakes_are_named_with_their_line(load, clean, typed, message):
    with pytest.raises(sr.InputError, match=message):
        load(CLEAN.replace(clean, typed, 1))


def test_any_damage_gives_a_study_or_a_refusal(load):
    scraps = ["", "[", "]", "{", "}", '"', "=", "\n", "[]", "{}", "1", "nan", "true", "2020-01-01"]

    @settings(max_examples=250)
    @given(st.integers(0, len(CLEAN)), st.integers(0, 14), st.sampled_from(scraps))
    def damage(start, length, scrap):
        with contextlib.suppress(sr.InputError):
            assert load(CLEAN[:start] + scrap + CLEAN[start + length :]).problem.dimension

    damage()


@pytest.mark.parametrize("value", ["1", "''", "[]", "[1]", "[[]]", "{}", "{ a = 1 }", "2020-01-01"])
def test_a_value_of_the_wrong_kind_is_never_a_crash(load, value):
    tables = {
        "": {"title": "'t'", "correlation": "[]", "run": "{}"},
        "variables.x.": {"dist": "'normal'", "mean": "0", "std": "1", "unit": "'m'"},
        "failure.": {"when": "'y'"},
        "model.": {"command": "['echo']", "templates": "[]", "timeout": "1", "on_error": "'stop'"},
        "model.outputs.y.": {"pattern": "'(.)'", "file": "'out'"},
        "method.": {"name": "'hybrid'", "surrogate": "'x'"},
    }
    keys = {start + key: item for start, table in tables.items() for key, item in table.items()}

    def text(keys):
        return "\n".join(f"{key} = {item}" for key, item in keys.items())

    assert load(text(keys)).method.name == "hybrid"
    for key in keys:
        with contextlib.suppress(sr.InputError):
            load(text(keys | {key: value}))


@pytest.mark.parametrize("path", ['"models\\beam.py', '".\\models\\beam.py', '"models\\\\beam.py'])
def test_a_windows_path_finds_the_model(load, path):
    beam = "def solve(R):\n    return {'y': 2 * R}"
    study = load(MODEL.replace('"models/beam.py', path), beam=beam)
    assert study.problem.solver.run({"R": 2.0}) == {"y": 4}


def test_a_model_and_the_modules_beside_it_are_read_afresh(load, monkeypatch):
    monkeypatch.setattr(sys, "dont_write_bytecode", False)
    beam = "from stiffness import k\ndef solve(R):\n    return {'y': k * R + %d}"
    for k in (2, 3):
        study = load(MODEL, beam=beam % k, stiffness=f"k = {k}")
        assert study.problem.solver.run({"R": 10.0}) == {"y": 11 * k}


def test_python_functions_serve_as_limit_state_gradient_and_surrogate(load):
    text = """
    variables.x = { dist = "scipy.truncnorm", a = 0, b = inf }
    [failure]
    python = "models/beam.py:g"
    gradient = "models/beam.py:slopes"
    vectorized = True
    [method]
    name = "hybrid"
    surrogate = { python = "models/beam.py:g" }
    """
    beam = "def g(x):\n    return 4 - x.ravel()\ndef slopes(x):\n    return {'x': -1 + 0 * x}"
    study = load(text, beam=beam)
    assert sr.check_gradient(study.problem).ok
    result = sr.estimate(study.problem, study.method, rng=1)
    assert abs(result.pf / 6.3342e-5 - 1) < 4 * result.cov
    with pytest.raises(sr.InputError, match=r"line 5: .*Did you mean 'slopes'"):
        load(text.replace(":slopes", ":slope"))


def test_a_saved_surrogate_is_found_beside_the_study(load, tmp_path):
    sr.pce.project(load(CLEAN).problem, order=2).save(tmp_path / "saved.json")
    method = '"hybrid"\nsurrogate = { kind = "file", path = "saved.json" }'
    study = load(CLEAN.replace('"ce"\nsamples = 1000', method))
    assert os.getcwd() != str(tmp_path)
    assert sr.estimate(study.problem, study.method, rng=1, max_calls=100).calls


FIELD = """
variables.E = { dist = "gaussian_field", mean = 1, std = 1, length = 9, terms = 2, points = "p.csv"}
failure.when = "max(E) > 4"
"""


@pytest.mark.parametrize(
    "text",
    [
        *("0,0.5\n1.5,2\n3,1", "\ufeffx, y\r\n0, .5\r\n1.5, 2\r\n3, 1\r\n\r\n"),
        *("x;y\n0;0,5\n1,5;2\n3;1\n;", "# mesh\n0\t0,5\n 1,5   2\n3 1"),
        "Y,X\n0.5,0\n2,1.5\n1,3",
    ],
)
def test_a_fields_points_come_from_a_file(load, tmp_path, text):
    (tmp_path / "p.csv").write_text(text, encoding="utf-8")
    assert load(FIELD).problem.variables["E"].points.tolist() == [[0, 0.5], [1.5, 2], [3, 1]]


@pytest.mark.parametrize(
    ("text", "message"),
    [("0,5\n1,5\n2,5", "one number or two"), ("0 1\n2\n3 4", "line 2"), ("x", "no points")],
)
def test_doubtful_points_are_refused(load, tmp_path, text, message):
    (tmp_path / "p.csv").write_text(text)
    with pytest.raises(sr.InputError, match=message):
        load(FIELD)
