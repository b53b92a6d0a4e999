"""The true model, as something that turns named inputs into named outputs."""

import inspect
import unicodedata
from abc import ABC, abstractmethod
from collections.abc import Callable, Collection, Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np

from surrel._checks import TIME_HINT, suggestion
from surrel._types import Array, Indices
from surrel.errors import InputError, ModelError

Outputs = dict[str, Array]


class Model(ABC):
    """A Python function or an external program.

    Attributes
    ----------
    inputs
        The names that it reads, or None when it takes all.
    outputs
        The names that it returns, or None when only a run can tell.
    vectorized
        Whether one call takes many points.
    default_store
        The folder that keeps its runs when none is given.
    vector_outputs
        Whether an output may be a vector, although its name is known before a run.
    runs_python
        Whether it runs Python code of the user's, whose reading of files can be observed.
    limits
        The settings that decide whether a run fails, but not what a good run returns.
    """

    inputs: Sequence[str] | None = None
    outputs: Sequence[str] | None = None
    vectorized: bool = False
    default_store: Path | None = None
    vector_outputs: bool = False
    runs_python: bool = False
    limits: str = ""

    @abstractmethod
    def run(self, values: Mapping[str, Any], count: int | None = None) -> Outputs:
        """Run one point, or `count` points of a vectorized model. Raises `ModelError`."""

    def check(self, shapes: Mapping[str, tuple[int, ...]]) -> None:
        """Refuse a model that reads something which these variables don't give."""
        check_known(self.inputs or (), shapes, "The model takes")

    def identity(self) -> Any:
        """Everything that decides the outputs at a point, as a dict of named parts.

        A store takes its fingerprint, to notice when the model changes.
        """
        return self

    def named_files(self) -> Sequence[Path]:
        """Files that it may read where they are, as far as they are known before a run."""
        return ()

    def copied_files(self) -> Mapping[str, bytes]:
        """The files that each run gets, by name, before any template is filled."""
        return {}

    def programs(self) -> Sequence[str]:
        """The paths of the programs that it starts."""
        return ()

    def prepared(self, workspace: Path | None, stop_file: Path) -> "Model":
        """The model for one analysis.

        It may keep files in `workspace`, and should give up its runs once `stop_file` exists.
        """
        return self


def _parameters(function: Callable[..., Any], role: str, names: Collection[str]) -> Any:
    """The function's keyword for each name, and whether it also takes `**keywords`."""
    try:
        parameters = list(inspect.signature(function).parameters.values())
    except (TypeError, ValueError):
        return {}, True
    # Python normalises identifiers, so the micro sign in a name arrives as a Greek mu.
    spelt = {unicodedata.normalize("NFKC", name): name for name in names}
    keywords = {}
    for parameter in parameters:
        if parameter.kind in (parameter.VAR_KEYWORD, parameter.VAR_POSITIONAL):
            continue
        if parameter.kind is parameter.POSITIONAL_ONLY:
            raise InputError(f"The {role} must take '{parameter.name}' by keyword.")
        if parameter.name in spelt or parameter.default is parameter.empty:
            keywords[spelt.get(parameter.name, parameter.name)] = parameter.name
    return keywords, any(parameter.kind is parameter.VAR_KEYWORD for parameter in parameters)


