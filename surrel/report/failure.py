"""How a structure fails, in tables: its modes, and the design values of each failure region."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from surrel._failure import Point, leading_alphas
from surrel._summary import number, percent, probabilities, span
from surrel.analysis.sweep import Sweep
from surrel.problem.problem import Problem
from surrel.report.inputs import labelled
from surrel.result import Mode, Region, Result

# The regions that are listed, those that get a table of design values, and the rows of each.
_MOST_REGIONS, MOST_TABLES, _MOST_ROWS = 10, 3, 20
# The alphas that one cell names, and the least one for which an entry of a long vector gets a row.
_MOST_ALPHAS, _LEAST_ALPHA = 4, 0.05
# A vector up to this size has a row for each entry.
_SHORT = 6
_DESIGN_HEADER = ("variable", "median", "design value", "α", "stated fractile", "partial factor")


@dataclass(frozen=True)
class Listing:
    """`words` are the numbers of the columns that hold text. The others are aligned right."""

    header: list[str]
    rows: list[list[str]]
    words: tuple[int, ...] = (0,)
    title: str = ""


def _filled(header: Any, rows: list[list[str]], words: Any, title: str = "") -> Listing:
    """The table without its empty columns."""
    kept = [i for i in range(len(header)) if any(row[i] for row in rows)]
    text = tuple(place for place, i in enumerate(kept) if i in words)
    return Listing([header[i] for i in kept], [[row[i] for i in kept] for row in rows], text, title)


def _ways(heading: str, ways: Sequence[Mode]) -> Listing:
    shown = probabilities([way.pf for way in ways])
    rows = [[way.name, pf, span(way.interval)] for way, pf in zip(ways, shown, strict=True)]
    return Listing([heading, "pf", "95% interval"], rows)


def mode_table(result: Result) -> Listing | None:
    return _ways("mode", result.modes) if len(result.modes) > 1 else None


def member_table(result: Result) -> Listing | None:
    return _ways("member", result.members[:_MOST_REGIONS]) if result.members else None


def region_table(result: Result) -> Listing | None:
    rows = [
        [
            *(str(place), region.mode or "", region.member or ""),
            *(percent(region.share), f"{region.beta:.3f}", leading_alphas(region, _MOST_ALPHAS)),
        ]
        for place, region in enumerate(result.regions[:_MOST_REGIONS], 1)
    ]
    header = ["region", "mode", "member", "share of pf", "beta", "largest α"]
    return _filled(header, rows, (0, 1, 2, 5)) if rows else None


def _design_rows(problem: Problem, region: Region, units: Mapping[str, str]) -> list[list[str]]:
    """Rows in the order of their alphas. A long vector has its leading entries, and its range."""
    space, point = problem.space, Point(region.point)
    medians = Point(space.point(space.decorrelate(np.zeros((1, space.dimension)))[0]))

    def size(label: str) -> float:
        return abs(region.alpha.get(label, 0.0))

    def row(name: str, label: str) -> list[str]:
        values, alpha = (medians[label], point[label]), region.alpha.get(label)
        fractile = getattr(space.random.get(name), "fractile", None)
        factor = region.partial_factors.get(label)
        return [
            labelled(name, units, label.removeprefix(name)),
            *(number(x if medians[label] else round(x, 9), 4) for x in values),
            "" if alpha is None else f"{round(alpha, 2) + 0.0:+.2f}",
            f"{number(fractile[1])} ({100 * fractile[0]:g}%)" if fractile else "",
            "" if factor is None else f"{factor:.2f}",
        ]

    ranked: list[tuple[float, list[str]]] = []
    for name in (name for name in point if name in medians):
        labels = [f"{name}[{i}]" for i in range(len(point[name]))] if space.shapes[name] else [name]
        if len(labels) > _SHORT:
            ranges = (
                " to ".join(dict.fromkeys(number(end(x[name]), 4) for end in (min, max)))
                for x in (medians, point)
            )
            words = f"{labelled(name, units)}, {len(labels):,} values"
            ranked.append((0.0, [words, *ranges, "", "", ""]))
            labels = [x for x in sorted(labels, key=size)[-_SHORT:] if size(x) > _LEAST_ALPHA]
        ranked += [(size(label), row(name, label)) for label in labels]
    rows = [each for _, each in sorted(ranked, key=lambda pair: -pair[0])]
    if len(rows) > _MOST_ROWS + 1:
        rows[_MOST_ROWS:] = [[f"and {len(rows) - _MOST_ROWS:,} more", *[""] * 5]]
    return rows


def design_tables(problem: Problem, result: Result, units: Mapping[str, str]) -> list[Listing]:
    """The design values of the largest regions."""
    several = len(result.regions) > 1
    return [
        _filled(
            _DESIGN_HEADER,
            _design_rows(problem, region, units),
            (0,),
            ": ".join(filter(None, [f"Region {place}", region.member or region.mode])) * several,
        )
        for place, region in enumerate(result.regions[:MOST_TABLES], 1)
    ]


def along_sweep(found: Sweep) -> Listing | None:
    """At each value: each mode's pf, the effect of fitted data, and the leading variables."""
    names = list(dict.fromkeys(mode.name for result in found.results for mode in result.modes))
    names = names[:MOST_TABLES] if len(names) > 1 else []
    by_name = [{mode.name: mode for mode in result.modes} for result in found.results]
    columns = []
    for name in names:
        modes = [each.get(name) for each in by_name]
        shown = probabilities([None if mode is None else mode.pf for mode in modes])
        rough = [bool(mode and mode.pf and not mode.interval) for mode in modes]
        columns.append(["≈" * mark + words for mark, words in zip(rough, shown, strict=True)])
    headings = [f"pf of {name}" for name in names]
    fitted = [result.details.get("data", {}) for result in found.results]
    if any("interval" in each for each in fitted):
        headings.append("pf, with the fits' uncertainty (95%)")
        columns.append(
            [
                span(each.get("interval"), exponents=True)
                + " or more" * each.get("upper_is_open", False)
                for each in fitted
            ]
        )
    if any(result.members for result in found.results):
        headings.append("largest member")
        columns.append([r.members[0].name if r.members else "" for r in found.results])
    leading = [
        leading_alphas(result.regions[0], _MOST_ALPHAS) if result.regions else ""
        for result in found.results
    ]
    if not (columns or any(leading)):
        return None
    values = [number(value, 6) for value in found.values]
    rows = [list(row) for row in zip(values, *columns, leading, strict=True)]
    header = [found.name, *headings, "largest α"]
    return _filled(header, rows, (0, len(header) - 1))
