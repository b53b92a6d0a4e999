"""The report: one HTML page that needs nothing else."""

import base64
import contextlib
import datetime
import io
import platform
import re
import warnings
from collections import Counter
from collections.abc import Callable, Iterator, Mapping
from functools import partial
from importlib import metadata, resources
from os import PathLike
from typing import Any

import surrel
from surrel._files import check_writable, write_text
from surrel._summary import brief, number, probability
from surrel.analysis.design import Design, feasible_words, result_rows
from surrel.analysis.quantile import Quantile, answer_rows
from surrel.analysis.samples import check_pair
from surrel.analysis.sensitivity import sensitivity
from surrel.analysis.sweep import Sweep
from surrel.errors import InputError
from surrel.problem.problem import Problem
from surrel.report import failure, inputs, lives, plots
from surrel.report.axes import checked_units
from surrel.report.causes import fields_of
from surrel.report.outputs import output_table
from surrel.report.style import styled
from surrel.result import Result, assurances, summary_rows

_LIBRARIES = ("numpy", "scipy", "scikit-learn", "chaospy")
# These rows of the summary are left out of its table, since each has a section of its own.
_ELSEWHERE = (
    "method",
    "seed",
    "mode",
    "member",
    "failure regions",
    "largest alpha",
    "updated",
    "audit",
    "search",
)
# A name of more characters would push a table off a printed sheet.
_LONG_NAME = 24
_TRUST = {
    "ok": "The method met its stopping rule, and the interval is meant to be trusted.",
    "approximate": "The method has no error control, so this may be far off. Confirm it with "
    "another method.",
    "budget_exhausted": "The model calls ran out before the method was done. Do not rely on this "
    "result beyond its bounds.",
    "no_failure_found": "No point that was tried failed. That does not show that none can.",
    "not_converged": "The method did not settle. Do not rely on this result.",
}


def _verdict(result: Result) -> list[str]:
    """A headline, and the sentences that qualify it."""
    low, high = result.interval or (0, 1)
    if not result.has_estimate:
        bound = [f"With 95% confidence it is under {probability(high)}."] if high < 1 else []
        return ["There is no estimate of the failure probability.", *bound, _TRUST[result.status]]
    odds = f", or 1 in {float(f'{1 / result.pf:.2g}'):,.0f}" if 1e-15 < result.pf < 0.1 else ""
    kind = "The failure probability" if result.status == "ok" else "An unconfirmed estimate of pf"
    sentences = [f"{kind} is about {probability(result.pf)}{odds}."]
    if (low, high) != (0, 1):
        sentences.append(f"Its 95% interval runs from {probability(low)} to {probability(high)}.")
    if result.life is not None:
        start, end = result.life.survived, result.life.times[-1]
        sentences.append(f"It is for a failure at any time from t = {start:g} to {end:g}.")
    if result.prior is not None and result.prior.pf:
        whole = ", for the whole life" * bool(result.life and result.life.survived)
        sentences.append(f"Without the observations it was {probability(result.prior.pf)}{whole}.")
    return [*sentences, _TRUST[result.status]]


def _counts(audits: list[Any]) -> list[tuple[str, str]]:
    points, wrong = (sum(each[key] for each in audits) for key in ("points", "disagreements"))
    rows = [
        ("points checked against the true model", f"{points:,}"),
        ("points where the surrogate's verdict was wrong", f"{wrong:,}"),
    ]
    if all("expected_disagreements" in each for each in audits):
        expected = sum(each["expected_disagreements"] for each in audits)
        rows.append(("wrong verdicts that its own error bars expected", f"{expected:,.1f}"))
    return rows


def _audit(result: Result) -> list[tuple[str, str]]:
    stages = {
        "surrogate_pf": "pf by the surrogate alone",
        "corrected_pf": "pf with true runs near the limit state",
    }
    rows = [
        (words, probability(result.details[key]))
        for key, words in stages.items()
        if result.details.get(key) is not None
    ]
    audit = result.details.get("audit")
    if not audit:
        return [*rows, ("audit", "none was made")] if rows else []
    rows += _counts([audit])
    if (correction := audit.get("correction")) is not None:
        share = f" ({correction / result.pf:+.1%} of pf)" if correction and result.pf else ""
        small = abs(correction) < 5e-4 * result.pf
        words = "under 0.05% of pf" if small else f"{correction:+.2e}{share}"
        rows.append(("the audit's correction to pf", words))
    return rows


