"""A model that surrel can't start. Its runs reach the store through tables."""

from collections.abc import Collection, Mapping, Sequence
from typing import Any

from surrel.errors import InputError
from surrel.problem.model import Model, Outputs

_HOW = (
    "'surrel ask' writes the points to a table, as --ask does for a sweep, a design or a quantile. "
    "'surrel import' takes their outputs back (ask and import_runs in Python)."
)


class RunsNeeded(InputError):
    """An analysis needs runs of a manual model that are not in the store.

    `inputs` holds their points.
    """

    def __init__(self, inputs: Outputs, count: int) -> None:
        runs = "1 more run" if count == 1 else f"{count:,} more runs"
        super().__init__(f"The model is run by hand, and the analysis needs {runs} now. {_HOW}")
        self.inputs, self.count = inputs, count


def _names(key: str, given: Any) -> list[str]:
    listed = [given] if isinstance(given, str) else given
    if not isinstance(listed, list | tuple) or not listed:
        raise InputError(f"'{key}' must be a list of names, as in [\"drift\"], not {given!r:.60}.")
    names: list[str] = []
    for name in listed:
        if not isinstance(name, str) or not name.strip():
            raise InputError(f"'{key}' must list names in quotes, not {name!r:.60}.")
        if name.strip() in names:
            raise InputError(f"'{key}' names '{name.strip()}' twice.")
        names.append(name.strip())
    return names


class Manual(Model):
    """A model that you run yourself: on another computer, behind a queue, or on a test rig.

    `ask` writes the points that an analysis needs next, and `import_runs` takes their outputs.

    Parameters
    ----------
    outputs
        The names of the numbers that each run gives.
    inputs
        The variables and constants that the runs depend on. By default they are all. Leave out
        a limit or a strength that only the limit state reads, and the runs still hold when it
        changes.

    Raises
    ------
    InputError
        If a list is empty, or has a name twice.

    Examples
    --------
    >>> variables = {"F": sr.normal(mean=10, std=1), "limit": 40}
    >>> problem = sr.Problem(variables, "drift >= limit", model=sr.Manual(["drift"], ["F"]))
    >>> sr.ask(problem, "rig.runs", "next.csv", rng=1) > 0
    True
    """

    outputs: Sequence[str]

    def __init__(self, outputs: Sequence[str], inputs: Sequence[str] | None = None) -> None:
        self.outputs = _names("manual", outputs)
        self.inputs = None if inputs is None else sorted(_names("inputs", inputs))

    def run(self, values: Mapping[str, Any], count: int | None = None) -> Outputs:
        raise InputError(f"The model is run by hand. {_HOW}")

    def reading(self, names: Collection[str]) -> "Manual":
        """The model with its inputs spelt out, so that it reads no name that is added later.

        Parameters
        ----------
        names
            All names of its problem.

        Returns
        -------
        Manual
        """
        return Manual(self.outputs, list(self.inputs or names))

    def identity(self) -> Any:
        # surrel can't see whether a manual model changes, so each store is for one version of it.
        return {"the manual model": b""}

    def __str__(self) -> str:
        return "run by hand"

    def __repr__(self) -> str:
        inputs = "" if self.inputs is None else f", {self.inputs!r}"
        return f"Manual({self.outputs!r}{inputs})"
