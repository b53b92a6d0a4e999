"""`surrel init`."""

import os
from pathlib import Path
from typing import Annotated

from typer import Argument, Option

from surrel._checks import check_choice
from surrel._files import write_text
from surrel.cli import session
from surrel.errors import InputError

_PACKAGE = Path(__file__).parents[1]


def examples() -> dict[str, Path]:
    """Their folders by name: in an installed package, or else in the clone."""
    top = _PACKAGE / "examples"
    top = top if top.is_dir() else _PACKAGE.parent / "cases" / "examples"
    return {study.parent.name: study.parent for study in sorted(top.glob("*/study.toml"))}


def _example_files(name: str, target: Path | None) -> dict[Path, Path]:
    """Each file to write, and its source. The study comes last."""
    check_choice("--example", name, found := examples())
    target = target or Path(name)
    study = target if target.suffix.lower() == ".toml" else target / "study.toml"
    others = [x for x in sorted(found[name].iterdir()) if x.is_file() and x.name != "study.toml"]
    return {study.with_name(x.name): x for x in others} | {study: found[name] / "study.toml"}


def init(
    file: Annotated[
        Path | None, Argument(metavar="STUDY.toml", help="Where to write it: a file or a folder.")
    ] = None,
    example: Annotated[
        str | None, Option(metavar="NAME", help=f"One of: {', '.join(examples())}.")
    ] = None,
) -> None:
    """Write a commented study file that runs as it stands, or an example with its files."""
    with session.exit_statuses():
        if example is None:
            study = file or Path("study.toml")
            study = study / "study.toml" if os.path.isdir(study) else study
            sources = {study: Path(__file__).with_name("starter.toml")}
        else:
            *_, study = sources = _example_files(example, file)
        for target in filter(os.path.lexists, sources):
            remedy = f"FOLDER --example {example}" if example else "NAME.toml"
            raise InputError(f"{target} is there already. Give another name: surrel init {remedy}")
        try:
            if example is not None:
                study.parent.mkdir(parents=True, exist_ok=True)
        except OSError as error:
            raise InputError(f"Can't make the folder {study.parent}: {error.strerror}.") from None
        for target, source in sources.items():
            write_text(target, source.read_text("utf-8"))
    name = session.command_line([str(study)])
    print(f"Wrote {', '.join(map(str, sources))}. Edit it, then:")
    print(f"  surrel check {name}\n  surrel run {name}")
