"""The command line, ended from outside."""

import os
import signal

import pytest

from cases.benchmarks.solvers import Beam, kills, result_of
from tests.evaluation.support import is_running, lines, wait_for

METHOD = 'name = "ce"\nsamples = 20\nfinal_samples = 20\nelite_fraction = 0.2\nmax_levels = 2'


@pytest.mark.long
def test_sigkill_costs_only_the_run_under_way(tmp_path):
    found = kills(tmp_path, 3, method=METHOD, seconds=0.01)
    assert found["same result"]
    assert found["most lost at a kill"] <= 1
    assert found["most repeated at a restart"] <= 1 + 2


@pytest.mark.parametrize("workers", [0, 2])
@pytest.mark.parametrize("sign", [signal.SIGINT, signal.SIGKILL])
@pytest.mark.long
def test_no_solver_or_worker_outlives_surrel(sign, workers, tmp_path):
    beam = Beam(tmp_path, METHOD)
    hang = 'if [ -s "$HANG" ]; then sleep 100 & echo $! >> "$HANG"; wait; fi\n'
    script = beam.folder / "solve.sh"
    script.write_text(hang + script.read_text())
    beam.environment["HANG"] = str(sleepers := tmp_path / "sleepers")
    process = beam.start(*(["--workers", str(workers)] if workers else []))
    beam.await_runs(process, 5)
    sleepers.write_text("from now on\n")
    wait_for(lambda: len(lines(sleepers)) > max(workers, 1))
    finished = beam.started()
    # A terminal sends Ctrl-C to the whole group.
    (os.killpg if sign == signal.SIGINT else os.kill)(process.pid, sign)
    _, err = process.communicate()
    for pid in {*lines(sleepers)[1:], *(pid for pid, _ in finished)}:
        wait_for(lambda pid=pid: not is_running(pid))
    if sign == signal.SIGINT:
        assert process.returncode == 130
        assert f"{len(finished)} finished runs are kept" in err
        assert "Traceback" not in err
    sleepers.unlink()
    assert result_of(beam.start("--no-spot-check"))["calls"] == len(beam.started())
    assert not list(beam.folder.rglob("surrel-run-*"))
