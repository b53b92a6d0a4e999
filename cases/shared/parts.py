"""The command line of a case whose parts are measured, and saved, one at a time."""

from collections.abc import Callable, Collection, Sequence
from typing import Any

from cases.shared.common import RESULTS, arguments, load, save, show
from surrel.result import plain


def _rounded(data: Any) -> Any:
    """Four digits of each number, to keep the saved files small."""
    if isinstance(data, dict):
        return {key: _rounded(value) for key, value in data.items()}
    if isinstance(data, list):
        return [_rounded(value) for value in data]
    return float(f"{data:.4g}") if isinstance(data, float) else data


def _saved(name: str) -> dict[str, Any]:
    return load(name) if (RESULTS / f"{name}.json").exists() else {}


def run_parts(
    name: str,
    description: str | None,
    parts: Sequence[Callable[[bool], Any]],
    draw: Callable[[], None],
    *,
    slow: Collection[str] = (),
) -> None:
    """Each part is told whether the run is a quick one, which leaves out the `slow` parts.

    A part that returns a list of dicts is printed as a table, under its docstring's first line.
    """
    by_name = {part.__name__: part for part in parts}
    parser = arguments(description)
    parser.add_argument("--only", nargs="+", choices=by_name, help="repeat only these parts")
    options = parser.parse_args()
    for key in options.only or [key for key in by_name if not (options.quick and key in slow)]:
        found = _rounded(plain(by_name[key](options.quick)))
        if isinstance(found, list) and isinstance(found[0], dict):
            rows = [
                [x if isinstance(x, float) else f"{x!s:.60}" for x in r.values()] for r in found
            ]
            show((by_name[key].__doc__ or "").partition("\n")[0], list(found[0]), rows)
        if not options.quick:
            save(name, _saved(name) | {key: found})
    if not options.quick and set(_saved(name)) >= set(by_name):
        draw()
