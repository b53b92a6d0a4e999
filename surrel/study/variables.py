"""A study's `[variables]` and `correlation`."""

from pathlib import Path
from typing import Any

from surrel._checks import check_choice, check_keys, check_number
from surrel.errors import InputError
from surrel.problem.families import FAMILIES
from surrel.problem.fields import FIELDS
from surrel.problem.marginals import from_scipy
from surrel.study import values
from surrel.study.points import read_points

_OTHER_NAMES = {"gaussian": "normal", "gumbel_max": "gumbel", "fréchet": "frechet"}


def _scipy(name: str, parameters: dict[str, Any]) -> Any:
    from scipy import stats

    known = {
        key: item for key, item in vars(stats).items() if isinstance(item, stats.rv_continuous)
    }
    check_choice("continuous distribution of scipy.stats", name, known)
    shapes = (known[name].shapes or "").replace(",", " ").split()
    check_keys(parameters, [*shapes, "loc", "scale"], f"scipy's {name}", "parameter")
    for shape in shapes:
        if shape not in parameters:
            raise InputError(f"scipy's {name} needs '{shape}'.")
    # An infinite bound, as of a truncated normal, is a valid shape.
    for key, value in parameters.items():
        if not isinstance(value, float):
            check_number(key, value)
    return from_scipy(known[name](**parameters))


def _distribution(keys: dict[str, Any], folder: Path) -> Any:
    name = values.text("dist", keys.pop("dist"))
    parameters = {key: values.option(value) for key, value in keys.items()}
    if name.lower().startswith("scipy."):
        return _scipy(name.lower().rpartition(".")[2], parameters)
    name = values.spelling(name, [*FAMILIES, *FIELDS, *_OTHER_NAMES])
    name = _OTHER_NAMES.get(name, name)
    check_choice("distribution", name, [*FAMILIES, *FIELDS])
    if name in FIELDS:
        if isinstance(parameters.get("points"), str):
            points = read_points(values.path("points", keys["points"], folder))
            parameters["points"] = [row[0] if len(row) == 1 else row for row in points]
        return FIELDS[name](**parameters)
    return FAMILIES[name](**parameters)


def _constant(value: Any) -> Any:
    value = values.typed(value)
    for number in value if isinstance(value, list) else [value]:
        if isinstance(number, str):
            raise InputError(
                f"{number!r} is not a number. A random variable is written as "
                '{ dist = "normal", mean = 10, std = 1 }.'
            )
        check_number("value", number)
    return value


def read_variable(name: str, entry: Any, folder: Path) -> tuple[Any, str]:
    """A distribution or a constant, and its unit."""
    nested = isinstance(entry, list) and any(isinstance(item, list) for item in entry)
    if name in values.TOP_KEYS and (nested or isinstance(entry, str)):
        raise values.misplaced(name)
    if not isinstance(entry, dict):
        return _constant(entry), ""
    keys = values.table(entry, "it")
    unit = values.text("unit", keys.pop("unit", ""))
    if "dist" in keys:
        return _distribution(keys, folder), unit
    if set(keys) != {"value"}:
        raise InputError("it needs 'dist', as in dist = \"normal\"; or 'value' alone, if constant.")
    return _constant(keys["value"]), unit


def read_correlation(entry: Any) -> Any:
    """Pairs from rows of `[name, name, value]`, or a matrix from rows of numbers."""
    form = 'Write correlation = [["X", "Y", 0.3]], with a decimal point, or a whole matrix.'
    if isinstance(entry, list) and entry and isinstance(entry[0], str):
        entry = [entry]
    if not isinstance(entry, list) or not all(isinstance(row, list) and row for row in entry):
        raise InputError(form)
    if entry and not any(isinstance(values.typed(row[0]), str) for row in entry):
        return values.typed(entry)
    pairs: dict[tuple[str, str], Any] = {}
    for row in entry:
        if len(row) != 3 or not all(isinstance(name, str) for name in row[:2]):
            raise InputError(f"{row!r:.60} is not two names and a number. {form}")
        value = values.typed(row[2])
        if pairs.setdefault((row[0].strip(), row[1].strip()), value) != value:
            raise InputError(f"The correlation of '{row[0]}' and '{row[1]}' is given twice.")
    return pairs
