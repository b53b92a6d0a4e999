"""How a structure fails, in tables: its modes, and the design values of each failure region."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from surrel._summary import number, percent, probabilities, span
from surrel.analysis.sweep import Sweep
from surrel.problem.problem import Problem
from surrel.report.inputs import labelled
from surrel.result import Region, Result

# The regions that are listed, those that get a table of design values, and the rows of each.
_MOST_REGIONS, _MOST_TABLES, _MOST_ROWS = 10, 3, 20
# A vector up to this size has a row for each entry.
_SHORT = 6
_DESIGN_HEADER = ("variable", "median", "design value", "α", "stated fractile", "partial factor")


@dataclass(frozen=True)
class Table:
    """`words` are the numbers of the columns that hold text. The others are aligned right."""

    header: list[str]
    rows: list[list[str]]
    words: tuple[int, ...] = (0,)
    title: str = ""


def _filled(header: Any, rows: list[list[str]], words: Any, title: str = "") -> Table:
    """The table without its empty columns."""
    kept = [i for i in range(len(header)) if any(row[i] for row in rows)]
    text = tuple(place for place, i in enumerate(kept) if i in words)
    return Table([header[i] for i in kept], [[row[i] for i in kept] for row in rows], text, title)


def mode_table(result: Result) -> Table | None:
    modes = result.modes
    if len(modes) < 2:
        return None
    shown = probabilities([mode.pf for mode in modes])
    rows = [[mode.name, pf, span(mode.interval)] for mode, pf in zip(modes, shown, strict=True)]
    return Table(["mode", "pf", "95% interval"], rows)


def region_table(result: Result) -> Table | None:
    rows = [
        [str(place), region.mode or "", percent(region.share), f"{region.beta:.3f}"]
        for place, region in enumerate(result.regions[:_MOST_REGIONS], 1)
    ]
    return _filled(["region", "mode", "share of pf", "beta"], rows, (0, 1)) if rows else None


def _design_rows(problem: Problem, region: Region, units: Mapping[str, str]) -> list[list[str]]:
    space = problem.space
    medians, rows = space.point(space.decorrelate(np.zeros((1, space.dimension)))[0]), []
    # Vectors and derived variables have no alpha, and follow those that do.
    names = sorted(region.point, key=lambda name: -abs(region.alpha.get(name, 0.0)))
    for name in (name for name in names if name in medians):
        label, values = labelled(name, units), (medians[name], region.point[name])
        if np.size(values[1]) > _SHORT:
            ranges = (
                " to ".join(dict.fromkeys(number(end(x), 4) for end in (min, max))) for x in values
            )
            rows.append([f"{label}, {len(values[1]):,} values", *ranges, "", "", ""])
        elif np.ndim(values[1]):
            rows += [
                [labelled(name, units, f"[{i}]"), *(number(x, 4) for x in pair), "", "", ""]
                for i, pair in enumerate(zip(*values, strict=True))
            ]
        else:
            alpha = f"{round(region.alpha[name], 2) + 0.0:+.2f}" if name in region.alpha else ""
            row = [
                label,
                *(number(round(x, 9) if not medians[name] else x, 4) for x in values),
                alpha,
            ]
            fractile = getattr(space.random.get(name), "fractile", None)
            row.append(f"{number(fractile[1])} ({100 * fractile[0]:g}%)" if fractile else "")
            factor = region.partial_factors.get(name)
            rows.append([*row, "" if factor is None else f"{factor:.2f}"])
    if len(rows) > _MOST_ROWS + 1:
        rows[_MOST_ROWS:] = [[f"and {len(rows) - _MOST_ROWS:,} more", *[""] * 5]]
    return rows


def design_tables(problem: Problem, result: Result, units: Mapping[str, str]) -> list[Table]:
    """The design values of the largest regions."""
    several = len(result.regions) > 1
    return [
        _filled(
            _DESIGN_HEADER,
            _design_rows(problem, region, units),
            (0,),
            f"Region {place}" + f": {region.mode}" * bool(region.mode) if several else "",
        )
        for place, region in enumerate(result.regions[:_MOST_TABLES], 1)
    ]


def along_sweep(found: Sweep) -> Table | None:
    """At each value: each mode's pf, the effect of fitted data, and the leading variables."""
    names = list(dict.fromkeys(mode.name for result in found.results for mode in result.modes))
    names = names[:_MOST_TABLES] if len(names) > 1 else []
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
    leading = []
    for result in found.results:
        alpha = result.regions[0].alpha if result.regions else {}
        ranked = sorted(alpha, key=lambda name: -abs(alpha[name]))[:_MOST_TABLES]
        leading.append(", ".join(f"{x}\xa0{alpha[x]:+.2f}" for x in ranked if abs(alpha[x]) > 0.1))
    if not (columns or any(leading)):
        return None
    values = [number(value, 6) for value in found.values]
    rows = [list(row) for row in zip(values, *columns, leading, strict=True)]
    header = [found.name, *headings, "largest α"]
    return _filled(header, rows, (0, len(header) - 1))
