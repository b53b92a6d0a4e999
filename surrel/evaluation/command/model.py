"""An external program as the model."""

import contextlib
import copy
import dataclasses
import math
import os
import shlex
import shutil
import tempfile
import threading
from collections.abc import Callable, Mapping, Sequence
from pathlib import Path
from typing import Any

from surrel._checks import check_count, check_flag, check_path, check_positive
from surrel.errors import InputError, ModelError
from surrel.evaluation import machine
from surrel.evaluation.command import logs
from surrel.evaluation.command.faults import Unreadable, cannot_start, despite_status
from surrel.evaluation.command.process import Countdown, Ending, run_program
from surrel.evaluation.command.readers import STDERR, STDOUT, Finding, Reader, compiled
from surrel.evaluation.command.run_files import RunFiles, write_folder
from surrel.evaluation.command.steps import read_steps, texts
from surrel.evaluation.command.templates import Template
from surrel.evaluation.functions import Functions
from surrel.evaluation.parallel.executors import cancellation
from surrel.evaluation.store.database import RUN_PREFIX, RUNNING
from surrel.evaluation.store.fingerprint import OUTPUT
from surrel.evaluation.tasks import Killed, Stopped, killing_signal, signal_name
from surrel.problem.model import Model, Outputs

StrPath = str | os.PathLike[str]

# The user's functions read one run's outputs at a time, since they may keep state in a module.
_READING = threading.RLock()
# The default limit on one output file. It stops a solver in an endless loop from filling the disk.
_MAX_OUTPUT_MB = 1000


def _folder(name: str, path: Any) -> Path:
    return check_path(name, path, "folder").expanduser()


def _with_function(option: Any, functions: Functions) -> Any:
    if isinstance(option, Mapping) and isinstance(option.get("python"), str):
        return {**option, "python": functions.find("python", option["python"])}
    return option