def _svg(draw: Callable[..., Any], size: tuple[float, float] = (4.6, 3.5)) -> str:
    import matplotlib
    from matplotlib.figure import Figure

    # Labels stay text, so the browser's own fonts show names in any script.
    settings: Any = {"svg.fonttype": "none", "svg.hashsalt": "surrel"}
    with styled(), matplotlib.rc_context(settings), warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph .* missing|Matplotlib currently does not support")
        figure, data = Figure(figsize=size), io.BytesIO()
        draw(ax=figure.subplots())
        figure.savefig(data, format="svg", dpi=200, metadata={"Date": None, "Creator": None})
    return base64.b64encode(data.getvalue()).decode()


def _figures(
    problem: Problem, result: Result, units: Mapping[str, str]
) -> Iterator[tuple[str, str]]:
    """The caption and the picture of each plot that the result has something for."""
    drawers: dict[str, Callable[..., Any]] = {
        "Each variable's importance for failure.": partial(plots.importance, problem, result),
        "The sample, in the two variables that lie farthest out at failure.": partial(
            plots.samples, problem, result, units=units
        ),
        "The probability, if the threshold of failure were t.": partial(
            plots.threshold, problem, result
        ),
        "The surrogate against the true model.": partial(plots.surrogate, result),
        "The eigenvalues of the directions that matter.": partial(plots.spectrum, result),
        "The levels on the way to failure.": partial(plots.levels, result),
    }
    for name in list(fields_of(problem))[: failure.MOST_TABLES]:
        drawers[f"The field {name} at the design point."] = partial(
            plots.field, problem, result, name, units=units
        )
    if len({calls for calls, pf in result.history if pf > 0}) > 1:
        drawers["The estimate and its interval, as the calls were spent."] = partial(
            plots.history, result
        )
    for caption, draw in drawers.items():
        with contextlib.suppress(InputError):
            yield caption, _svg(draw)


def _record(result: Result, seed: int) -> list[tuple[str, str]]:
    versions = [f"surrel {surrel.__version__}", f"Python {platform.python_version()}"]
    versions += [f"{name} {metadata.version(name)}" for name in _LIBRARIES]
    options = "; ".join(f"{name}: {brief(value)}" for name, value in result.options.items())
    budget = result.details.get("max_calls")
    earlier = f"It learnt from {result.reused_runs:,}, so it can be repeated only with its store."
    return [
        ("method", result.method),
        ("options", options or "none"),
        ("seed", str(seed)),
        *[("max_calls", f"{budget}")] * (budget is not None),
        *[("earlier runs", earlier)] * bool(result.reused_runs),
        *(("solver", str(path)) for path in (result.provenance or {}).get("programs", ())),
        ("computed with", f"surrel {result.version or 'before 0.3.0'}"),
        ("written with", ", ".join(versions)),
        ("written on", f"{datetime.datetime.now().astimezone():%Y-%m-%d %H:%M %Z}"),
    ]


def _kept(rows: list[tuple[str, str]]) -> list[tuple[str, str]]:
    return [row for row in rows if row[0] not in _ELSEWHERE and not row[0].startswith("t = ")]


def _checksums(result: Result) -> failure.Listing | None:
    rows = [[name, digest] for name, digest in (result.provenance or {}).get("files", {}).items()]
    return failure.Listing(["file of the model", "SHA-256"], rows, (0, 1)) if rows else None


