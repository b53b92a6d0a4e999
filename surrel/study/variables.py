"""A study's `[variables]`, and their dependence."""

from pathlib import Path
from typing import Any

from surrel._checks import check_choice, check_number
from surrel.errors import InputError
from surrel.problem.conditional import Expression
from surrel.problem.copulas import copula as copulas
from surrel.problem.distributions.build import NAMED, build
from surrel.problem.distributions.libraries import scipy_family
from surrel.problem.fields import FIELDS
from surrel.problem.nataf import KINDS
from surrel.study import values
from surrel.study.points import read_points
from surrel.study.source import StudyText

_OTHER_NAMES = {
    **{
        "gaussian": "normal",
        "gumbel_max": "gumbel",
        "fréchet": "frechet",
        "categorical": "discrete",
    },
    **{
        f"generali{s}ed_{name}": short
        for s in "sz"
        for name, short in (("pareto", "gpd"), ("extreme_value", "gev"))
    },
}
# These names mean different things in different books, so they are never guessed.
_UNCLEAR = {
    "pareto": 'Write "gpd" for the generalised Pareto, or "scipy.pareto" for the classical one.',
    "genpareto": 'Write "gpd".',
    "genextreme": 'Write "gev", whose shape has the opposite sign, or "scipy.genextreme".',
}
_OTHER_COPULAS = {"normal": "gaussian", "t": "student", "student_t": "student"}
_FORM = 'A random variable is written as { dist = "normal", mean = 10, std = 1 }.'


def _parameter(key: str, value: Any, folder: Path) -> Any:
    if key == "data" and not isinstance(value, list):
        return values.path(key, value, folder)
    if key in ("column", "sheet", "decimal", "missing"):
        return value
    if key == "truncate" and isinstance(value, list):
        value = [values.bound(entry) for entry in value]
    return values.option(value)


def _distribution(keys: dict[str, Any], folder: Path) -> Any:
    name = values.text("dist", keys.pop("dist"))
    parameters = {key: _parameter(key, value, folder) for key, value in keys.items()}
    if name.lower().startswith("scipy."):
        family = scipy_family(name.lower().rpartition(".")[2])
        # A key's case does not matter, unless the family has both.
        spelt = {key.swapcase(): key for key in family.native} | {k: k for k in family.native}
        return build(family, {spelt.get(key, key): value for key, value in parameters.items()})
    if name.lower() in _UNCLEAR:
        raise InputError(f"The distribution '{name}' is not clear. {_UNCLEAR[name.lower()]}")
    name = family_name(name, FIELDS)
    if name in FIELDS:
        if isinstance(parameters.get("points"), str):
            points = read_points(values.path("points", keys["points"], folder))
            parameters["points"] = [row[0] if len(row) == 1 else row for row in points]
        return FIELDS[name](**parameters)
    return build(NAMED[name], parameters)


def family_name(word: str, others: Any = ()) -> str:
    """The name of a family, from any of its usual spellings."""
    name = values.spelling(word, [*NAMED, *others, *_OTHER_NAMES])
    name = _OTHER_NAMES.get(name, name)
    check_choice("distribution", name, [*NAMED, *others])
    return name


def _constant(value: Any) -> Any:
    """A number, a list of numbers, or the formula of a derived variable."""
    value = values.typed(value)
    if isinstance(value, str):
        try:
            named = Expression(value).names == [value.strip()] and value.strip().lower() in NAMED
        except InputError as error:
            raise InputError(f"{value!r} is not a number or a formula. {error} {_FORM}") from None
        if named:
            raise InputError(f"{value!r} is not a number. {_FORM}")
        return value
    for number in value if isinstance(value, list) else [value]:
        if isinstance(number, str):
            raise InputError(f"{number!r} is not a number. {_FORM}")
        check_number("value", number)
    return value


def read_variable(name: str, entry: Any, folder: Path) -> tuple[Any, str]:
    """A distribution, a formula or a constant, and its unit."""
    nested = isinstance(entry, list) and any(isinstance(item, list) for item in entry)
    if name in values.TOP_KEYS and (nested or isinstance(entry, str)):
        raise values.misplaced(name)
    if not isinstance(entry, dict):
        return _constant(entry), ""
    keys = values.table(entry, "it", cased=str(entry.get("dist")).startswith("scipy."))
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


def _copula(entry: Any) -> copulas.Copula:
    keys = values.table(entry, "[[copula]]")
    for key in ("family", "variables"):
        if key not in keys:
            raise InputError(f"[[copula]] needs '{key}'.")
    family = values.spelling(keys.pop("family"), [*copulas.KINDS, *_OTHER_COPULAS])
    names = keys.pop("variables")
    if isinstance(names, list):
        names = [name.strip() if isinstance(name, str) else name for name in names]
    parameters = {key: values.typed(value) for key, value in keys.items()}
    return copulas.copula(_OTHER_COPULAS.get(str(family), family), names, **parameters)


def read_dependence(top: dict[str, Any], source: StudyText) -> dict[str, Any]:
    """The arguments of `Problem` that say how the variables depend on each other."""
    with source.at("correlation"):
        correlation = read_correlation(top.get("correlation", []))
    with source.at("correlation_kind"):
        kind = values.spelling(top.get("correlation_kind", "pearson"), KINDS)
        check_choice("correlation_kind", kind, KINDS)
    entries = top.get("copula", [])
    entries = entries if isinstance(entries, list) else [entries]
    found = []
    for number, entry in enumerate(entries, start=1):
        with source.at("copula", subject=f"Copula {number}: " * (len(entries) > 1)):
            found.append(_copula(entry))
    return {"correlation": correlation or None, "correlation_kind": kind, "copulas": found}
