"""Turns a study file's tables into a problem and a method."""

import datetime
import re
from collections.abc import Mapping
from dataclasses import dataclass
from os import PathLike
from pathlib import Path
from typing import Any

from surrel._checks import check_choice, check_count, check_flag, check_path
from surrel.errors import InputError
from surrel.evaluation.functions import Functions
from surrel.evaluation.manual import Manual
from surrel.evaluation.parallel.cluster import KINDS
from surrel.methods.base import Method
from surrel.methods.registry import METHODS, make_method
from surrel.problem.dependents import VariableError
from surrel.problem.families import MAX_VARIABLES
from surrel.problem.formula import Formula
from surrel.problem.observations import KEYS as OBSERVATION_KEYS
from surrel.problem.observations import Observation, observation
from surrel.problem.problem import ON_ERROR, Problem
from surrel.problem.service import doubts
from surrel.problem.timing import Time
from surrel.study import values
from surrel.study.command import COMMAND_KEYS, concerned, find_function, read_command
from surrel.study.source import StudyText
from surrel.study.variables import read_dependence, read_variable

_TABLES = (
    "variables",
    "model",
    "failure",
    "method",
    "run",
    "cluster",
    "copula",
    "time",
    "observation",
)
_RUN_KEYS = ("seed", "max_calls", "reuse")
# The keys of [model] that belong to one kind of model, under the key that chooses it.
_MODEL_KINDS = {"python": ("python",), "command": COMMAND_KEYS, "manual": ("manual", "inputs")}
# The key that an error from `Problem` concerns, by a word in its message.
_CONCERNS = {
    "observation": ("observation",),
    "copula": ("copula",),
    "formula": ("failure", "when"),
    "correlation": ("correlation",),
    "on_error": ("model", "on_error"),
    "limit state": ("failure", "python"),
    "model": ("model",),
}


@dataclass(frozen=True)
class Study:
    """What a study file holds.

    Attributes
    ----------
    path, title
        The file, and its title, which by default is the file's name.
    problem, method
        The first two arguments of `estimate`.
    units
        The unit of each variable that has one. Units are labels; nothing is converted.
    seed, max_calls
        From the `[run]` table, or None.
    notes
        Sentences on anything that was guessed in reading the file.
    cluster
        The `[cluster]` table, as the arguments of `Cluster`; or None.
    reuse
        From the `[run]` table.

    Examples
    --------
    >>> with open("rod.toml", "w") as file:
    ...     print('variables.F = { dist = "normal", mean = 9, std = 1, unit = "kN" }', file=file)
    ...     print('failure.when = "F >= 13"', file=file)
    >>> study = sr.load_study("rod.toml")
    >>> study.title, study.units, study.method.name
    ('rod', {'F': 'kN'}, 'adaptive')
    """

    path: Path
    title: str
    problem: Problem
    method: Method
    units: Mapping[str, str]
    seed: int | None
    max_calls: int | None
    notes: tuple[str, ...]
    cluster: Mapping[str, Any] | None = None
    reuse: bool | None = None


