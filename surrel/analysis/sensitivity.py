"""Which variables matter, from the calls that a run has already paid for."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, field
from itertools import compress
from typing import Any

import numpy as np
from scipy import linalg, special

from surrel._summary import html_table, percent, text_table
from surrel._types import Array
from surrel.analysis.samples import check_pair, design_points, inflation, rests_on_surrogate
from surrel.analysis.scores import Change
from surrel.errors import InputError
from surrel.problem.marginals import Marginal
from surrel.problem.problem import Problem, check_plain
from surrel.problem.space import Space, names_of
from surrel.result import Result, plain
from surrel.sampling.density import effective_size, normalised

# With fewer effective failing points than this, even the standard errors are unreliable.
_LEAST_EFFECTIVE = 10
# The variables that the table lists. The others share one row.
_MOST_ROWS = 20
# The most entries of one vector that it lists, and the least importance of those of a longer one.
_SHORT, _LEAST_SHOWN = 6, 0.01
# The standard errors from which a larger variance of y counts. With fewer, the noise of hundreds of
# unimportant variables would outweigh the few that matter.
_SIGNIFICANT = 4
# A derivative is given only if its score is undefined on less than this share of pf.
_MOST_LOST = 1e-3


@dataclass(frozen=True)
class Sensitivity:
    """Each variable's part in failure.

    Attributes
    ----------
    importance
        Shares that sum to 1, by variable; a vector or a field counts as one. For a plane limit
        state they are FORM's alpha squared (gamma squared, under correlation).
    by_mean, by_std
        dpf/dmean at a fixed standard deviation, and dpf/dstd at a fixed mean, by scalar variable
        and by entry of a vector. For a truncated variable or an extreme, they are by the moments
        of its parent. Fields, joint distributions, histograms, and discrete and conditional
        variables have none.
    importance_error, by_mean_error, by_std_error
        Standard errors. They are empty for figures that come from design points.
    warnings
        Sentences on how far the figures hold, and on the variables that have none.
    entries, entries_error
        As `importance` and its error, but each entry of a vector has its own, as in `d[0]`.
    elasticity_by_mean, elasticity_by_std
        The change of pf in per cent, for a rise of that moment by 1%. A mean of 0 has none.

    Examples
    --------
    >>> variables = {"R": sr.normal(mean=10, std=1), "S": sr.normal(mean=2, std=2)}
    >>> problem = sr.Problem(variables, "S >= R")
    >>> found = sr.sensitivity(problem, sr.estimate(problem, "form"))
    >>> found.ranked(), found.table()[1][0][:2], found.to_dict()["by_mean"]["S"] > 0
    (['S', 'R'], ['S', '80.0%'], True)
    >>> round(found.entries["S"], 1), found.leading_entries("S")
    (0.8, [])
    """

    importance: Mapping[str, float]
    importance_error: Mapping[str, float]
    by_mean: Mapping[str, float]
    by_mean_error: Mapping[str, float]
    by_std: Mapping[str, float]
    by_std_error: Mapping[str, float]
    warnings: tuple[str, ...]
    entries: Mapping[str, float] = field(default_factory=dict)
    entries_error: Mapping[str, float] = field(default_factory=dict)
    elasticity_by_mean: Mapping[str, float] = field(default_factory=dict)
    elasticity_by_std: Mapping[str, float] = field(default_factory=dict)

    def to_dict(self) -> dict[str, Any]:
        """The figures as valid JSON data.

        Returns
        -------
        dict
            The attributes, by name.
        """
        return plain(vars(self))

    def ranked(self) -> list[str]:
        """The variables in the order of their importance.

        Returns
        -------
        list of str
            The most important first.
        """
        return sorted(self.importance, key=lambda name: -self.importance[name])

    def leading_entries(self, name: str) -> list[str]:
        """The entries of a vector that a table lists.

        Parameters
        ----------
        name
            A variable's name.

        Returns
        -------
        list of str
            All entries of a short vector, and the most important of a long one.
        """
        own = [label for label in self.entries if label.startswith(f"{name}[")]
        ranked = sorted(own, key=lambda label: -self.entries[label])[:_SHORT]
        return own if len(own) <= _SHORT else [x for x in ranked if self.entries[x] >= _LEAST_SHOWN]

    def table(self, *, elasticities: bool = False) -> tuple[list[str], list[list[str]]]:
        """The table that is printed, with a row for each of the most important variables.

        Parameters
        ----------
        elasticities
            Whether to give those, in front of the derivatives.

        Returns
        -------
        headings : list of str
        rows : list of list of str
        """

        def slope(values: Mapping[str, float], errors: Mapping[str, float], label: str) -> str:
            error = f" ± {errors[label]:.0e}" if label in errors else ""
            return f"{values[label]:+.2e}{error}" if label in values else ""

        def row(label: str, shares: Mapping[str, float], errors: Mapping[str, float]) -> list[str]:
            error = f" ± {errors[label]:.1%}" if label in errors else ""
            both = (self.elasticity_by_mean, self.elasticity_by_std) * elasticities
            return [
                label,
                f"{shares[label]:.1%}{error}",
                *(f"{round(x[label], 1) + 0.0:+.1f}" if label in x else "" for x in both),
                slope(self.by_mean, self.by_mean_error, label),
                slope(self.by_std, self.by_std_error, label),
            ]

        more = ["elasticity by mean", "elasticity by std"] * elasticities
        header, rows = ["variable", "importance", *more, "dpf / dmean", "dpf / dstd"], []
        for name in self.ranked()[:_MOST_ROWS]:
            rows.append(row(name, self.importance, self.importance_error))
            rows += [row(x, self.entries, self.entries_error) for x in self.leading_entries(name)]
        if rest := self.ranked()[_MOST_ROWS:]:
            share = percent(sum(self.importance[name] for name in rest))
            rows.append([f"{len(rest):,} others", share, *[""] * (len(header) - 2)])
        return header, rows

    def __str__(self) -> str:
        return "\n".join([text_table(*self.table()), *self.warnings])

    def _repr_html_(self) -> str:
        return html_table(*self.table(), self.warnings)


class _Failures:
    """Failing points, or design points, with weights that sum to 1.

    `z` holds the normal scores, and `y` is R^-1 z, which points along the gradient by z. Under a
    copula it is minus the gradient of the log density of z, which is the same for a Gaussian one.
    """

    def __init__(self, space: Space, result: Result) -> None:
        sample, u = result.sample, design_points(result)
        self.space, self.result, self.sampled = space, result, sample is not None
        if sample is not None:
            kept = (sample.g <= 0) & (sample.weights > 0)
            u, weights = sample.points[kept], sample.weights[kept]
            if effective_size(weights) < _LEAST_EFFECTIVE:
                raise InputError("The run has too few failing points to give sensitivities.")
            self.weights, self.inflation = weights / weights.sum(), inflation(result, weights)
        elif u is not None:
            # Where the medians already fail, beta is negative. At 0 the direction is lost.
            self.betas = np.linalg.norm(u, axis=1) * (1 if result.pf <= 0.5 else -1)
            if np.abs(self.betas).min() < 1e-9:
                raise InputError("The design point is at the medians. Use a sampling method.")
            self.weights = normalised(special.log_ndtr(-self.betas))
        else:
            raise InputError(
                "Sensitivities need a sample or design points, and this result has neither: "
                "its method keeps none, or it came from --json and not from --save."
            )
        inverse = linalg.solve_triangular(space.factor, np.eye(len(space.factor)), lower=True)
        self.precision = inverse.T @ inverse
        self.z, self.y = space.correlate(u), space.by_scores(u, u)
        for group in space.groups if self.sampled else ():
            self.y[:, group.columns] = group.descent(self.z[:, group.columns])

    def variance(self, terms: Array) -> Array:
        """The variance of the weighted mean of each column."""
        return self.inflation * self.weights**2 @ (terms - self.weights @ terms) ** 2

    def importance(self, starts: list[int]) -> tuple[Array, Array | None]:
        """That of the columns from each start to the next, and its error if there is a sample.

        It is the squared mean of y over the failing points, plus any increase in the variance of y.
        The second part shows a variable that causes failure in both tails, and so has a mean of 0.
        """
        if not self.sampled:
            shares = self.weights @ (self.y**2 / (self.y**2).sum(axis=1, keepdims=True))
            return np.add.reduceat(shares, starts), None
        prior = np.ones(self.space.dimension)
        prior[self.space.correlated] = np.diag(self.precision)
        shift = self.weights @ self.y
        squares = (self.y - shift) ** 2
        widening = self.weights @ squares - prior
        # The variance of a sample variance is at least that of normal values.
        noise = np.maximum(self.variance(squares), 2 * prior**2 / effective_size(self.weights))
        widened = widening > _SIGNIFICANT * np.sqrt(noise)
        # In the tails of a copula the variance of y is larger, whether the variable matters or not.
        widened[[column for group in self.space.groups for column in group.columns]] = False
        parts = shift**2 - self.variance(self.y) / self.inflation + widening * widened
        sizes = np.maximum(np.add.reduceat(parts, starts), 0)
        if not np.any(widened | (shift**2 > 4 * self.variance(self.y))) or not sizes.any():
            raise InputError("The failing points show no variable to matter more than by chance.")
        shares = sizes / sizes.sum()
        influence = np.add.reduceat(2 * shift * self.y + squares * widened, starts, axis=1)
        influence -= shares * influence.sum(axis=1, keepdims=True)
        return shares, np.sqrt(self.variance(influence)) / sizes.sum()

    def scores(self, change: Change, columns: slice) -> Array:
        """Terms whose weighted mean is dpf/dtheta over pf, for each column of one variable."""
        z, y, space = self.z[:, columns], self.y[:, columns], self.space
        w, spreading = change.tapered(z, self.weights) if self.sampled else (change.velocity(z), 0)
        terms = w * y - spreading
        for k, column in enumerate(space.correlated):
            if columns.start <= column < columns.stop:
                rates = change.correlation_rates(space, space.labels[column])
                turning = self.y[:, column] * (self.y[:, space.correlated] @ rates)
                trace = self.precision[k] @ rates if self.sampled else 0.0
                terms[:, column - columns.start] += turning - trace
        if self.sampled:
            return terms
        # At a design point the terms are -beta dbeta/dtheta.
        hazard = math.sqrt(2 / math.pi) / special.erfcx(self.betas / math.sqrt(2))
        return terms * (hazard / self.betas)[:, None]

    def derivatives(self, moment: str) -> tuple[dict[str, float], dict[str, float]]:
        """dpf by each label's `moment`, and the standard errors."""
        values: dict[str, float] = {}
        errors: dict[str, float] = {}
        pf, cov = self.result.pf, self.result.cov or 0.0
        for key, variable in self.space.random.items():
            # A step in the density leaves the score with no finite variance.
            if (
                not isinstance(variable, Marginal)
                or variable.discrete
                or variable.family == "histogram"
            ):
                continue
            columns = self.space.columns[key]
            try:
                terms = self.scores(Change(variable, moment), columns)
            except InputError:
                continue
            lost = ~np.isfinite(terms)
            terms[lost] = 0
            means = self.weights @ terms
            kept = self.weights @ lost < _MOST_LOST
            labels = list(compress(self.space.labels[columns], kept))
            values.update(zip(labels, (pf * means[kept]).tolist(), strict=True))
            if self.sampled:
                spread = np.sqrt(self.variance(terms) + (cov * means) ** 2)
                errors.update(zip(labels, (pf * spread[kept]).tolist(), strict=True))
        return values, errors


