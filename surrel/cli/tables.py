"""What `compare` and `orders` share: lists in flags, and a table that is printed and saved."""

import csv
import io
import re
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Any

from surrel._files import write_text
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


def check_outputs(study_file: Path, table: Path | None, picture: Path | None) -> None:
    session.check_targets(study_file, table, picture)
    if picture is not None and picture.suffix.lower() not in _PICTURES:
        raise InputError(f"The name after --plot must end in one of {', '.join(_PICTURES)}.")


def deliver(
    title: str,
    found: Any,
    draw: Callable[[Any], Any],
    *,
    json: bool,
    table: Path | None,
    picture: Path | None,
) -> None:
    """Print a comparison or an order study, and then write the files that were asked for."""
    if json:
        session.print_json(found.to_dict())
        session.warn(found.warnings)
    else:
        print(f"{title}\n\n{found}\n\n{found.calls:,} calls in all; seed {found.seed}.", flush=True)
    if table is not None and found.rows:
        text = io.StringIO()
        writer = csv.DictWriter(text, list(found.rows[0]))
        writer.writeheader()
        writer.writerows(found.rows)
        write_text(table, text.getvalue())
    if picture is not None:
        try:
            with figure(picture) as ax:
                draw(ax)
        except OSError as error:
            raise InputError(f"Can't write {picture}: {error.strerror}.") from None
        except InputError as error:
            session.warn([f"{picture} was not written. {error}"])
