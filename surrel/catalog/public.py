"""Public benchmark problems, from the TNO reliability repository and the literature."""

import json
from collections.abc import Iterator
from functools import partial
from importlib import resources
from typing import Any

from surrel.catalog.entry import Entry
from surrel.problem.families import FAMILIES
from surrel.problem.problem import Problem


def _problem(record: dict[str, Any]) -> Problem:
    variables = {
        name: FAMILIES[family](**parameters)
        for name, (family, parameters) in record["variables"].items()
    }
    return Problem(variables, record["g"])


def entries() -> Iterator[Entry]:
    text = resources.files(__package__).joinpath("public.json").read_text(encoding="utf-8")
    for name, record in json.loads(text).items():
        build = partial(_problem, record)
        yield Entry(name, build, record["pf"], record["source"], record["published"])