def _of_result(problem: Problem, result: Result, units: Mapping[str, str]) -> dict[str, Any]:
    check_pair(problem, result)
    try:
        found = sensitivity(problem, result)
        sensitivities, notes = failure.Listing(*found.table(elasticities=True)), found.warnings
    except InputError as error:
        sensitivities, notes = None, (str(error),)
    return {
        "status": result.status,
        "verdict": _verdict(result),
        "warnings": result.warnings,
        "summary": _kept(summary_rows(result)),
        "assessed": problem.assessed,
        "observed": result.prior is not None,
        "life": lives.life_table(result),
        "life_figures": _picture("The annual beta against time.", partial(plots.life, result)),
        "updated": lives.updated_table(result, units),
        "updated_figures": _picture(
            "Before and after the observations.", partial(plots.updated, result)
        ),
        "audit": _audit(result),
        "assurances": list(assurances(result).values()),
        "modes": failure.mode_table(result),
        "members": failure.member_table(result),
        "outputs": output_table(problem, result, failure.MOST_TABLES),
        "checksums": _checksums(result),
        "regions": failure.region_table(result),
        "region_count": len(result.regions),
        "design_values": failure.design_tables(problem, result, units),
        "sensitivities": sensitivities,
        "sensitivity_notes": notes,
        "figures": list(_figures(problem, result, units)),
        "record": _record(result, result.seed),
    }


def _picture(caption: str, draw: Callable[..., Any]) -> list[tuple[str, str]]:
    with contextlib.suppress(InputError):
        return [(caption, _svg(draw, (6.4, 3.4)))]
    return []


def _of_design(found: Design, units: Mapping[str, str]) -> dict[str, Any]:
    parts = _of_result(found.problem, found.result, units)
    header, rows = found.table()
    values = ", ".join(
        f"{name} = {value} {units.get(name, '')}".rstrip() for name, value, *_ in rows
    )
    headline = f"The design is {values}." if found.status == "ok" else "No design is confirmed."
    cost = [] if found.cost is None else [f"Its cost, {found.minimised}, is {number(found.cost)}."]
    feasible = [f"The target is met for {feasible_words(found)}."] * bool(found.feasible)
    exact = (
        "With 95% confidence, each interval holds the value at which beta is exactly the target, "
        "with any other parameters held. The design may lie just outside it, since its beta need "
        "only be near the target. "
    )
    caption = "The reliability index near the design, with any other parameters held."
    return parts | {
        "status": found.status,
        "verdict": [
            headline,
            found.verdict,
            *feasible,
            *cost,
            *parts["verdict"] * found.result.has_estimate,
        ],
        "warnings": [words for words in found.warnings if words != found.verdict],
        "summary": _kept(result_rows(found)),
        "record": [("minimised", str(found.minimised))] * bool(cost) + parts["record"],
        "answer": failure.Listing(
            header, [[inputs.labelled(a, units), *b] for a, *b in rows], title="Design"
        ),
        "answer_note": exact * (found.target is not None) + "All that follows is for this design.",
        "answer_figures": _picture(caption, partial(plots.design, found, units=units)),
    }


def _of_quantile(found: Quantile, units: Mapping[str, str]) -> dict[str, Any]:
    rows = dict(answer_rows(found))
    kind = "The quantile is" if found.status == "ok" else "An unconfirmed estimate is"
    headline = f"{kind} {rows['quantile']}: {rows['meaning']}."
    interval = [f"Its 95% interval is {rows['95% interval']}."] if found.interval else []
    level = "All that follows is for a level near it, at which the surrogate was tested."
    none = "There is no estimate of the quantile."
    verdict = [none if found.value is None else headline, *interval, _TRUST[found.status], level]
    return _of_result(found.problem, found.result, units) | {"verdict": verdict}


