"""What the commands share: their output streams, their exit status, and access to the model."""

import atexit
import contextlib
import ctypes
import dataclasses
import json
import os
import re
import shlex
import signal
import subprocess
import sys
import sysconfig
import threading
import time
import traceback
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any

import typer

import surrel
from surrel._files import check_writable
from surrel.cli.flags import Access
from surrel.errors import InputError, ModelError
from surrel.evaluation import overwriting, windows
from surrel.evaluation.command.model import Command
from surrel.evaluation.manual import Manual
from surrel.evaluation.observation import Seen, observing
from surrel.evaluation.parallel.cluster import Cluster
from surrel.evaluation.parallel.executors import open_executor
from surrel.evaluation.store.database import Store
from surrel.evaluation.store.series import all_series
from surrel.evaluation.store.use import StoreUse
from surrel.methods.running import interim
from surrel.problem.problem import NO_LIMIT_STATE
from surrel.result import Result
from surrel.study import Study, load_study

# The exit statuses. 130 is what a shell reports after Ctrl-C.
MODEL_FAILED, BAD_INPUT, DOUBTFUL, INTERRUPTED = 1, 2, 3, 130
# The least seconds between two reports of an analysis that is still running.
REPORT_INTERVAL = 30.0


def say(message: object) -> None:
    """Write to standard error."""
    print(message, file=sys.stderr, flush=True)


def warn(sentences: Any) -> None:
    for sentence in sentences:
        say(f"Warning: {sentence}")


def command_line(words: list[str]) -> str:
    """A command for the user to type. The shells of Windows take no single quotes."""
    return subprocess.list2cmdline(words) if windows.HERE else shlex.join(words)


def print_json(data: Any) -> None:
    print(json.dumps(data, indent=1, allow_nan=False), flush=True)


def without_notices(found: Any) -> Any:
    """A result, a sweep or a design to print. Its notices were shown when they arose."""
    if hasattr(found, "result"):
        return dataclasses.replace(found, result=without_notices(found.result))
    return dataclasses.replace(found, notices=()) if hasattr(found, "notices") else found


def _place(error: BaseException) -> str:
    """Where in the user's own code the exception behind `error` arose."""
    # An error from a worker has its traceback in a note, where the user's files may have no name.
    told = [*getattr(error, "__notes__", ())]
    if error.__cause__ is not None:
        told += traceback.format_tb(error.__cause__.__traceback__)
    libraries = (str(Path(__file__).parent.parent), sysconfig.get_path("stdlib"), "<frozen")
    places = [
        f"{'the model' if file.startswith('<') else file}, line {line}"
        for file, line in re.findall(r'File "(.*?)", line (\d+)', "".join(told))
        if not file.startswith(libraries) and "-packages" not in file
    ]
    return f"\nIt arose in {places[-1]}." if places else ""


@contextlib.contextmanager
def exit_statuses() -> Iterator[None]:
    """Turn an error that a user can cause into a message and an exit status."""
    # Schedulers such as Slurm end a job with SIGTERM, which should lose as little as Ctrl-C.
    in_main = threading.current_thread() is threading.main_thread()
    before = signal.signal(signal.SIGTERM, signal.default_int_handler) if in_main else None
    try:
        yield
    except InputError as error:
        say(f"Error: {error}")
        raise typer.Exit(BAD_INPUT) from None
    except ModelError as error:
        say(f"The model failed. {error}{_place(error)}")
        raise typer.Exit(MODEL_FAILED) from None
    except MemoryError:
        say("Error: out of memory. Use fewer samples, or fewer variables.")
        raise typer.Exit(BAD_INPUT) from None
    except KeyboardInterrupt as error:
        say(str(error) or "Interrupted.")
        raise typer.Exit(INTERRUPTED) from None
    finally:
        overwriting.TARGETS.clear()
        if before is not None:
            signal.signal(signal.SIGTERM, before)


def _flush() -> None:
    for stream in (sys.stdout, sys.__stdout__):
        if stream is not None:
            stream.flush()
    if os.name == "posix":
        ctypes.CDLL(None).fflush(None)


@contextlib.contextmanager
def model_output_aside(wanted: bool) -> Iterator[None]:
    """Send to standard error all that a model prints, from Python, from C or from a child."""
    if not wanted:
        yield
        return
    _flush()
    kept = os.dup(1)
    os.dup2(2, 1)
    try:
        with contextlib.redirect_stdout(sys.stderr):
            yield
    finally:
        _flush()
        os.dup2(kept, 1)
        os.close(kept)
        # Fortran's buffers, and a model's own exit handlers, write only as the process ends.
        atexit.register(os.dup2, 2, 1)


