"""`[cluster]`, on a stand-in for Slurm's commands. A benchmark uses the real Slurm."""

import json
import os
import signal
from pathlib import Path

import pytest

import surrel as sr
from surrel.evaluation.parallel import cluster
from tests.cli.running import surrel
from tests.evaluation.support import NORMALS, POINTS, ROOT, evaluate, is_running, lines, wait_for

pytest.importorskip("dask_jobqueue")

# A job is a process group, and its id that of the group. Slurm, too, copies the job's script.
COMMANDS = {
    "sbatch": 'setsid sh -c "$(cat "$1")" >/dev/null 2>&1 & echo $! >> {jobs}; echo job $!',
    "squeue": "for id in $(cat {jobs}); do ps -o stat= -p $id | grep -qv Z && echo $id; done; true",
    "scancel": 'kill -9 -"$1"',
}
LOOPBACK = {
    "scheduler_options": {"host": "127.0.0.1"},
    "worker_extra_args": ["--host=127.0.0.1", "--no-dashboard", "--dashboard-address=127.0.0.1:0"],
    "nanny": False,
}
STUDY = """
variables.a = { dist = "normal", mean = 0, std = 1 }
failure.when = "a >= 1"
method.name = "form"
[cluster]
kind = "Slurm"
walltime = 01:00:00
scheduler_options = { host = "127.0.0.1" }
"""


@pytest.fixture(autouse=True)
def jobs(tmp_path, monkeypatch):
    for name, script in COMMANDS.items():
        (tmp_path / name).write_text("#!/bin/sh\n" + script.format(jobs=tmp_path / "jobs"))
        (tmp_path / name).chmod(0o755)
    monkeypatch.setenv("PATH", f"{tmp_path}{os.pathsep}{os.environ['PATH']}")
    monkeypatch.setenv("PYTHONPATH", str(ROOT))
    monkeypatch.setattr(cluster, "_LOOK", 0.1)
    monkeypatch.chdir(tmp_path)
    return tmp_path / "jobs"


def test_a_job_that_ends_is_replaced(jobs):
    def cancel(state):
        if state.calls == 5:
            os.killpg(int(lines(jobs)[0]), signal.SIGKILL)

    problem = sr.Problem(NORMALS, lambda a, b: a + b, on_error="failure")
    with sr.Cluster("slurm", jobs=1, **LOOPBACK) as queue:
        g, _ = evaluate(problem, executor=queue, progress=cancel, store="runs")
    assert g.tolist() == POINTS.sum(axis=1).tolist()
    assert (queue.replaced, len(lines(jobs))) == (1, 2)
    wait_for(lambda: not any(map(is_running, lines(jobs))))


@pytest.mark.parametrize(
    ("more", "sbatch", "message"),
    [
        ('python = "false"', None, "3 jobs in a row ended without finishing a run"),
        ("", "echo invalid partition >&2; exit 1", "invalid partition"),
        ('qeue = "long"', None, "Did you mean 'queue'"),
        ("jobs = 0", None, "line 5: 'jobs' must be at least 1"),
    ],
)
def test_a_cluster_that_cannot_work_says_why(more, sbatch, message, capfd):
    Path("s.toml").write_text(STUDY + more)
    if sbatch:
        Path("sbatch").write_text(f"#!/bin/sh\n{sbatch}")
    ran = surrel(capfd, "run", "s.toml")
    assert ran.status == 2 and message in ran.err and "Traceback" not in ran.err


@pytest.mark.parametrize("own_filter", ["", "short"])
def test_a_job_that_waits_in_a_hidden_partition_is_seen(own_filter, monkeypatch):
    script = '[ -z "$SQUEUE_PARTITION" ] && case "$*" in *--all*) echo 7; esac; true'
    Path("squeue").write_text(f"#!/bin/sh\n{script}")
    monkeypatch.setenv("SQUEUE_PARTITION", own_filter)
    assert sr.Cluster("slurm")._queued() == {"7"}


def test_each_core_of_a_job_gets_a_process():
    queue = sr.Cluster("slurm", cores=6)
    job = queue._class.job_cls("tcp://127.0.0.1:1", **queue._options)
    assert (job.worker_processes, job.worker_process_threads) == (6, 1)


def test_check_and_no_cluster_submit_nothing(jobs, capfd):
    Path("s.toml").write_text(STUDY + "jobs = 3\ncores = 2")
    assert "3 jobs on slurm, 6 runs at once" in surrel(capfd, "check", "s.toml").out
    ran = surrel(capfd, "run", "s.toml", "--no-cluster", "--json")
    assert json.loads(ran.out)["beta"] == pytest.approx(1, abs=1e-3) and not jobs.exists()