class Command(Model):
    r"""A program that reads input files and writes numbers. Each run has a folder of its own.

    Parameters
    ----------
    command
        The program and its arguments, with no shell; or a list of such steps, which run in
        order. They may hold placeholders. A script or file that they name in `directory` is
        copied into each run's folder.
    outputs
        For each output, a dict with one of `pattern`, `column`, `json` and `python`, and
        optionally `file`, `after`, `until`, `take` and `rows`. A pattern alone reads standard
        output, and a function alone gets the run's folder.
    templates
        Files that hold `{{name}}`, `{{name[index]}}` or `{{formula}}`, each with an optional
        `:format`.
    files
        Files and folders that are copied as they are.
    fail_on
        A pattern. A run that prints it, on either stream, has failed.
    timeout
        Seconds for all steps, after which a run is ended, with its processes, and has failed.
    max_output_mb
        Megabytes that each stream, and each file that an output is read from, may reach. Past
        them a run is ended, and has failed.
    retries
        How often a failed run is tried again.
    keep
        Whether the folders of good runs are kept. Those of failed runs always are.
    work_dir
        Where run folders go: by default in the store, or else among the temporary files.
    directory
        What relative paths start from. The default store is its folder `surrel.runs`.

    Raises
    ------
    InputError
        If an argument is not valid, or a file can't be read.

    Examples
    --------
    >>> echo = sr.Command(["echo", "stress = {{2 * F}}"], outputs={"stress": r"= (\S+)"})
    >>> problem = sr.Problem({"F": sr.normal(mean=10, std=1)}, "stress >= 26", model=echo)
    >>> round(sr.estimate(problem, "form", rng=1, store=False).beta, 2)
    3.0
    """

    def __init__(
        self,
        command: Sequence[StrPath] | Sequence[Sequence[StrPath]],
        *,
        outputs: Mapping[str, str | Mapping[str, Any] | Callable[[Path], Any]],
        templates: Sequence[StrPath] = (),
        files: Sequence[StrPath] = (),
        fail_on: str | None = None,
        timeout: float | None = None,
        max_output_mb: float = _MAX_OUTPUT_MB,
        retries: int = 0,
        keep: bool = False,
        work_dir: StrPath | None = None,
        directory: StrPath = ".",
    ) -> None:
        self.steps = read_steps(command)
        self.command = self.steps[0] if len(self.steps) == 1 else self.steps
        self.directory = _folder("directory", directory).absolute()
        if not isinstance(outputs, Mapping) or not outputs:
            raise InputError("A command needs 'outputs': a name and a pattern for each.")
        functions = Functions(self.directory)
        self.readers = [
            Reader.from_option(name, _with_function(option, functions))
            for name, option in outputs.items()
        ]
        self.outputs = list(outputs)
        self.vector_outputs = any(reader.may_be_vector for reader in self.readers)
        self.runs_python = any(reader.python for reader in self.readers)
        self.templates = texts("templates", templates, '["beam.inp"]')
        self.files = texts("files", files, '["mesh.inp"]')
        self.fail_on = fail_on
        self._fail_on = None if fail_on is None else compiled("The command", "fail_on", fail_on)
        if self._fail_on and self._fail_on.search(""):
            raise InputError(
                f"'fail_on' matches even an empty log, so {fail_on!r} fails every run."
            )
        self.timeout = None if timeout is None else check_positive("timeout", timeout)
        self.max_output_mb = check_positive("max_output_mb", max_output_mb)
        self.retries = check_count("retries", retries, least=0)
        check_flag("keep", keep)
        self.keep = keep
        self.work_dir = None if work_dir is None else self.directory / _folder("work_dir", work_dir)
        self.default_store = self.directory / "surrel.runs"
        self.limits = f"timeout {self.timeout}, retries {self.retries}"
        if max_output_mb != _MAX_OUTPUT_MB:
            self.limits += f", max_output_mb {self.max_output_mb}"
        # `surrel check` sets this, to see a good run's folder and findings before it is deleted.
        self.inspector: Callable[[Path, dict[str, Finding]], None] | None = None
        self._workspace: Path | None = None
        self._stop_file: Path | None = None
        self._shapes: Mapping[str, tuple[int, ...]] | None = None
        self._read_files()

    def _read_files(self) -> None:
        self._products = sorted({reader.file for reader in self.readers if reader.file})
        self._files = RunFiles(
            self.directory, self.steps, self.templates, self.files, self._products
        )
        self._bind()

    def _bind(self) -> None:
        arguments = (argument for step in self._files.steps for argument in step)
        templates: list[Template] = [*arguments, *self._files.templates.values()]
        for template in templates if self._shapes is not None else ():
            template.check(self._shapes or {})
        self.inputs = sorted({name for template in templates for name in template.names})

    def __repr__(self) -> str:
        return f"Command({self.command!r})"

    def __str__(self) -> str:
        return " && ".join(map(shlex.join, self.steps))

    def check(self, shapes: Mapping[str, tuple[int, ...]]) -> None:
        # One command may serve several problems, so the names of earlier problems are kept too.
        known, self._shapes = self._shapes or {}, shapes
        try:
            self._bind()
        finally:
            self._shapes = {**known, **shapes}

    def identity(self) -> dict[str, Any]:
        return {
            "the command": self.steps,
            "the list of templates": sorted(self._files.templates),
            "fail_on": self.fail_on,
            **self._files.contents(),
            **{OUTPUT.format(reader.name): _settings(reader) for reader in self.readers},
        }

    def named_files(self) -> Sequence[Path]:
        return self._files.outside

    def copied_files(self) -> Mapping[str, bytes]:
        return self._files.contents()

    def programs(self) -> Sequence[str]:
        names = dict.fromkeys(step[0].source for step in self._files.steps)
        return [shutil.which(name) or name for name in names]

    def prepared(self, workspace: Path | None, stop_file: Path) -> "Command":
        # The files may have been edited since this object was made.
        self._read_files()
        fresh = copy.copy(self)
        fresh._workspace, fresh._stop_file = workspace, stop_file
        return fresh

    def preview(self, values: Mapping[str, Any]) -> list[tuple[str, str]]:
        """What the solver would get at one point. Nothing is run or written.

        Parameters
        ----------
        values
            The variables and the constants, by name.

        Returns
        -------
        list of (str, str)
            A heading and a text for each step, for each filled line of a template, and for the
            files that are copied.

        Raises
        ------
        InputError
            If a value does not fit the format of its placeholder.

        Examples
        --------
        >>> sr.Command(["echo", "{{2 * F}}"], outputs={"y": "(.+)"}).preview({"F": 1.5})
        [('command', 'echo 3.0')]
        """
        rows = [
            ("command", shlex.join(argument.text(values) for argument in step))
            for step in self._files.steps
        ]
        for place, template in self._files.templates.items():
            lines = template.filled_lines(values)
            rows += [(f"{place}:{number}", line) for number, line in lines.items()]
        copied = [place for place in self._files.contents() if place not in self._files.templates]
        return rows + [("copied", ", ".join(copied))] * bool(copied)

    def run(self, values: Mapping[str, Any], count: int | None = None) -> Outputs:
        for _ in range(self.retries):
            with contextlib.suppress(ModelError):
                return self._run_once(values)
        return self._run_once(values)

    def _run_once(self, values: Mapping[str, Any]) -> Outputs:
        cancelled, stop_file = cancellation(), self._stop_file

        def should_stop() -> bool:
            return cancelled() or (stop_file is not None and os.path.exists(stop_file))

        if should_stop():
            raise Stopped
        steps = [[argument.text(values) for argument in step] for step in self._files.steps]
        content = self._files.filled(values)
        folder = None
        try:
            folder = self._new_folder()
            write_folder(folder, content)
            disk = machine.Disk(folder)
            try:
                self._run_steps(steps, folder, should_stop, disk)
                with _READING if self.runs_python else contextlib.nullcontext():
                    findings = self._collect(folder)
            except Stopped:
                raise
            except ModelError as error:
                machine.check_error(error)
                if line := logs.last_words(folder, content, machine.WORDS):
                    raise machine.fault(f"it wrote {line!r:.200}") from None
                disk.probe()
                kept, folder = self._file_away(folder, "failed"), None
                shown = logs.evidence(kept, error.file if isinstance(error, Unreadable) else None)
                raise type(error)(f"{error}\n{shown}") from error.__cause__
            if self.inspector is not None:
                self.inspector(folder, findings)
            if self.keep:
                self._file_away(folder, "kept")
                folder = None
            return {name: finding.value for name, finding in findings.items()}
        except OSError as error:
            # This says nothing about the point, so `on_error` must not count it as failure or safe.
            raise InputError(f"Can't set up or keep a run's folder: {error}") from None
        finally:
            if folder is not None:
                shutil.rmtree(folder, ignore_errors=True)

    def _run_steps(
        self,
        steps: list[list[str]],
        folder: Path,
        should_stop: Callable[[], bool],
        disk: machine.Disk,
    ) -> None:
        countdown = Countdown(self.timeout or math.inf)

        def overflows() -> str | None:
            disk.look()
            return logs.too_large(folder, self._products, self.max_output_mb * 1e6)

        with open(folder / STDOUT, "ab") as out, open(folder / STDERR, "ab") as err:
            for number, arguments in enumerate(steps):
                try:
                    ending = run_program(
                        arguments,
                        folder,
                        (out, err),
                        countdown=countdown,
                        should_stop=should_stop,
                        overflows=overflows,
                    )
                except OSError as error:
                    raise cannot_start(self.steps[number][0], error) from None
                if ending != "stopped" and (file := overflows()):
                    logs.shorten(folder / file)
                    raise ModelError(
                        f"{self._program(number)} wrote more than max_output_mb = "
                        f"{self.max_output_mb:g} to {logs.title_of(file)}."
                    )
                disk.check()
                self._judge(ending, number, folder)

    def _program(self, step: int) -> str:
        name = f"'{Path(self.steps[step][0]).name}'"
        return name if len(self.steps) == 1 else f"Step {step % len(self.steps) + 1}, {name},"

    def _judge(self, ending: Ending, step: int, folder: Path) -> None:
        """Raise the error for a step that has failed, or that was stopped."""
        program = self._program(step)
        if ending == "stopped":
            raise Stopped
        if ending == "overflow":
            raise ModelError(f"{program} wrote more than max_output_mb = {self.max_output_mb:g}.")
        if isinstance(ending, str):
            raise ModelError(f"{program} was ended at its timeout of {self.timeout:g} s.")
        if name := killing_signal(ending):
            how = "was ended" if ending < 0 else f"exited with status {ending}, as when ended"
            raise Killed(f"{program} {how} by {name}.")
        if ending < 0:
            raise ModelError(f"{program} was ended by {signal_name(-ending)}.")
        if ending:
            complete = step == len(self.steps) - 1 and self._is_complete(folder)
            advice = f" {despite_status(self.steps[step][0])}" if complete else ""
            raise ModelError(f"{program} exited with status {ending}.{advice}")
        if self._fail_on and (line := logs.line_with(folder, self._fail_on)) is not None:
            raise ModelError(f"{program} printed a line that 'fail_on' matches: {line}")

    def _is_complete(self, folder: Path) -> bool:
        """Whether all outputs can be read. The user's functions never get a failed run's folder."""
        try:
            return not self.runs_python and bool(self._collect(folder))
        except ModelError:
            return False

    def _collect(self, folder: Path) -> dict[str, Finding]:
        findings = {}
        for reader in self.readers:
            try:
                findings[reader.name] = reader.read(folder)
            except OSError as error:
                machine.check_error(error)
                left = logs.files_left(folder, str(reader.file), self._files.contents())
                raise ModelError(
                    f"{self._program(-1)} left no {reader.file} to read: {error.strerror}. {left}"
                ) from None
            except ModelError as error:
                unreadable = Unreadable(str(error))
                unreadable.file = reader.file
                raise unreadable from error.__cause__
        return findings

    def _new_folder(self) -> Path:
        """A folder with a new name, so that a solver left over from a crash can't write into it."""
        parent = self.work_dir
        if parent is None and self._workspace is not None and self._workspace.is_dir():
            parent = self._workspace / RUNNING
        if parent is not None:
            parent.mkdir(parents=True, exist_ok=True)
        return Path(tempfile.mkdtemp(prefix=RUN_PREFIX, dir=parent))

    def _file_away(self, folder: Path, heading: str) -> Path:
        """Move a run's folder to "failed" or "kept" in the store, if it is in the store."""
        if self._workspace is None or folder.parent != self._workspace / RUNNING:
            return folder
        (self._workspace / heading).mkdir(exist_ok=True)
        # Windows refuses while any program, such as a virus scanner, has one of its files open.
        with contextlib.suppress(PermissionError):
            return folder.rename(self._workspace / heading / folder.name)
        return Path(shutil.copytree(folder, self._workspace / heading / folder.name))


def _settings(reader: Reader) -> dict[str, Any]:
    values = ((field.name, getattr(reader, field.name)) for field in dataclasses.fields(reader))
    return {name: value for name, value in values if value is not None}
