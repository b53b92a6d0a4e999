"""What every method returns."""

import dataclasses
import json
import math
from collections.abc import Mapping
from dataclasses import dataclass, field
from os import PathLike
from typing import TYPE_CHECKING, Any, Literal, get_args

import numpy as np
from scipy import special

from surrel._checks import check_choice, check_path
from surrel._failure import Mode as Mode
from surrel._failure import Region as Region
from surrel._failure import leading_alphas
from surrel._files import write_text
from surrel._life import Life, Prior, Updated, life_rows, update_rows
from surrel._sample import Sample as Sample
from surrel._sample import pack
from surrel._saved import plain as plain
from surrel._saved import restored
from surrel._summary import aligned, html_table, percent, probability, span
from surrel._version import __version__
from surrel.errors import InputError

if TYPE_CHECKING:
    from surrel.evaluation.evidence import SomeRuns

FORMAT_VERSION = 1

Status = Literal["ok", "approximate", "budget_exhausted", "no_failure_found", "not_converged"]

# The statuses of a method that ended as it was meant to. All others are doubtful.
FINISHED = ("ok", "approximate")
MEANINGS = {
    "ok": "the method met its stopping rule, and the interval is meant to be trusted",
    "approximate": "the method has no error control, so the error is unknown",
    "budget_exhausted": "the calls ran out before the method was done",
    "no_failure_found": "no point that was tried failed, which does not show that none can",
    "not_converged": "the method did not settle, so the figures are doubtful",
}
# A saved result stays under 5 MB, so that it can be mailed or kept under version control.
_MOST_BYTES = 4_800_000
# The regions and the modes that a summary lists.
_SHOWN = 6
_NOT_DATA = ("sample", "runs", "provenance")