class Function(Model):
    """A Python function of the variables by name.

    `single` names the output of a function that returns one number. Without it, the function
    returns a mapping of outputs.

    `whole` names the variables that are counts. The function gets each as an `int`, fit for `range`
    or an index. Arrays stay floats, because NumPy's integers overflow with no warning.
    """

    runs_python = True

    def __init__(
        self,
        function: Callable[..., Any],
        names: Collection[str],
        *,
        role: str,
        vectorized: bool,
        single: str | None = None,
        whole: Collection[str] = (),
    ) -> None:
        if not callable(function):
            raise InputError(f"The {role} must be a function, not {function!r}.")
        self.function, self.role, self.single = function, role, single
        self.vectorized, self._whole = vectorized, sorted(whole)
        self._keywords, takes_all = _parameters(function, role, names)
        self.required = list(self._keywords)
        self.inputs = None if takes_all else self.required
        self.outputs = None if single is None else [single]

    def check(self, shapes: Mapping[str, tuple[int, ...]]) -> None:
        check_known(self.required, shapes, f"The {self.role} takes")

    def identity(self) -> Any:
        return {f"the {self.role}'s code": (self.function, self.single, self.vectorized)}

    def __str__(self) -> str:
        return getattr(self.function, "__qualname__", type(self.function).__qualname__)

    def run(self, values: Mapping[str, Any], count: int | None = None) -> Outputs:
        check_known(self.required, values, f"The {self.role} takes")
        counts = [name for name in self._whole if isinstance(values.get(name), float)]
        values = {**values, **{n: int(values[n]) for n in counts if values[n].is_integer()}}
        # Copies, so that a function that works in place can't change the recorded point.
        arguments = {
            self._keywords.get(name, name): value.copy() if isinstance(value, np.ndarray) else value
            for name, value in values.items()
            if self.inputs is None or name in self._keywords
        }
        try:
            returned = self.function(**arguments)
        except (Exception, SystemExit) as error:
            raise ModelError(f"The {self.role} raised {type(error).__name__}: {error}") from error
        if self.single is not None:
            return {self.single: self._one_number(returned, count)}
        if hasattr(returned, "_asdict"):
            returned = returned._asdict()
        if not isinstance(returned, Mapping):
            raise InputError(
                f"The {self.role} must return a dict of named values, "
                f"but it returned {type(returned).__name__}."
            )
        return {name: self._output(name, value, count) for name, value in returned.items()}

    def _numbers(self, value: Any, what: str, kinds: str) -> Array:
        try:
            array = np.asarray(np.ma.filled(value, np.nan) if np.ma.is_masked(value) else value)
        except ValueError:
            array = np.array(None)
        if array.dtype.kind == "c":
            return np.where(array.imag == 0, array.real, np.nan)
        if array.dtype.kind not in kinds:
            hint = " Failure is g <= 0." if array.dtype.kind == "b" else ""
            raise InputError(f"The {self.role} must return {what}, not {value!r:.60}.{hint}")
        return array.astype(float)

    def _one_number(self, value: Any, count: int | None) -> Array:
        array = self._numbers(value, "a number", "fiu")
        if count is None:
            if array.size == 1:
                return array.reshape(())
            expected = "one number for one point"
        elif array.shape in ((count,), (count, 1)) or array.size == count == 1:
            return array.reshape(count)
        else:
            expected = f"shape ({count},) for {count} points, as it is vectorized"
        came = f"shape {array.shape}" if array.ndim else "one number"
        raise InputError(f"The {self.role} returned {came}; expected {expected}.")

    def _output(self, name: str, value: Any, count: int | None) -> Array:
        array = self._numbers(value, f"numbers for '{name}'", "fiub")
        leading = () if count is None else (count,)
        if array.shape[: len(leading)] != leading or array.ndim > len(leading) + 1:
            expected = "a number or a vector" if count is None else f"({count},) or ({count}, size)"
            raise InputError(
                f"The {self.role} returned shape {array.shape} for '{name}'; expected {expected}."
            )
        return array


def check_known(wanted: Collection[str], known: Collection[str], reader: str) -> None:
    for name in wanted:
        if name not in known:
            raise InputError(
                f"{reader} '{name}', which is no variable or model output. "
                f"{suggestion(name, known)}" + f" {TIME_HINT}" * (name == "t")
            )


def point_at(values: Mapping[str, Array], row: int) -> dict[str, Any]:
    """One row of many points' values: floats, and arrays for vectors."""
    return {name: x[row] if x.ndim > 1 else float(x[row]) for name, x in values.items()}


def rows_of(values: Mapping[str, Array], rows: Indices | slice) -> dict[str, Array]:
    return {name: x[rows] for name, x in values.items()}


def failure_at(cause: object, point: Mapping[str, Any]) -> ModelError:
    """The error for a run that failed, with the point in physical units."""
    with np.printoptions(threshold=8, precision=8, linewidth=10_000):
        terms = [
            f"{name} = {value:.10g}" if np.ndim(value) == 0 else f"{name} = {value}"
            for name, value in list(point.items())[:30]
        ]
    more = ", ..." if len(point) > 30 else ""
    error = ModelError(f"{cause}\nThe point was: {', '.join(terms)}{more}", point)
    if isinstance(cause, BaseException):
        error.__cause__ = cause.__cause__
        for note in getattr(cause, "__notes__", ()):
            error.add_note(note)
    return error
