import shutil

import numpy as np
import pytest

import surrel as sr
from cases.shared import common
from surrel.evaluation.trial import trial_run
from tests.cli.running import surrel
from tests.evaluation.support import ROOT, evaluate

pytestmark = pytest.mark.skipif(
    not shutil.which("ccx"), reason="CalculiX (ccx; Debian's calculix-ccx) is not installed"
)

# A bar of unit length, area and modulus: its end moves by the load.
BAR = """*NODE, NSET=ALL
1, 0., 0., 0.
2, 1., 0., 0.
*ELEMENT, TYPE=T3D2, ELSET=BAR
1, 1, 2
*MATERIAL, NAME=UNIT
*ELASTIC
1., 0.
*SOLID SECTION, ELSET=BAR, MATERIAL=UNIT
1.
*BOUNDARY
1, 1, 3
2, 2, 3
*STEP
*STATIC
*CLOAD
2, 1, {{load}}
*NODE PRINT, NSET=ALL
U
*END STEP
"""


def bar(folder, text=BAR):
    (folder / "bar.inp").write_text(text)
    outputs = {"end": {"file": "bar.dat", "pattern": r"^\s+2\s+(\S+)"}}
    command = sr.Command(["ccx", "bar"], templates=["bar.inp"], outputs=outputs, directory=folder)
    return sr.Problem({"load": sr.normal(mean=0, std=1)}, "end", model=command)


def test_every_number_reaches_the_solver_whole(tmp_path):
    loads = np.array([-1.23456789012345e2, 1.2e-7, -1.2345678901234567e-7, -1.2345678901234e-120])
    ends = evaluate(bar(tmp_path), loads[:, None])[0]
    assert ends == pytest.approx(loads, rel=1e-6, abs=0)


@pytest.mark.parametrize(
    "field", ["-{{load}}", "{{-load}}", "-{{load:19.12e}}", "-{{1000*load}}e-3"]
)
def test_a_sign_before_a_placeholder_overflows_no_field(field, tmp_path):
    loads = np.array([0.0021234567890123457, -0.0021234567890123457, 1.2345678901234567e-5])
    ends = evaluate(bar(tmp_path, BAR.replace("{{load}}", field)), loads[:, None])[0]
    assert ends == pytest.approx(-loads, rel=1e-6, abs=0)


def test_a_number_wider_than_its_field_is_refused(tmp_path):
    problem = bar(tmp_path, BAR.replace("{{load}}", "{{load:20.14e}}"))
    with pytest.raises(sr.InputError, match="room for 20 characters"):
        evaluate(problem, np.array([[-1.23456789012345e2]]))


def test_the_solvers_own_complaint_is_shown(tmp_path):
    problem = bar(tmp_path, BAR.replace("MATERIAL=UNIT", "MATERIAL=NONE"))
    with pytest.raises(sr.ModelError, match=r"\*ERROR"):
        evaluate(problem, np.ones((1, 1)))


@pytest.fixture
def frame(tmp_path):
    source, folder = ROOT / "cases/examples/steel-frame", tmp_path / "portique à étudier"
    shutil.copytree(source, folder, ignore=shutil.ignore_patterns("*.runs"))
    return sr.load_study(folder / "study.toml")


def test_the_frame_agrees_with_beam_theory(frame):
    trial = trial_run(frame.problem)
    x = trial.point
    # A portal frame with fixed feet, by slope deflection, with the sway amplified by the weight.
    column = x["width"] * x["depth"] ** 3 / 12
    k = (200 / x["depth"]) ** 3 * 4000 / 6000
    stiffness = 24 * x["E"] * column / 4000**3 * (6 * k + 1) / (6 * k + 4)
    amplified = x["wind"] / (1 - 1.2 * 2 * x["weight"] / 4000 / stiffness)
    moment = amplified * 2000 * (3 * k + 1) / (6 * k + 1)
    stress = x["weight"] / (x["width"] * x["depth"]) + moment * x["depth"] / 2 / column
    # So coarse a mesh is somewhat too stiff.
    assert 0.8 < trial.outputs["sway"] * stiffness / amplified < 1
    assert trial.outputs["column_stress"] == pytest.approx(stress, rel=0.1)
    assert trial.outputs["beam_stress"] < stress and not trial.alarms


@pytest.mark.long
def test_the_default_method_solves_the_frame(frame):
    result = sr.estimate(frame.problem, frame.method, rng=1)
    low, high = common.load("calculix")["reference"]["interval"]
    assert result.status == "ok"
    assert result.calls <= 200
    assert result.interval[0] <= high and low <= result.interval[1]


def test_the_plates_largest_strain_is_not_its_last(tmp_path, capfd):
    shutil.copy(ROOT / "cases/benchmarks/studies/plate/plate.inp", tmp_path)
    study = (ROOT / "cases/benchmarks/studies/plate/plate.toml").read_text().replace("0.65", "1.1")
    (tmp_path / "s.toml").write_text(study)
    assert "(fails)" in surrel(capfd, "check", tmp_path / "s.toml").out
    (tmp_path / "s.toml").write_text(study.replace(', take = "max"', ""))
    ran = surrel(capfd, "check", tmp_path / "s.toml")
    assert "(safe)" in ran.out and "64 matches in plate.dat, from 0 to 0.0" in ran.out
    assert "'peeq' is the last of 64 different values" in ran.err