@dataclass(frozen=True)
class Result:
    """A failure probability, with what it cost and how far to trust it.

    Attributes
    ----------
    pf, cov, interval
        The estimate, its coefficient of variation and its 95% interval. The last two are None
        where the method has none. Where there is no estimate, `has_estimate` is False and `pf`
        holds 0.
    status
        "ok": the method met its stopping rule, and the interval is meant to be trusted.
        "approximate": no error control. "budget_exhausted", "no_failure_found" and
        "not_converged": the method stopped early, and any interval is only a bound.
    gradient_calls
        The calls of the user's gradient.
    warnings
        Sentences on what is doubtful, and what to do about it.
    calls, calls_by_stage, stored_calls
        Every point at which the true model was needed; the same by stage; how many of them a
        store served.
    method, options, seed
        Enough to repeat the run.
    regions
        The failure regions found, largest first, by the methods that tell them apart.
    modes
        Each comparison of the condition, in order, with its own `name`, `pf` and `interval`. Of
        several comparisons, only the default method gives them.
    members
        The entries of vector outputs that carry pf, largest first, each with its `name`, such as
        "loading[26]", its `pf` and its `interval`. Only the default method gives them.
    life
        With a service life: the lists `times`, `cumulative` and `annual`, and their intervals.
    prior, updated
        With observations: `pf` and `interval` without them; and by name, each variable's `mean` and
        `std` given them.
    details
        The method's own findings, such as its levels or its audit.
    history
        `(calls, pf)` as the estimate developed.
    sample
        The weighted sample behind the estimate. `to_dict` leaves it out. `save` keeps it, or as
        much of it as fits into 5 MB.
    failed_runs, failed_probability
        The number of model runs that gave no answer; and the probability of the region in which
        they lie, or None if the method can't estimate it.
    spot_checks
        Stored runs that were run again to see that the model is unchanged. They are not
        counted in `calls`.
    notices
        Sentences on how the analysis was run, such as why stored runs were not used. They don't
        affect the answer.
    reused_runs
        Stored runs from earlier analyses, or imported ones, that the method was given to learn
        from. They are not counted in `calls`.
    runs, provenance
        For the report: the outputs of up to 300 runs, and the model's programs and the checksums of
        its files. `to_dict` leaves both out. `save` keeps the second.
    version
        That of the surrel that computed it; None if it was saved before 0.3.0.

    Examples
    --------
    >>> variables = {"R": sr.normal(mean=10, std=1), "S": sr.normal(mean=5, std=1)}
    >>> result = sr.estimate(sr.Problem(variables, "S >= R"), "form", rng=1)
    >>> result.status, round(result.beta, 2), round(result.regions[0].alpha["R"], 2)
    ('approximate', 3.54, 0.71)
    >>> result.save("result.json")
    >>> sr.Result.load("result.json") == result
    True
    """

    pf: float
    cov: float | None
    interval: tuple[float, float] | None
    status: Status
    calls: int
    gradient_calls: int
    calls_by_stage: Mapping[str, int]
    stored_calls: int = field(compare=False)
    warnings: tuple[str, ...]
    method: str
    options: Mapping[str, Any]
    seed: int
    regions: tuple[Region, ...] = ()
    details: Mapping[str, Any] = field(default_factory=dict, repr=False, compare=False)
    history: tuple[tuple[int, float], ...] = field(default=(), repr=False)
    sample: Sample | None = field(default=None, repr=False, compare=False)
    failed_runs: int = 0
    failed_probability: float | None = None
    spot_checks: int = field(default=0, compare=False)
    notices: tuple[str, ...] = field(default=(), compare=False)
    reused_runs: int = 0
    modes: tuple[Mode, ...] = ()
    members: tuple[Mode, ...] = ()
    life: Life | None = field(default=None, repr=False)
    prior: Prior | None = None
    updated: Mapping[str, Updated] = field(default_factory=dict, repr=False)
    runs: "SomeRuns | None" = field(default=None, repr=False, compare=False)
    provenance: Mapping[str, Any] | None = field(default=None, repr=False, compare=False)
    version: str | None = field(default=__version__, compare=False)

    @property
    def has_estimate(self) -> bool:
        """Whether `pf` is an estimate. It is not if, for example, no failure was found."""
        return self.pf > 0 or self.status in FINISHED

    @property
    def calls_to_target(self) -> int | None:
        """About how many more runs would reach `target_cov`; None if that is unknown."""
        return self.details.get("calls_to_target")

    @property
    def beta(self) -> float:
        """The reliability index, -Phi^-1(pf)."""
        return float(-special.ndtri(self.pf))

    def to_dict(self) -> dict[str, Any]:
        """The result as valid JSON data, without its sample.

        Returns
        -------
        dict
            The attributes, with `beta`, `has_estimate`, `calls_to_target` and `format_version`. A
            number that is not finite becomes None.

        Examples
        --------
        >>> result = sr.estimate(sr.Problem({"S": sr.normal(mean=5, std=1)}, "S >= 8"), "form")
        >>> round(result.to_dict()["beta"], 3)
        3.0
        """
        names = [item.name for item in dataclasses.fields(self) if item.name not in _NOT_DATA]
        head = {"format_version": FORMAT_VERSION, "pf": self.pf, "beta": self.beta}
        fields = {name: getattr(self, name) for name in names}
        derived = {"has_estimate": self.has_estimate, "calls_to_target": self.calls_to_target}
        return plain(head | derived | fields)

    @classmethod
    def from_dict(cls, data: Mapping[str, Any]) -> "Result":
        """Make a result from its JSON data.

        Parameters
        ----------
        data
            What `to_dict` returned, or the content of a file that `save` wrote.

        Returns
        -------
        Result
            Arrays in its `details` come back as lists.

        Raises
        ------
        InputError
            If the data are not a result, are damaged, or have a later format.

        Examples
        --------
        >>> result = sr.estimate(sr.Problem({"S": sr.normal(mean=5, std=1)}, "S >= 8"), "form")
        >>> sr.Result.from_dict(result.to_dict()) == result
        True
        """
        version = data.get("format_version") if isinstance(data, Mapping) else None
        if not isinstance(version, int):
            raise InputError("This is not a surrel result: it has no 'format_version'.")
        if version > FORMAT_VERSION:
            raise InputError(f"This result has format {version}. It needs a later surrel.")
        for key, kind in (("results", "sweep"), ("tail", "quantile"), ("result", "design")):
            if key in data and "cov" not in data:
                raise InputError(
                    f"This is a {kind}, not one result. Give Result.from_dict what is under "
                    f"'{'results' if key == 'results' else 'result'}'."
                )
        try:
            check_choice("status", data["status"], get_args(Status))
            return cls(**restored(data))
        except (KeyError, TypeError, ValueError) as error:
            cause = f"it has no {error}." if isinstance(error, KeyError) else error
            raise InputError(f"This result is damaged: {cause}") from None

    def save(self, path: str | PathLike[str]) -> None:
        """Write the result as JSON, with its sample.

        A sample that would make the file larger than 5 MB is thinned, without bias.

        Parameters
        ----------
        path
            The file to write. If writing fails, a file that is already there stays whole.

        Raises
        ------
        InputError
            If the file can't be written.
        """
        data = self.to_dict() | {"provenance": self.provenance}
        if self.sample is not None:
            room = _MOST_BYTES - len(json.dumps(data))
            data["sample"] = pack(self.sample, room, np.random.default_rng(self.seed))
        write_text(path, json.dumps(data, allow_nan=False) + "\n")

    @classmethod
    def load(cls, path: str | PathLike[str]) -> "Result":
        """Read a result from a file.

        Parameters
        ----------
        path
            A file that `save` wrote, or that holds what `surrel run --json` printed.

        Returns
        -------
        Result
            It has a sample only if the file came from `save`.

        Raises
        ------
        InputError
            If the file can't be read, or holds no result.
        """
        file = check_path("path", path)
        try:
            return cls.from_dict(json.loads(file.read_bytes()))
        except OSError as error:
            raise InputError(f"Can't read {path}: {error.strerror}.") from None
        except InputError as error:
            raise InputError(f"{path}: {error}") from None
        except (ValueError, RecursionError) as error:
            raise InputError(f"{path} is not JSON: {error}") from None

    def __str__(self) -> str:
        return aligned([*summary_rows(self), *remarks(self)])

    def __repr__(self) -> str:
        pf = f"pf={self.pf:.4g}" if self.has_estimate else "no estimate"
        interval = self.interval and f"({self.interval[0]:.4g}, {self.interval[1]:.4g})"
        return (
            f"<Result {pf}, interval={interval}, status={self.status!r}, calls={self.calls}, "
            f"method={self.method!r}, seed={self.seed}>"
        )

    def _repr_html_(self) -> str:
        return html_table([], [*summary_rows(self), *remarks(self)])

    def _repr_pretty_(self, printer: Any, cycle: bool) -> None:
        printer.text(str(self))


