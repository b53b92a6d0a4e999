"""Crashes, executors and overhead, measured through the command line where a user would be.

Name the parts to run, or none for all. `speedup` and `overhead` read the wall clock, so they need
a quiet machine.
"""

import contextlib
import itertools
import json
import os
import shutil
import signal
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable, Iterator
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

import surrel as sr
from cases.shared import common
from surrel.evaluation.evaluator import Evaluator
from surrel.evaluation.parallel.executors import open_executor

# The solver notes each start, with the process that started it, in a log outside its folder.
_SOLVER = """echo "$PPID $(cat beam.inp)" >> "$CALL_LOG"
sleep "$SOLVER_SECONDS"
awk '{ printf "%.9e\\n", 4e6 / ($1 * 8) * sqrt(($2 / 4) ^ 2 + ($3 / 16) ^ 2) }' beam.inp
"""
_STUDY = """
[variables]
E = { dist = "lognormal", mean = 29e6, cov = 0.08 }
X = { dist = "normal", mean = 500, std = 100 }
Y = { dist = "gumbel", mean = 1000, std = 100 }
[model]
command = ["sh", "solve.sh"]
templates = ["beam.inp"]
outputs = { tip = '(\\S+)' }
[failure]
when = "tip >= 4.9"
[method]
"""


class Beam:
    """A cantilever study with a shell script for a solver, in a folder of its own."""

    def __init__(self, folder: Path, method: str = "", seconds: float = 0.01) -> None:
        self.folder = folder / "étude de poutre"
        self.folder.mkdir(parents=True)
        (self.folder / "solve.sh").write_text(_SOLVER)
        (self.folder / "beam.inp").write_text("{{E}} {{X}} {{Y}}\n")
        (self.folder / "study.toml").write_text(_STUDY + method)
        self._log = self.folder / "calls.log"
        self._log.touch()
        self.environment = {"CALL_LOG": str(self._log), "SOLVER_SECONDS": str(seconds)}

    def start(self, *flags: str) -> subprocess.Popen[str]:
        main = "from surrel.cli import main; main()"
        return subprocess.Popen(
            [sys.executable, "-c", main, "run", self.folder / "study.toml", "--json", *flags],
            cwd=Path(sr.__file__).parent.parent,
            env=os.environ | self.environment,
            stdout=subprocess.PIPE,
            stderr=subprocess.PIPE,
            text=True,
            start_new_session=True,
        )

    def started(self) -> list[tuple[int, str]]:
        """For each run so far: the process that started it, and its point."""
        lines = (line.split(" ", 1) for line in self._log.read_text().splitlines())
        return [(int(pid), point) for pid, point in lines]

    def stored(self) -> int:
        """The runs in the store, counted in a copy, which leaves a kill's traces in place."""
        with tempfile.TemporaryDirectory() as folder:
            ignored = shutil.ignore_patterns("running")
            try:
                copy = shutil.copytree(self.folder / "study.runs", f"{folder}/copy", ignore=ignored)
                return sr.export_runs(copy, f"{folder}/runs.csv")
            except FileNotFoundError:
                return 0

    def await_runs(self, process: subprocess.Popen[str], count: int, seconds: float = 600) -> None:
        deadline = time.monotonic() + seconds
        while len(self.started()) < count and time.monotonic() < deadline:
            if process.poll() is not None:
                raise RuntimeError(f"The analysis ended early: {process.communicate()[1]}")
            time.sleep(0.003)


def result_of(process: subprocess.Popen[str]) -> dict[str, Any]:
    """The whole result, but for what it says of the store."""
    out, err = process.communicate()
    if not out:
        raise RuntimeError(err)
    apart = ("stored_calls", "spot_checks", "notices")
    return {key: value for key, value in json.loads(out).items() if key not in apart}


