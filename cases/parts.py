"""The command line of a case whose parts are measured, and saved, one at a time."""

from collections.abc import Callable, Collection, Sequence
from typing import Any

from cases.common import RESULTS, arguments, load, save


def run_parts(
    name: str,
    description: str | None,
    parts: Sequence[Callable[[int], Any]],
    draw: Callable[[], None],
    *,
    runs: int,
    slow: Collection[str] = (),
) -> None:
    """Each part takes the number of runs. A quick run has two, and leaves out the `slow` parts."""
    by_name = {part.__name__: part for part in parts}
    parser = arguments(description)
    parser.add_argument("--only", nargs="+", choices=by_name, help="repeat only these parts")
    parser.add_argument("--runs", type=int, default=runs, help="seeds; other sizes scale with it")
    options = parser.parse_args()
    data = load(name) if (RESULTS / f"{name}.json").exists() else {}
    for key in options.only or [key for key in by_name if not (options.quick and key in slow)]:
        data[key] = by_name[key](2 if options.quick else options.runs)
        if not options.quick:
            save(name, data)
    if not options.quick and set(data) >= set(by_name):
        draw()
