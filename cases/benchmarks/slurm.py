"""An analysis on a real Slurm, which this script starts and stops, against one in series.

It needs root, and Debian's slurmctld, slurmd, slurm-client, munge and iproute2. Everything runs
in a network namespace of its own, so nothing listens outside it. It takes about five minutes,
most of them spent in waiting for a job's time to run out; --quick leaves that out.
"""

import contextlib
import os
import secrets
import shutil
import socket
import subprocess
import sys
import tempfile
import time
from collections.abc import Iterator
from pathlib import Path
from typing import Any

from cases.benchmarks.solvers import Beam, result_of
from cases.shared import common

_PROGRAMS = ("unshare", "ip", "munged", "slurmctld", "slurmd", "sbatch")
_CONFIGURATION = """
ClusterName=surrel
SlurmctldHost=localhost
SlurmUser=root
AuthInfo=socket={folder}/munge.socket
StateSaveLocation={folder}/state
SlurmdSpoolDir={folder}/spool
SlurmctldPidFile={folder}/slurmctld.pid
SlurmdPidFile={folder}/slurmd.pid
SlurmctldLogFile={folder}/slurmctld.log
SlurmdLogFile={folder}/slurmd.log
JobCompType=jobcomp/filetxt
JobCompLoc={folder}/jobs.log
ProctrackType=proctrack/linuxproc
TaskPlugin=task/none
MpiDefault=none
SelectType=select/cons_tres
SelectTypeParameters=CR_CPU
SlurmdParameters=config_overrides
KillWait=5
NodeName=localhost CPUs=8 RealMemory=64000
PartitionName=all Nodes=localhost Default=YES State=UP
"""
_CLUSTER = """
[cluster]
kind = "slurm"
jobs = 2
memory = "2GB"
interface = "lo"
"""


def _output(*command: str) -> str:
    return subprocess.run(command, capture_output=True, text=True, check=False).stdout


def _wait_for(condition: Any, what: str, seconds: float = 60) -> None:
    deadline = time.monotonic() + seconds
    while not condition():
        if time.monotonic() > deadline:
            raise RuntimeError(f"Waited in vain for {what}.")
        time.sleep(0.3)


def _queue() -> list[str]:
    return _output("squeue", "--noheader", "--format=%i").split()


@contextlib.contextmanager
def slurm(folder: Path) -> Iterator[None]:
    """A Slurm of one node. Call it only inside a network namespace that has just been made."""
    subprocess.run(["ip", "link", "set", "lo", "up"], check=True)
    # Names can't be looked up while the only address is 127.0.0.1.
    subprocess.run(["ip", "address", "add", "127.0.0.2/8", "dev", "lo"], check=True)
    socket.sethostname("localhost")
    folder.chmod(0o755)
    (folder / "munge.key").write_bytes(secrets.token_bytes(64))
    (folder / "munge.key").chmod(0o600)
    (folder / "slurm.conf").write_text(_CONFIGURATION.format(folder=folder))
    os.environ["SLURM_CONF"] = str(folder / "slurm.conf")
    files = {"socket": "socket", "key-file": "key", "pid-file": "pid", "seed-file": "seed"}
    munge = ["munged", "--foreground", *(f"--{k}={folder}/munge.{v}" for k, v in files.items())]
    with contextlib.ExitStack() as stack:
        for command in (munge, ["slurmctld", "-D"], ["slurmd", "-D"]):
            log = stack.enter_context(open(folder / f"{command[0]}.out", "w"))
            daemon = stack.enter_context(subprocess.Popen(command, stdout=log, stderr=log))
            stack.callback(daemon.terminate)
            _wait_for((folder / "munge.socket").exists, "munge")
        _wait_for(lambda: "idle" in _output("sinfo", "--noheader"), "the node")
        try:
            yield
        finally:
            _output("scancel", "--partition=all")
            _wait_for(lambda: not _queue(), "the jobs to end")


def _beam(folder: Path, cluster: str, seconds: float) -> Beam:
    """A run that fails counts as a failure, so a cancelled one must never pass for that."""
    beam = Beam(folder, cluster, seconds)
    study, solver = beam.folder / "study.toml", beam.folder / "solve.sh"
    study.write_text(study.read_text().replace("[model]", '[model]\non_error = "failure"'))
    solver.write_text("trap 'exit 1' TERM\n" + solver.read_text())
    return beam


def trials(folder: Path, quick: bool) -> dict[str, dict[str, Any]]:
    expected = result_of(_beam(folder / "series", "", 0).start("--seed", "1"))
    found = {}
    ways = {
        "undisturbed": ("", 0.05),
        "a job cancelled midway": ("", 0.5),
        "jobs of one minute": ('walltime = "00:01:00"', 240 / expected["calls"]),
    }
    for number, (name, (more, seconds)) in enumerate(list(ways.items())[: 2 if quick else 3]):
        beam = _beam(folder / str(number), _CLUSTER + more, seconds)
        (folder / "jobs.log").touch()
        before = len((folder / "jobs.log").read_text().splitlines())
        process = beam.start("--seed", "1")
        if "cancelled" in name:
            beam.await_runs(process, expected["calls"] // 3)
            _output("scancel", _queue()[0])
        same = result_of(process) == expected
        _wait_for(lambda: not _queue(), "surrel to cancel its jobs")
        jobs = (folder / "jobs.log").read_text().splitlines()[before:]
        found[name] = {
            "same result": same,
            "runs": expected["calls"],
            "repeated": len(beam.started()) - expected["calls"],
            "jobs": len(jobs),
            "timed out": sum("JobState=TIMEOUT" in job for job in jobs),
        }
    for name, more in {"no such queue": 'queue = "x"', "no Python": 'python = "/none"'}.items():
        process = _beam(folder / name.replace(" ", "-"), _CLUSTER + more, 0).start()
        print(f"With {name}:", process.communicate()[1].partition("Error: ")[2], flush=True)
        found[name] = {"exit status": process.returncode}
    return found


def main() -> None:
    parser = common.arguments(__doc__)
    parser.add_argument("--outside", help="set by this script: the namespace that it has left")
    options = parser.parse_args()
    if missing := [program for program in _PROGRAMS if not shutil.which(program)]:
        parser.error(f"{', '.join(missing)} must be installed")
    namespace = os.readlink("/proc/self/ns/net")
    if options.outside is None:
        again = [
            sys.executable,
            "-m",
            "cases.benchmarks.slurm",
            *sys.argv[1:],
            "--outside",
            namespace,
        ]
        os.execvp("unshare", ["unshare", "--net", "--uts", *again])
    # In a new namespace, no interface is up yet.
    if options.outside == namespace or _output("ip", "link", "show", "up").strip():
        parser.error("this is no network namespace of its own")
    with tempfile.TemporaryDirectory() as folder, slurm(Path(folder)):
        found = trials(Path(folder), options.quick)
    common.show("On Slurm", ["trial", "outcome"], list(found.items()))
    if not options.quick:
        common.save("slurm", found)


if __name__ == "__main__":
    main()