def kills(
    folder: Path, count: int, *, method: str = "", workers: int = 0, seconds: float = 0.05
) -> dict[str, Any]:
    """SIGKILL an analysis at `count` random moments, and start it again with no seed."""
    rng = np.random.default_rng(workers)
    flags = ["--workers", str(workers)] if workers else []
    whole, broken = Beam(folder / "whole", method), Beam(folder / "broken", method, seconds)
    expected = result_of(whole.start("--seed", "1"))
    moments = np.sort(rng.choice(np.arange(1, expected["calls"] - 12), count, replace=False))
    repeats, lost = [0], []
    for number, moment in enumerate(moments):
        process = broken.start(*flags, *([] if number else ["--seed", "1"]))
        due = max(moment + repeats[-1], len(broken.started()) + 1)
        if number % 2:
            # Often while it starts, opens the store, replays, or works between two batches.
            broken.await_runs(process, due, seconds=rng.uniform(0.2, 2))
        else:
            broken.await_runs(process, due)
            time.sleep(rng.uniform(0, 1.5 * seconds))
        process.kill()
        process.communicate()
        if process.returncode != -signal.SIGKILL:
            raise RuntimeError("The analysis ended before it could be killed.")
        points = [point for _, point in broken.started()]
        repeats.append(len(points) - len(set(points)))
        lost.append(len(set(points)) - broken.stored())
    found = result_of(broken.start(*flags))
    repeats.append(len(broken.started()) - len(whole.started()))
    return {
        "kills": count,
        "same result": found == expected,
        "runs": expected["calls"],
        # Runs that had started and are not in the store: those that were under way.
        "most lost at a kill": max(lost),
        # Those, and the spot checks.
        "most repeated at a restart": int(np.diff(repeats).max()),
    }


@contextlib.contextmanager
def local_cluster(environment: dict[str, str] | None = None) -> Iterator[str]:
    """The address of a Dask scheduler with two worker processes, all on loopback."""
    from distributed import LocalCluster

    # Dask serves its health pages even with no dashboard.
    pages = {"dashboard": False, "dashboard_address": "127.0.0.1:0"}
    with LocalCluster(
        n_workers=2,
        threads_per_worker=1,
        host="127.0.0.1",
        dashboard_address=None,
        scheduler_kwargs=pages,
        env=environment,
    ) as cluster:
        yield cluster.scheduler_address