def _importance(
    failures: _Failures, names: Mapping[int, str]
) -> tuple[dict[str, float], dict[str, float]]:
    """By name, with the errors. `names` has each under its first column."""
    shares, errors = failures.importance(list(names))
    return (
        dict(zip(names.values(), shares.tolist(), strict=True)),
        {} if errors is None else dict(zip(names.values(), errors.tolist(), strict=True)),
    )


def _elasticities(
    space: Space, slopes: Mapping[str, float], moment: str, pf: float
) -> dict[str, float]:
    moments = {x: getattr(space.marginals[x].parent or space.marginals[x], moment) for x in slopes}
    return {x: slopes[x] * float(size) / pf for x, size in moments.items() if size}


def _notes(space: Space, by_mean: Mapping[str, float]) -> list[str]:
    """Which variables have no derivatives, or derivatives with another meaning."""
    marginals = space.marginals
    tables = [name for name in marginals if marginals[name].family == "histogram"]
    unfit = list(dict.fromkeys([*space.discrete, *space.conditional, *tables]))
    missing = [name for name in marginals if name not in by_mean and not marginals[name].discrete]
    sentences = {
        "No derivatives for {}: histograms, discrete and conditional variables have none.": unfit,
        "No derivatives for {}: the moments can't be varied, or failure lies too near a bound.": [
            name for name in missing if name not in tables
        ],
        "The derivatives for {} are by the moments of the parent, before truncation or extreme.": [
            name for name in by_mean if marginals[name].parent is not None
        ],
        "The importance of {} is that of its own scatter. The rest counts for what it reads.": (
            space.conditional
        ),
        "No importance for the derived {}: it counts for the variables that are read.": list(
            space.derived
        ),
    }
    return [text.format(", ".join(names[:10])) for text, names in sentences.items() if names]