class _Reader:
    def __init__(self, path: Path) -> None:
        self.source = StudyText(path)
        self.folder = path.absolute().parent
        self.functions = Functions(self.folder)
        self.units: dict[str, str] = {}
        self.top = self.table(self.source.data, "The study", (*values.TOP_KEYS, *_TABLES))

    def table(self, entry: Any, owner: str, known: tuple[str, ...], *place: str) -> dict[str, Any]:
        for key in entry if isinstance(entry, dict) else ():
            with self.source.at(*place, key):
                values.table({key: None}, owner, known)
        with self.source.at(*place):
            return values.table(entry, owner, known)

    def section(self, name: str, *known: str) -> dict[str, Any]:
        return self.table(self.top.get(name, {}), f"[{name}]", known, name)

    def variables(self) -> dict[str, Any]:
        entries = self.top.get("variables")
        with self.source.at("variables"):
            if not isinstance(entries, dict) or not entries:
                raise InputError("The study needs a [variables] table, with a line a variable.")
            if len(entries) > MAX_VARIABLES:
                raise InputError(f"A study may have at most {MAX_VARIABLES:,} variables.")
        variables = {}
        for key, entry in entries.items():
            name = key.strip()
            with self.source.at("variables", key, subject=f"Variable '{name}': "):
                if name in variables:
                    raise InputError("it is given twice.")
                variables[name], unit = read_variable(name, entry, self.folder)
            if unit:
                self.units[name] = unit
        return variables

    def function(self, section: str, keys: dict[str, Any], key: str) -> Any:
        with self.source.at(section, key):
            return find_function(self.functions, key, keys[key]) if key in keys else None

    def limit_state(self, failure: dict[str, Any]) -> Any:
        if "failure" not in self.top:
            return None
        with self.source.at("failure", "when"):
            if ("when" in failure) == ("python" in failure):
                raise InputError(
                    'The study needs a [failure] table with one of when = "load >= strength" '
                    'and python = "file.py:function".'
                )
            if "when" in failure:
                return Formula(values.text("when", failure["when"])).text
        return self.function("failure", failure, "python")

    def model(self) -> tuple[Any, dict[str, Any]]:
        if "model" not in self.top:
            return None, {}
        owners = {key: kind for kind, known in _MODEL_KINDS.items() for key in known}
        keys = self.section("model", "vectorized", "on_error", *owners)
        with self.source.at("model"):
            if len(kinds := [kind for kind in _MODEL_KINDS if kind in keys]) != 1:
                raise InputError("[model] needs one of 'python' and 'command', or else 'manual'.")
        for key in keys:
            with self.source.at("model", key):
                if (owner := owners.get(key, kinds[0])) != kinds[0]:
                    raise InputError(f"'{key}' is for a model with a '{owner}', not '{kinds[0]}'.")
        if "command" in keys:
            try:
                return read_command(keys, self.folder, self.functions), keys
            except InputError as error:
                with self.source.at("model", *concerned(error, keys)):
                    raise
        if "manual" in keys:
            with self.source.at("model", "manual"):
                return Manual(keys["manual"], keys.get("inputs")), keys
        return self.function("model", keys, "python"), keys

    def time(self) -> Time | None:
        if "time" not in self.top:
            return None
        keys = self.section("time", "end", "step", "target_beta")
        with self.source.at("time"):
            if "end" not in keys:
                raise InputError("[time] needs 'end', as in end = 50.")
            return Time(**{key: values.typed(item) for key, item in keys.items()})

    def observations(self) -> list[Observation]:
        entries, found = self.top.get("observation", []), []
        for number, entry in enumerate(entries if isinstance(entries, list) else [entries], 1):
            with self.source.at(*["observation"] * number, subject=f"Observation {number}: "):
                keys = values.table(entry, "[[observation]]", OBSERVATION_KEYS)
                typed = {key: values.typed(x) for key, x in keys.items() if key != "of"}
                found.append(observation(**keys | typed))
        return found

    def problem(self) -> Problem:
        variables = self.variables()
        dependence = read_dependence(self.top, self.source)
        failure = self.section("failure", "when", "python", "gradient", "vectorized")
        limit_state = self.limit_state(failure)
        model, model_keys = self.model()
        gradient = self.function("failure", failure, "gradient")
        with self.source.at("vectorized"):
            flags = [
                values.typed(t["vectorized"]) for t in (model_keys, failure) if "vectorized" in t
            ]
            for flag in flags:
                check_flag("vectorized", flag)
            if len(set(flags)) > 1:
                raise InputError("'vectorized' holds for all of a study's functions. Give it once.")
            if flags and not any(map(callable, (limit_state, model, gradient))):
                raise InputError("'vectorized' is for Python functions, and the study has none.")
        service: Any = {"time": self.time(), "observations": self.observations()}
        try:
            problem = Problem(
                variables,
                limit_state,
                model=model,
                **dependence,
                **service,
                gradient=gradient,
                vectorized=any(flags),
                on_error=values.spelling(model_keys.get("on_error", "stop"), ON_ERROR),
            )
        except VariableError as error:
            with self.source.at("variables", str(error.name)):
                raise
        except InputError as error:
            place = next((keys for word, keys in _CONCERNS.items() if word in str(error)), ())
            if which := re.match(r"In observation (\d+)", str(error)):
                place = ("observation",) * int(which[1])
            with self.source.at(*place):
                raise
        self.source.notes += doubts(problem.time, problem.timings, problem.known)
        return problem

    def surrogate(self, entry: Any) -> Any:
        if not isinstance(entry, dict):
            return entry
        keys = values.table(entry, "'surrogate'")
        if set(keys) == {"python"}:
            return find_function(self.functions, "python", keys["python"])
        return {
            key: str(values.path(key, item, self.folder)) if key == "path" else values.option(item)
            for key, item in keys.items()
        }

    def method(self, chosen: str | None) -> Method:
        entry = self.top.get("method", {})
        if chosen is not None:
            chosen = values.spelling(chosen, METHODS)
            check_choice("method", chosen, METHODS)
        with self.source.at("method"):
            keys = values.table({"name": entry} if isinstance(entry, str) else entry, "[method]")
            name = values.spelling(keys.pop("name", "adaptive"), METHODS)
            check_choice("method", name, METHODS)
            if chosen not in (None, name):
                if keys:
                    self.source.notes.append(
                        f"The options in [method] are those of '{name}', so '{chosen}' runs with "
                        "its defaults."
                    )
                return make_method(str(chosen))
            for key in _RUN_KEYS:
                if key in keys:
                    raise InputError(f"'{key}' belongs in a [run] table, not in [method].")
            options = {
                key: self.surrogate(item) if key == "surrogate" else values.option(item)
                for key, item in keys.items()
            }
            return make_method(name, **options)

    def cluster(self) -> dict[str, Any] | None:
        if "cluster" not in self.top:
            return None
        with self.source.at("cluster"):
            keys = values.table(self.top["cluster"], "[cluster]")
            if "kind" not in keys:
                raise InputError("[cluster] needs a 'kind', as in kind = \"slurm\".")
            keys["kind"] = values.spelling(keys["kind"], KINDS)
            check_choice("kind of cluster", keys["kind"], KINDS)
            for key in {"jobs", "cores", "processes"} & set(keys):
                keys[key] = check_count(key, values.option(keys[key]))
            if isinstance(keys.get("walltime"), datetime.time):
                # Without quotes, TOML reads 04:00:00 as a time of day.
                keys["walltime"] = keys["walltime"].isoformat()
            logs = keys.get("log_directory", f"{self.source.path.stem}.jobs")
            return keys | {"log_directory": str(values.path("log_directory", logs, self.folder))}

    def count(self, key: str, least: int) -> int | None:
        keys = self.section("run", *_RUN_KEYS)
        with self.source.at("run", key):
            return check_count(key, values.option(keys[key]), least=least) if key in keys else None

    def reuse(self) -> bool | None:
        with self.source.at("run", "reuse"):
            if "reuse" not in (run := self.section("run", *_RUN_KEYS)):
                return None
            flag = values.typed(run["reuse"])
            check_flag("reuse", flag)
        return flag


def load_study(path: str | PathLike[str], *, method: str | None = None) -> Study:
    """Read a study file. This runs the Python files that it names.

    Parameters
    ----------
    path
        The TOML file.
    method
        A method to use in place of the study's. It takes the options in `[method]` only if it is
        the same method.

    Returns
    -------
    Study
        Its `problem` and `method` go to `estimate`.

    Raises
    ------
    InputError
        If the file is not valid. The message has the line and the cause.

    Examples
    --------
    >>> with open("rod.toml", "w") as file:
    ...     print('variables.F = { dist = "normal", mean = 10, std = 1 }', file=file)
    ...     print('failure.when = "F >= 13"', file=file)
    >>> study = sr.load_study("rod.toml", method="form")
    >>> round(sr.estimate(study.problem, study.method).beta, 2)
    3.0
    """
    file = check_path("path", path)
    reader = _Reader(file)
    with reader.source.at("title"):
        title = values.text("title", reader.top.get("title", "")) or file.stem
    return Study(
        file,
        title,
        reader.problem(),
        reader.method(method),
        reader.units,
        reader.count("seed", 0),
        reader.count("max_calls", 1),
        tuple(reader.source.notes),
        reader.cluster(),
        reader.reuse(),
    )