def _of_sweep(found: Sweep, units: Mapping[str, str]) -> dict[str, Any]:
    results = list({id(result): result for result in found.results}.values())
    known = sorted((v, r.pf) for v, r in zip(found.values, found.results, strict=True) if r.pf > 0)
    ends = [
        f"{probability(pf)} at {found.name} = {number(x, 6)}"
        for x, pf in known[:1] + known[1:][-1:]
    ]
    statuses = Counter(result.status for result in results)
    trust = [
        f"At {'every value' if len(statuses) == 1 else f'{count} of {len(results)} values'}: "
        f"{_TRUST[status][0].lower()}{_TRUST[status][1:]}"
        for status, count in statuses.items()
    ]
    kind = "The failure probability" if set(statuses) == {"ok"} else "An unconfirmed estimate of pf"
    headline = f"{kind} is {', and '.join(ends)}." if ends else "No value has an estimate."
    audits = [audit for result in results if (audit := result.details.get("audit"))]
    searched = [result for result in results if "search" in result.details]
    weakest = min(searched, key=lambda r: r.details["search"]["thoroughness"], default=None)
    header, rows = found.table()
    header[0] = inputs.labelled(found.name, units)
    stored = f", {found.stored_calls:,} of them from the store" * bool(found.stored_calls)
    stored += f", and learnt from {found.reused_runs:,} earlier runs" * bool(found.reused_runs)
    return {
        "status": "ok" if set(statuses) == {"ok"} else "doubtful",
        "verdict": [headline, *trust],
        "warnings": found.warnings,
        "answer": failure.Listing(header, rows, title=f"Sweep of {found.name}"),
        "answer_note": f"The sweep took {found.calls:,} calls{stored}. Each interval is for its "
        f"own value. These values of {found.name} take the place of the one under Inputs.",
        "answer_figures": _picture(
            f"The failure probability against {found.name}.",
            partial(plots.sweep, found, units=units),
        ),
        "along": failure.along_sweep(found),
        "audit": _counts(audits) if audits else [],
        "assurances": [] if weakest is None else list(assurances(weakest).values()),
        "assured_at": weakest
        and f"{found.name} = {number(found.values[found.results.index(weakest)], 6)}",
        "record": _record(results[0], found.seed),
        "checksums": _checksums(results[0]),
    }


def _breakable(text: str) -> Any:
    """The text, escaped. A very long name may break after an underscore, and nowhere else."""
    from markupsafe import Markup, escape

    def marked(word: re.Match[str]) -> str:
        return word[0].replace("_", "_<wbr>")

    return Markup(re.sub(rf"\w{{{_LONG_NAME},}}", marked, str(escape(text))))


def write_report(
    problem: Problem,
    result: Result | Sweep | Design | Quantile,
    path: str | PathLike[str],
    *,
    title: str = "Failure probability",
    units: Mapping[str, str] | None = None,
) -> None:
    """Write one HTML page on a result, which works offline and prints well. No model is run.

    Parameters
    ----------
    problem, result
        A problem, and what `estimate`, `sweep`, `design` or `quantile` gave for it.
    path
        The file to write.
    title
        The page's heading.
    units
        The variables' units by name, as labels.

    Raises
    ------
    InputError
        If the result is of another problem, or the file can't be written.

    Examples
    --------
    >>> problem = sr.Problem({"S": sr.normal(mean=5, std=1)}, "S >= 8")
    >>> result = sr.estimate(problem, "form", rng=1)
    >>> sr.write_report(problem, result, "report.html", title="Tie rod", units={"S": "kN"})
    >>> import pathlib
    >>> "S (kN)" in pathlib.Path("report.html").read_text(encoding="utf-8")
    True
    """
    import jinja2

    check_writable(path)
    units = checked_units(units)
    if isinstance(result, Design):
        problem, parts = result.problem, _of_design(result, units)
    elif isinstance(result, Quantile):
        problem, parts = result.problem, _of_quantile(result, units)
    elif isinstance(result, Sweep) and isinstance(problem, Problem):
        parts = _of_sweep(result, units)
    else:
        parts = _of_result(problem, result, units)
    environment = jinja2.Environment(autoescape=True, trim_blocks=True)
    environment.filters["breakable"] = _breakable
    template = resources.files(__package__).joinpath("page.html").read_text(encoding="utf-8")
    page = environment.from_string(template).render(
        title=title,
        variables=failure.Listing(
            list(inputs.HEADER), inputs.variable_rows(problem, units), (0, 1)
        ),
        problem=inputs.problem_rows(problem, outputs=True),
        **parts,
    )
    write_text(path, page)