def check_targets(source: Path, *targets: Path | None) -> None:
    """Refuse, before any run is paid for, output files that can't or mustn't be written."""
    taken = {os.path.normcase(os.path.realpath(source))}
    for target in filter(None, targets):
        check_writable(target)
        if (place := os.path.normcase(os.path.realpath(target))) in taken:
            raise InputError(f"{target} is named twice, and would be overwritten.")
        taken.add(place)
        overwriting.announce(target)
    overwriting.protect([source])


def default_store(study_file: Path) -> Path:
    return study_file.with_suffix(".runs")


def reusing(
    study: Study, reuse: bool | None, access: Access, *, learns: bool = False
) -> tuple[Any, Access]:
    """Whether to reuse stored runs, and from which store, by the flags and the study.

    The first is None if neither says anything. A Python model has no store by default, but gets one
    for reuse. That is worth the disk only if the default method runs (`learns`, or the study's own
    choice), and the model is no formula.
    """
    reuse = study.reuse if reuse is None else reuse
    if not reuse or access.store is not None or access.no_store:
        return reuse, access
    folder = default_store(study.path)
    worth_keeping = study.problem.solver is not None or folder.is_dir()
    kept = worth_keeping and (learns or study.method.name == "adaptive")
    return reuse, dataclasses.replace(access, store=folder if kept else None)


def write_report(study: Study, found: Any, report: Path | None) -> None:
    if report is not None:
        surrel.write_report(study.problem, found, report, title=study.title, units=study.units)
        say(f"Wrote {report}.")
        if report.suffix.lower() not in (".html", ".htm"):
            warn([f"{report} is an HTML page. Name it .html; a browser can print it as a PDF."])


def reporting(study: Study, report: Path | None) -> contextlib.AbstractContextManager[None]:
    """Inside this block, a slow analysis rewrites its report as the runs come in."""
    due = time.monotonic() + REPORT_INTERVAL

    def rewrite(result: Callable[[], Result]) -> None:
        nonlocal due
        if report is None or (start := time.monotonic()) < due:
            return
        # A report that can't be written now, as while a viewer locks it, must not end the analysis.
        with contextlib.suppress(InputError):
            surrel.write_report(
                study.problem, result(), report, title=study.title, units=study.units
            )
        # Writing takes no more than a tenth of the time.
        due = start + max(REPORT_INTERVAL, 10 * (time.monotonic() - start))

    return interim.heard_by(rewrite)


def open_study(path: Path, method: str | None = None, *, fails: bool = True) -> Study:
    """`fails` says that the command needs a [failure] table."""
    with observing(python=bool(overwriting.TARGETS)) as seen:
        study = load_study(path, method=method)
    if fails and study.problem.limit_state is None:
        raise InputError(f"{path}: {NO_LIMIT_STATE}")
    overwriting.protect(_files_of(study, seen))
    warn(study.notes)
    return study


def _files_of(study: Study | None, loading: Seen) -> list[str | Path]:
    solver = study and study.problem.solver
    return [*loading.read, *(solver.named_files() if solver else ())]


def protect_model(study_file: Path | None, store: Path) -> None:
    """For a command that needs only the store. It goes on even if the study can't be loaded."""
    if overwriting.TARGETS:
        study = None
        with observing() as seen, contextlib.suppress(InputError):
            study = load_study(study_file) if study_file else None
        with contextlib.closing(Store(store, read_only=True)) as opened:
            stored = [path for series in all_series(opened) for path in series.files]
        overwriting.protect([*_files_of(study, seen), *stored])


@contextlib.contextmanager
def model_access(study: Study, access: Access) -> Iterator[dict[str, Any]]:
    """The `executor`, `store` and `progress` arguments that the study and the flags ask for."""
    store, workers, scheduler = access.store, access.workers, access.scheduler
    if store is not None and access.no_store:
        raise InputError("Give --store or --no-store, not both.")
    if store is None and isinstance(study.problem.model, Command | Manual):
        store = default_store(study.path)
    use = False if access.no_store else StoreUse(store, not access.no_spot_check, access.carry_on)
    opened: Any = open_executor(workers=workers, scheduler=scheduler)
    if study.cluster is not None and not (workers or scheduler is not None or access.no_cluster):
        opened = Cluster(**study.cluster)
        say(f"Submitting {opened.jobs:,} jobs to {opened.kind}. Runs start when the first does.")
    with opened as executor:
        yield {"executor": executor, "store": use, "progress": True}
