"""Results as JSON data, and back."""

import math
from collections.abc import Mapping
from typing import Any

import numpy as np

from surrel._checks import check_count, check_number
from surrel._failure import Mode, Point, Region
from surrel._life import Life, Prior, Updated
from surrel._sample import unpack


def plain(value: Any) -> Any:
    """`value` in JSON's own types. A function stands as its name, any other object as its repr."""
    if isinstance(value, np.ndarray | np.generic):
        return plain(value.tolist())
    if isinstance(value, float):
        return value if math.isfinite(value) else None
    if value is None or isinstance(value, str | int):
        return value
    if isinstance(value, Mapping):
        return {str(key): plain(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [plain(item) for item in value]
    if isinstance(value, Region | Mode | Life | Prior | Updated):
        return plain(vars(value))
    return getattr(value, "__qualname__", None) or repr(value)


def _interval(ends: Any) -> tuple[float, float] | None:
    if ends is None:
        return None
    low, high = ends
    return check_number("interval", low), check_number("interval", high)


def _region(item: Mapping[str, Any]) -> Region:
    numbers = (item["share"], item["beta"], Point(item["point"]))
    alpha, factors = (dict(item.get(name, {})) for name in ("alpha", "partial_factors"))
    return Region(*numbers, item.get("mode"), alpha, factors, item.get("member"))


def _mode(item: Mapping[str, Any]) -> Mode:
    pf = item["pf"] and check_number("pf", item["pf"], least=0)
    return Mode(str(item["name"]), pf, _interval(item["interval"]))


def _life(item: Mapping[str, Any]) -> Life:
    keys = ("cumulative_intervals", "annual_intervals")
    pairs: dict[str, Any] = {key: list(map(_interval, item[key])) for key in keys}
    return Life(**{**item, **pairs, "first_interval": tuple(item["first_interval"])})


def restored(data: Mapping[str, Any]) -> dict[str, Any]:
    """The arguments of `Result`, from what `to_dict` or `save` wrote."""
    counts = ("calls", "gradient_calls", "stored_calls", "failed_runs", "seed")
    shares = ("cov", "failed_probability")
    numbers: dict[str, Any] = {
        **{name: check_count(name, data[name], least=0) for name in counts},
        **{name: data[name] and check_number(name, data[name]) for name in shares},
    }
    prior = data.get("prior")
    return dict(
        life=data.get("life") and _life(data["life"]),
        prior=prior and Prior(prior["pf"], _interval(prior["interval"])),
        updated={name: Updated(**item) for name, item in data.get("updated", {}).items()},
        pf=check_number("pf", data["pf"], least=0),
        interval=_interval(data["interval"]),
        status=data["status"],
        calls_by_stage=dict(data["calls_by_stage"]),
        warnings=tuple(data["warnings"]),
        method=str(data["method"]),
        options=dict(data["options"]),
        regions=tuple(map(_region, data["regions"])),
        modes=tuple(map(_mode, data.get("modes", ()))),
        members=tuple(map(_mode, data.get("members", ()))),
        details=dict(data["details"]),
        history=tuple((calls, math.nan if pf is None else pf) for calls, pf in data["history"]),
        sample=unpack(data["sample"]) if "sample" in data else None,
        provenance=data.get("provenance") and dict(data["provenance"]),
        spot_checks=check_count("spot_checks", data.get("spot_checks", 0), least=0),
        reused_runs=check_count("reused_runs", data.get("reused_runs", 0), least=0),
        version=data.get("version"),
        notices=tuple(data.get("notices", ())),
        **numbers,
    )
