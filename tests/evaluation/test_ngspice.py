import math
import shutil

import numpy as np
import pytest

import surrel as sr
from tests.cli.running import surrel
from tests.evaluation.support import NORMALS, POINTS, ROOT, evaluate

pytestmark = pytest.mark.skipif(not shutil.which("ngspice"), reason="ngspice is not installed")

# From 1 ns on, the source has no voltage that agrees with itself.
ABORTING = """An aborted transient
b1 out 0 v = time > 1n ? (v(out) > 0 ? -1 : 1) : {{a}}
r1 out 0 1k
.control
tran 0.1n 2n
meas tran peak max v(out)
quit
.endc
.end
"""
STUDY = """
variables.a = { dist = "normal", mean = 0.5, std = 0.1 }
failure.when = "peak >= 0.9"
[model]
command = ["ngspice", "-b", "a.cir"]
templates = ["a.cir"]
outputs.peak = '^peak\\s*=\\s*(\\S+)'
"""


def test_an_aborted_run_that_exits_0(tmp_path, capfd):
    (tmp_path / "a.cir").write_text(ABORTING)
    (study := tmp_path / "s.toml").write_text(STUDY)
    ran = surrel(capfd, "check", study)
    assert ran.status == 0 and "simulation(s) aborted" in ran.err and "'fail_on'" in ran.err
    study.write_text(STUDY + "fail_on = 'aborted'")
    ran = surrel(capfd, "run", study)
    assert ran.status == 1 and "'fail_on' matches" in ran.err


def test_a_waveform_gives_the_exact_overshoot():
    problem = sr.load_study(ROOT / "cases/benchmarks/studies/ringing/ringing.toml").problem
    u = np.array([[0.0, 0, 0], [-3, 2, -2]])
    x = problem.space.to_physical(u)
    damping = x["R"] / 2 * np.sqrt(x["C"] / x["L"] / 1000)
    overshoot = np.exp(-math.pi * damping / np.sqrt(1 - damping**2))
    assert evaluate(problem, u, store=False)[0] == pytest.approx(0.25 - overshoot, abs=1e-3)


@pytest.mark.parametrize("included", ['"{top}/my models/k.inc"', "~/my.inc", "{top}/outer.inc"])
def test_an_included_file_that_changes_is_never_served(included, tmp_path, monkeypatch):
    monkeypatch.setenv("HOME", str(tmp_path))
    (tmp_path / "my models").mkdir()
    (tmp_path / "outer.inc").write_text(f".include {tmp_path}/my.inc\n")
    (tmp_path / "a.cir").write_text(
        f"Two sources\n.include {included.format(top=tmp_path)}\nv1 out mid {{{{a}}}}\n"
        "r1 out 0 1k\n.control\nop\nprint v(out)\nquit\n.endc\n.end\n"
    )
    outputs = {"y": r"^v\(out\) = (\S+)"}
    command = sr.Command(
        ["ngspice", "-b", "a.cir"], templates=["a.cir"], outputs=outputs, directory=tmp_path
    )
    for k, served in [(1, 0), (1, 3), (2, 0)]:
        for file in ("my.inc", "my models/k.inc"):
            (tmp_path / file).write_text(f"v2 mid 0 {k}\n")
        g, stored = evaluate(sr.Problem(NORMALS, "y", model=command), POINTS[:3])
        assert (g, stored) == (pytest.approx(POINTS[:3, 0] + k, rel=1e-5), served)