def sensitivity(problem: Problem, result: Result) -> Sensitivity:
    """Each variable's importance, and the derivatives of pf by its mean and standard deviation.

    They come from the result's sample, or else from its design points. No model is run.

    Parameters
    ----------
    problem, result
        A problem, and what `estimate` gave for it.

    Returns
    -------
    Sensitivity
        With `importance`, `by_mean` and `by_std` by name, their errors, and `warnings`, which name
        each variable that has no derivatives.

    Raises
    ------
    InputError
        If the result has no estimate, or too few failing points.

    Examples
    --------
    >>> variables = {"R": sr.normal(mean=10, std=1), "S": sr.normal(mean=2, std=2)}
    >>> problem = sr.Problem(variables, "S >= R")
    >>> found = sr.sensitivity(problem, sr.estimate(problem, "form", rng=1))
    >>> round(found.importance["S"], 2)
    0.8
    """
    check_pair(problem, result)
    check_plain(problem, "A table of sensitivities", "Use a sweep.")
    if not result.pf > 0:
        raise InputError("The result has no estimate above 0, and so no sensitivities.")
    space = problem.space
    failures = _Failures(space, result)
    wholes = {columns.start: ", ".join(names_of(key)) for key, columns in space.columns.items()}
    own = (i for key in space.by_entry for i in range(space.dimension)[space.columns[key]])
    entries = dict(sorted((wholes | {column: space.labels[column] for column in own}).items()))
    by_mean, by_std = (failures.derivatives(moment) for moment in ("mean", "std"))
    warnings = []
    if not failures.sampled:
        warnings.append("These are first-order figures from the design points, of unknown error.")
    elif result.status != "ok":
        warnings.append(f"The run's status is {result.status}, so these figures are doubtful too.")
    if rests_on_surrogate(result):
        warnings.append("These figures rest on the surrogate's picture of the failure domain.")
    warnings += _notes(space, by_mean[0])
    return Sensitivity(
        *_importance(failures, wholes),
        *by_mean,
        *by_std,
        tuple(warnings),
        *_importance(failures, entries),
        _elasticities(space, by_mean[0], "mean", result.pf),
        _elasticities(space, by_std[0], "std", result.pf),
    )
