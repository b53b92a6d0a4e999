"""The default method with each of its rules turned off, on a problem that the rule is meant for.

The rows of the building need the extra `opensees`.
"""

import contextlib
import functools
import math
from collections.abc import Callable
from typing import Any
from unittest import mock

import numpy as np

from cases.benchmarks import hard
from cases.problems import drawn_models, spoiled, systems, traps
from cases.shared.measure import analyses, box
from cases.shared.parts import run_parts
from cases.shared.repeats import Rows
from surrel import catalog
from surrel.catalog import Entry

# These seeds guide the choice of the defaults, so no other measurement uses them.
SEEDS = range(99_000, 99_300)
# The seeds and `max_calls` of a problem. A trap catches only a few analyses in a hundred.
USUAL = 8, 500
SIZES = {
    "resonance": (40, 300),
    "dip": (200, 500),
    "building at 0.7 g": (40, 500),
    "building at 1 g": (40, 500),
    "one load": (300, 800),
    "10,000 stresses": (20, 500),
    "smooth in 300": (16, 3000),
}


def _drawn(kind: str, most_variables: int) -> Callable[[int], Entry]:
    place = list(drawn_models.KINDS).index(kind)
    return lambda seed: drawn_models.entry(len(drawn_models.KINDS) * seed + place, most_variables)


PROBLEMS: dict[str, Callable[[int], Entry]] = {
    "dip": lambda seed: traps.dip(),
    "RP77": lambda seed: box(catalog.get("RP77")),
    "hidden in 5": lambda seed: systems.hidden(5),
    "hidden": _drawn("hidden", 8),
    "maxima": _drawn("maxima", 8),
    "one load": lambda seed: drawn_models.entry(seed, 12, drawn_models.one_load),
    "resonance": lambda seed: traps.resonance(45),
    "building at 0.7 g": lambda seed: hard.sampled("building at 0.7 g"),
    "building at 1 g": lambda seed: hard.sampled("building at 1 g"),
    "flutter": lambda seed: hard.small_model("flutter"),
    "pass or fail": functools.partial(spoiled.standard, "pass or fail", dimension=5),
    "10,000 stresses": systems.mesh,
    "smooth in 300": lambda seed: spoiled.standard("smooth", seed, 300, falling=True),
}
_ADAPTIVE = "surrel.methods.hybrid.adaptive."


def _never(*_: Any) -> bool:
    return False


def _no_points(event: Any, *_: Any) -> np.ndarray:
    return np.empty((0, event.view.dimension))


def _unwarped(surrogate: Any, table: Any, _: Any) -> np.ndarray:
    limits = surrogate.log.thresholds(surrogate.log.points)
    return (table.responses - limits[:, table.components])[None]


# Each rule, a problem that calls for it, and what stands in for which name while it is off.
RULES: dict[str, tuple[str, str, Any]] = {
    "The search": ("hidden in 5", _ADAPTIVE + "search.due", _never),
    "Shells in the search": ("resonance", _ADAPTIVE + "search._shells", _no_points),
    "Probes towards leads": ("dip", _ADAPTIVE + "search.has_new_leads", _never),
    "Steps out of a hollow": ("resonance", _ADAPTIVE + "hollows.follow", _never),
    "Branches": ("maxima", _ADAPTIVE + "surrogate.Surrogate._branches", lambda *_: []),
    "A closer search for each branch": (
        "one load",
        _ADAPTIVE + "surrogate.Surrogate.branch_count",
        1,
    ),
    "Floors under a branch": (
        "hidden",
        "surrel.surrogates.kriging.surface.Surface._raised",
        lambda *_: None,
    ),
    "A look beyond a value that is far off": (
        "dip",
        _ADAPTIVE + "surrogate._JUMPED",
        math.inf,
    ),
    "A switch, from a step in the runs": (
        "RP77",
        _ADAPTIVE + "surprises.Surprises.step",
        _never,
    ),
    "The cut on heavy safe points": ("flutter", _ADAPTIVE + "pool._HEAVY", math.inf),
    "Draws where the verdict is least sure": ("pass or fail", _ADAPTIVE + "pool._ROUGH", 1e300),
    "Plain draws at a large pf": ("building at 0.7 g", _ADAPTIVE + "pool.Pool.plain", 0.0),
    "Plain draws at a pf near 1": ("building at 1 g", _ADAPTIVE + "pool.Pool.plain", 0.0),
    "No follow-up where the origin fails": (
        "building at 1 g",
        _ADAPTIVE + "follow_up.FollowUp._origin_fails",
        _never,
    ),
    "Looking back at earlier rounds": ("dip", _ADAPTIVE + "rounds.Round.look_back", _never),
    "Members are chosen under a warp": (
        "10,000 stresses",
        _ADAPTIVE + "surrogate.Surrogate._margins",
        _unwarped,
    ),
    "In many variables, a failure before the search": (
        "smooth in 300",
        _ADAPTIVE + "event.Event.borne_out",
        property(lambda event: event.well_known),
    ),
}


@functools.cache
def _measured(problem: str, rule: str | None, count: int) -> tuple[float, float, int]:
    """The mean calls, the RMSE, and the analyses that missed the reference or were not ok."""
    with mock.patch(*RULES[rule][1:]) if rule else contextlib.nullcontext():
        jobs = ((PROBLEMS[problem], x) for x in SEEDS[:count])
        results = analyses(jobs, max_calls=SIZES.get(problem, USUAL)[1])
    good = sum(r.status == "ok" and r.interval[0] <= 1 <= r.interval[1] for r in results)
    rmse = math.sqrt(np.mean([(result.pf - 1) ** 2 for result in results]))
    return float(np.mean([result.calls for result in results])), rmse, count - good


def rules(quick: bool) -> Rows:
    """Mean calls, RMSE, and the analyses that missed or were not ok, with each rule on and off."""
    return [
        {"rule": rule, "problem": problem, "seeds": count}
        | {"on": _measured(problem, None, count), "off": _measured(problem, rule, count)}
        for rule, (problem, *_) in list(RULES.items())[: 1 if quick else None]
        for count in [1 if quick else SIZES.get(problem, USUAL)[0]]
    ]


if __name__ == "__main__":
    run_parts("steering", __doc__, (rules,), lambda: None)