def _calls(result: Result) -> str:
    stages = {stage: count for stage, count in result.calls_by_stage.items() if count}
    words = f"{result.calls:,}"
    if stages:
        words += f" ({', '.join(f'{stage} {count:,}' for stage, count in stages.items())})"
    if result.stored_calls:
        words += f", {result.stored_calls:,} of them from the store"
    return words


def _ways_of_failing(result: Result) -> list[tuple[str, str]]:
    found, modes, regions = [], result.modes, result.regions
    if len(modes) > 1:
        largest = sorted(modes, key=lambda mode: -(mode.pf or 0))[:_SHOWN]
        found += [("mode", str(mode)) for mode in modes if mode in largest]
        if len(modes) > _SHOWN:
            found.append(("mode", f"and {len(modes) - _SHOWN:,} that are less likely"))
    found += [("member", str(member)) for member in result.members[:_SHOWN]]
    if len(result.members) > _SHOWN:
        found.append(("member", f"and {len(result.members) - _SHOWN:,} that are less likely"))
    if len(regions) > 1:
        shares = ", ".join(percent(region.share) for region in regions[:_SHOWN])
        more = ", ..." if len(regions) > _SHOWN else ""
        found.append(("failure regions", f"{len(regions)} ({shares}{more} of pf)"))
    if regions and len(regions[0].alpha) > 1 and (words := leading_alphas(regions[0], _SHOWN)):
        place = "in the largest region: " * (len(regions) > 1)
        found.append(("largest alpha", place + words.replace("\xa0", " ")))
    return found


def summary_rows(result: Result) -> list[tuple[str, str]]:
    """The headings and values of the summary."""
    found = [("pf", probability(result.pf) if result.has_estimate else "no estimate")]
    if result.interval is not None and tuple(result.interval) != (0, 1):
        found.append(("95% interval", span(result.interval)))
    if result.has_estimate and math.isfinite(result.beta):
        found.append(("beta", f"{result.beta + 0.0:.3f}"))
    if result.has_estimate and result.cov is not None:
        found.append(("CoV", percent(result.cov)))
    found += update_rows(result.prior, result.updated)
    found += life_rows(result.life) if result.life else []
    found += [("status", f"{result.status}: {MEANINGS[result.status]}"), ("calls", _calls(result))]
    if more := result.calls_to_target:
        found.append(("calls to target", f"about {float(f'{more:.2g}'):,.0f} more"))
    if result.reused_runs:
        runs = "run" if result.reused_runs == 1 else "runs"
        total = f"{result.reused_runs + result.calls:,} with the calls"
        found.append(("reused runs", f"{result.reused_runs:,} earlier {runs}, or {total}"))
    if result.spot_checks:
        runs = "run was" if result.spot_checks == 1 else "runs were"
        found.append(("spot checks", f"{result.spot_checks:,} stored {runs} run again"))
    if result.gradient_calls:
        found.append(("gradient calls", f"{result.gradient_calls:,}"))
    if result.failed_runs:
        resting = result.failed_probability
        carry = "" if resting is None else f", carrying a probability of {probability(resting)}"
        found.append(("failed runs", f"{result.failed_runs:,}{carry}"))
    found += [*_ways_of_failing(result), ("method", result.method)]
    if route := result.details.get("route"):
        found.append(("route", str(route)))
    return [*found, *assurances(result).items(), ("seed", str(result.seed))]


def assurances(result: Result) -> dict[str, str]:
    """What the audit, and the search for further failure regions, could have missed."""
    parts = {name: result.details.get(name) for name in ("audit", "search")}
    return {
        name: str(part["sentence"])
        for name, part in parts.items()
        if isinstance(part, Mapping) and "sentence" in part
    }


def remarks(result: Result) -> list[tuple[str, str]]:
    warnings = [("warning", sentence) for sentence in result.warnings]
    return [*warnings, *(("note", sentence) for sentence in result.notices)]