def executors(folder: Path) -> dict[str, bool]:
    """Whether each way of running gives the result of a run in series."""
    beam = Beam(folder)
    fixed = ("--seed", "1", "--no-store")
    expected = result_of(beam.start(*fixed))
    same = {}
    with local_cluster(beam.environment) as address:
        ways = {"2 workers": ("--workers", "2"), "Dask": ("--scheduler", address)}
        for (name, flags), kill in itertools.product(ways.items(), (False, True)):
            before = len(beam.started())
            process = beam.start(*fixed, *flags)
            if kill:
                beam.await_runs(process, before + expected["calls"] // 2)
                os.kill(beam.started()[-1][0], signal.SIGKILL)
            same[f"{name}, one killed" if kill else name] = result_of(process) == expected
    return same


def speedup(folder: Path, seconds: float) -> dict[str, float]:
    """The whole command's time, start-up included, with a solver that sleeps."""
    beam = Beam(folder, "batch = 8", seconds)
    times = {}
    for workers in (1, 8):
        start = time.perf_counter()
        result = result_of(beam.start("--seed", "1", "--workers", str(workers), "--no-store"))
        times[f"seconds with {workers}"] = time.perf_counter() - start
    ratio = times["seconds with 1"] / times["seconds with 8"]
    return {"seconds a run": seconds, "runs": result["calls"], **times, "speedup": ratio}


def _milliseconds(action: Callable[[], Any], count: int = 1) -> float:
    start = time.perf_counter()
    action()
    return 1e3 * (time.perf_counter() - start) / count


def overhead(folder: Path, stored: int) -> dict[str, float]:
    """Milliseconds that surrel adds to a run, with `stored` runs in the store."""
    rng = np.random.default_rng(0)
    variables = {"x": sr.normal(mean=0, std=1, size=10)}
    # Far out, the model is slow enough for its run to be synced to the disk.
    function = sr.Problem(variables, lambda x: time.sleep(0.125 * (x[0] > 50)) or x.sum())
    echo = sr.Command(["echo", "{{x[0]}}"], outputs={"y": "(.+)"})

    def each(problem: sr.Problem, count: int, shift: float = 0, **options: Any) -> float:
        with Evaluator(problem, store=folder, **options) as model:
            model(rng.standard_normal((8, 10)))
            u = shift + rng.standard_normal((count, 10))
            # The quickest of several parts is the one that other work disturbed least.
            parts = np.array_split(u, 1 if count >= stored else min(max(count // 10, 8), count))
            return min(_milliseconds(partial(model, part), len(part)) for part in parts)

    found = {"function, empty store": each(function, 500)}
    # Vectorized, they share their commits.
    each(sr.Problem(variables, lambda x: x.sum(axis=1), vectorized=True), stored)
    found["function"] = each(function, 500)
    found["function, synced to the disk"] = each(function, 16, shift=100) - 125
    found["command, with echo itself"] = each(sr.Problem(variables, "y", model=echo), 200)
    with open_executor(workers=1) as executor:
        found["function, 1 worker"] = each(function, 500, executor=executor)
    with local_cluster() as address, open_executor(scheduler=address) as executor:
        found["function, Dask with 2 workers"] = each(function, 200, executor=executor)
    found["opening the store, once"] = _milliseconds(lambda: each(function, 1))
    return found


_READ = """
import json, resource, sys, time
from pathlib import Path
from surrel.evaluation.command.readers import Reader
before, start = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss, time.process_time()
found = Reader.from_option("y", json.loads(sys.argv[1])).read(Path(sys.argv[2]))
more = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss - before
print(json.dumps([found.count, round(time.process_time() - start, 2), round(more / 1024)]))
"""


def reading(folder: Path, megabytes: int) -> dict[str, Any]:
    """Rows, processor seconds and added megabytes to read a large table; and a runaway log."""
    values = np.random.default_rng(0).random(1_000_000 // 40)
    rows = "".join(f"{n:14d}{n % 8:11d}{value:14.6E}\n" for n, value in enumerate(values))
    with open(folder / "big.dat", "w") as file:
        file.write(" plastic strain\n element point peeq\n")
        file.writelines([rows] * megabytes)
    ways = {"pattern": r"^\s+\d+\s+\d+\s+(\S+)$", "column": "peeq"}
    found: dict[str, Any] = {"megabytes": megabytes}
    for key, value in ways.items():
        option = {"file": "big.dat", "after": "plastic strain", "take": "max", key: value}
        out = subprocess.check_output([sys.executable, "-c", _READ, json.dumps(option), folder])
        found[f"by {key}: rows, seconds, megabytes"] = json.loads(out)
    endless = sr.Command(["yes", "{{x}}"], outputs={"y": "(.+)"}, directory=folder)
    start = time.perf_counter()
    try:
        sr.estimate(sr.Problem({"x": sr.normal(mean=0, std=1)}, "y", model=endless), "form")
    except sr.ModelError as error:
        found["a runaway log"] = [str(error).split("\n")[0], round(time.perf_counter() - start, 1)]
    return found


def main() -> None:
    parser = common.arguments(__doc__)
    parser.add_argument("parts", nargs="*", help="kills, executors, speedup, reading or overhead")
    options = parser.parse_args()
    quick = options.quick
    parts: dict[str, Callable[[Path], dict[str, Any]]] = {
        "kills": lambda folder: kills(folder, 3 if quick else 20),
        "kills with 2 workers": lambda folder: kills(folder, 3 if quick else 20, workers=2),
        "executors": executors,
        "speedup": lambda folder: speedup(folder, 0.1 if quick else 1.0),
        "reading": lambda folder: reading(folder, 20 if quick else 200),
        "overhead": lambda folder: overhead(folder, 1000 if quick else 100_000),
    }
    if unknown := set(options.parts) - set(parts):
        parser.error(f"there is no part {unknown.pop()}")
    saved = common.load("solvers") if (common.RESULTS / "solvers.json").exists() else {}
    for name, measure in parts.items():
        if options.parts and name.split()[0] not in options.parts:
            continue
        with tempfile.TemporaryDirectory() as folder:
            saved[name] = measure(Path(folder))
        common.show(name, ["", ""], list(saved[name].items()))
        if not quick:
            common.save("solvers", saved)


if __name__ == "__main__":
    main()
