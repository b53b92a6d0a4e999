"""What the commands that give a table share: lists in flags, and their CSV files and pictures."""

import re
import warnings
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from surrel._files import write_csv
from surrel.cli import session
from surrel.errors import InputError
from surrel.report.style import figure

_PICTURES = (".png", ".svg", ".pdf")


def words(flags: Sequence[str]) -> list[str]:
    """The items of a flag that is repeated, or holds a list with commas."""
    return [word for flag in flags for word in re.split(r"[,\s]+", flag) if word]


def whole_numbers(flag: str) -> list[int]:
    """The numbers in a list such as 1-4,7."""
    found = [re.fullmatch(r"([0-9]{1,3})(?:-([0-9]{1,3}))?", word) for word in words([flag])]
    spans = [range(int(each[1]), int(each[2] or each[1]) + 1) if each else () for each in found]
    if not spans or not all(spans):
        raise InputError(f"--orders takes a list such as 1-4,7, not {flag!r}.")
    return sorted({number for span in spans for number in span})


def check_outputs(
    source: Path, table: Path | None, picture: Path | None, *others: Path | None
) -> None:
    session.check_targets(source, table, picture, *others)
    if picture is not None and picture.suffix.lower() not in _PICTURES:
        raise InputError(f"The name after --plot must end in one of {', '.join(_PICTURES)}.")


@contextmanager
def writing(picture: Path) -> Iterator[None]:
    """Save a picture inside this block. A letter that the font lacks is not worth a warning."""
    try:
        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", "Glyph .* missing")
            yield
    except OSError as error:
        raise InputError(f"Can't write {picture}: {error.strerror}.") from None


def deliver(
    title: str,
    found: Any,
    draw: Callable[[Any], Any],
    *,
    json: bool,
    table: Path | None,
    picture: Path | None,
) -> None:
    """Print a comparison, an order study, a sweep or a design. Then write its files."""
    if json:
        session.print_json(found.to_dict())
        session.warn(found.warnings)
    else:
        shown = session.without_notices(found)
        print(f"{title}\n\n{shown}\n\n{found.calls:,} calls in all; seed {found.seed}.", flush=True)
    if table is not None and found.rows:
        keys = list(found.rows[0])
        write_csv(table, [keys, *([row[key] for key in keys] for row in found.rows)])
    if picture is not None:
        with writing(picture):
            try:
                with figure(picture) as ax:
                    draw(ax)
            except InputError as error:
                # There is nothing to draw, which must not cost the user the other files.
                session.warn([f"{picture} was not written. {error}"])
                return
            session.say(f"Wrote {picture}.")
