"""The default method with each steering constant set far lower and far higher, and each rule off.

There are too many constants to move one at a time. So each analysis moves several at once, and a
regression separates their effects: a random balance design (Satterthwaite 1959). An analysis moves
only constants that its problem reads. The rules are turned off one at a time.
"""

import ast
import contextlib
import functools
import importlib
import inspect
import pkgutil
import signal
import sys
import traceback
from collections import Counter
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import ProcessPoolExecutor
from types import ModuleType
from typing import Any
from unittest import mock

import numpy as np

import surrel as sr
from cases import generated, rough, spoiled, systems
from cases.parts import run_parts
from cases.repeats import Rows
from surrel import catalog
from surrel.catalog import Entry
from surrel.catalog.uribe import quadratic
from surrel.methods.hybrid import adaptive
from surrel.methods.hybrid.adaptive import settings
from surrel.surrogates import kriging

ANALYSES, MOVED_AT_ONCE, RULE_SEEDS, MAX_CALLS = 1650, 8, 12, 1000
# These seeds guide the choice of the defaults, so no other measurement uses them.
FIRST_SEED, FIRST_RULE_SEED = 100_000, 99_000
# The analyses of each problem with no move. They give the level that the effects are measured from.
UNMOVED = 7
# An analysis that takes more processor time than this, in seconds, counts as not ok.
MOST_SECONDS = 30

# A constant, as "module.NAME", and its new value.
Move = tuple[str, float]


def _box(name: str) -> Callable[[int], Entry]:
    entry = catalog.get(name)
    return lambda seed: Entry(name, entry.black_box, entry.pf, "")


_KINDS = ("smooth", "printed", "slight noise", "diverges", "collapses", "snaps", "pole")
_KINDS += ("dead zone", "latch", "clipped", "pass or fail")
_FORMULAS = ("cantilever", "oscillator-0.6", "four-branch-7", "RP77", "RP111", "truss")
PROBLEMS: dict[str, Callable[[int], Entry]] = {
    **{name: functools.partial(spoiled.standard, name, dimension=5) for name in _KINDS},
    **{name: _box(name) for name in (*_FORMULAS, "damped-osc-27.5")},
    **{kind: functools.partial(generated.entry, kind, 4) for kind in generated.KINDS},
    "series in 10": functools.partial(generated.entry, "series", 10),
    "hidden in 5": lambda seed: systems.hidden(5),
    "hidden in 20": lambda seed: systems.hidden(20),
    "accident": lambda seed: systems.accident(1e-4, "box"),
    "discrete accident": lambda seed: systems.accident(1e-4, "discrete"),
    "mesh": lambda seed: systems.mesh(seed % 3, 2000),
    "smooth in 40": lambda seed: spoiled.standard("smooth", seed, 40, falling=True),
    "gradient in 100": lambda seed: Entry(
        "quadratic", lambda: quadratic(100, 5), catalog.get("uribe-quadratic-5-2").pf, ""
    ),
    "short budget": functools.partial(spoiled.standard, "diverges", dimension=5),
}

_FOR_RULES: dict[str, Callable[[int], Entry]] = {
    "RP54": _box("RP54"),
    "new pass or fail": functools.partial(spoiled.drawn, "pass or fail"),
    "SRAM cell, 250 ps": lambda seed: rough.slow_cell(),
}


def _never(*_: Any) -> bool:
    return False


# Each rule, a problem that calls for it, and what stands in for it while it is off.
RULES: dict[str, tuple[str, Any]] = {
    "explaining.find_switch": ("accident", _never),
    "explaining.cut_across": ("RP77", _never),
    "explaining._kinked": ("hidden in 5", _never),
    "first_failure._audit_will_fail": ("RP54", _never),
    "first_failure._follow_trend": ("parallel", _never),
    "first_failure._seek_lower_values": ("new pass or fail", _never),
    "first_failure._probe_again": ("new pass or fail", _never),
    "probing._collapses": ("SRAM cell, 250 ps", _never),
    "follow_up.FollowUp._at_design_point": ("hidden in 20", lambda self, tangent, row: tangent),
    "biasing_density._scout": ("RP111", lambda margin, known, *_: known[:0]),
    "surface._misfits_flat_ends": ("latch", _never),
    "process.Kriging._try_another_block": ("damped-osc-27.5", _never),
    "process.Kriging._needed_widening": ("smooth in 40", lambda *_: 1.0),
}

# These modules and constants change no run and no estimate. They set warnings, reports, memory and
# the numbering of parts. Those of `inheritance` act only on the runs of earlier analyses.
_NOT_STEERING = (
    *("advice.", "modes.", "inheritance.", "kernel.", "features._MEDIAN", "features._ONE_SIGMA"),
    *("regions._COUNTED", "regions._MOST_IN_VAIN", "regions._SAME_POINT", "regions._POLISHED"),
    *("regions._ON_LIMIT", "conclusion._SAMPLE", "conclusion._RESTING", "surrogate._CHUNK"),
    *("surface.VALUE", "surface.FAILS_OFF", "surface.SAFE_OFF", "surface._BLOCK"),
    *("surface.CERTAIN", "audit._HITS"),
)
# The values for constants on which `_lower_and_higher` would do too little, or make no sense.
_OWN_VALUES = {
    "initial_design.EXTRA_RUNS": (0, 10),
    "likelihood._EXACT": (-25.0, -12.0),
    "likelihood.JITTER": (1e-13, 1e-9),
    "settings.LEAST_PF": (1e-50, 1e-20),
    "first_failure._LEAST_DOUBT": (1e-20, 1e-10),
    "reduction._MOVING_ROUNDS": (2, 6),
    "evidence._PLATEAU": (2, 6),
    "evidence._ROUNDING_LEAST": (3, 8),
    "evidence._LEAST_VALUES": (2, 6),
}


@functools.cache
def _modules() -> dict[str, ModuleType]:
    names = [
        f"{package.__name__}.{each.name}"
        for package in (adaptive, kriging)
        for each in pkgutil.iter_modules(package.__path__)
    ]
    shared = ("audit", "boundary", "design_points", "probes")
    names += [f"surrel.methods.hybrid.{name}" for name in shared]
    return {name.rpartition(".")[2]: importlib.import_module(name) for name in names}


@functools.cache
def steering_constants() -> dict[str, float]:
    """Every single number that is assigned at the top of one of the method's modules."""
    found = {
        f"{key}.{node.id}": getattr(module, node.id)
        for key, module in _modules().items()
        for statement in ast.parse(inspect.getsource(module)).body
        if isinstance(statement, ast.Assign)
        for node in ast.walk(statement.targets[0])
        if isinstance(node, ast.Name)
    }
    return {
        name: value
        for name, value in found.items()
        if isinstance(value, int | float) and not name.startswith(_NOT_STEERING)
    }


def _lower_and_higher(name: str) -> tuple[float, float]:
    """Half and double. A share's odds, or a factor's excess over 1, go to a third and to triple."""
    value = steering_constants()[name]
    if name in _OWN_VALUES:
        return _OWN_VALUES[name]
    if isinstance(value, int):
        return value // 2, value * 2
    if value < 1:
        return value / (3 - 2 * value), 3 * value / (1 + 2 * value)
    return ((value + 2) / 3, 3 * value - 2) if 1 < value < 2 else (value / 2, value * 2)


def _holders(name: str) -> Iterator[ModuleType]:
    """The module that defines a constant, and those that have imported it."""
    home, _, attribute = name.partition(".")
    for key, module in _modules().items():
        imported = attribute in vars(module) and f"{key}.{attribute}" not in steering_constants()
        if key == home or (imported and not attribute.startswith("_")):
            yield module


def _analyse(problem: str, seed: int, patches: Iterable[Any] = ()) -> dict[str, Any]:
    entry = (PROBLEMS | _FOR_RULES)[problem](seed)
    most = 60 if problem == "short budget" else MAX_CALLS
    signal.signal(signal.SIGVTALRM, signal.default_int_handler)
    signal.setitimer(signal.ITIMER_VIRTUAL, MOST_SECONDS)
    try:
        with contextlib.ExitStack() as stack:
            for patch in patches:
                stack.enter_context(patch)
            method = sr.AdaptiveHybrid(audit_samples=settings.LEAST_AUDIT)
            result = sr.estimate(entry.problem, method, rng=seed, store=False, max_calls=most)
    except (Exception, KeyboardInterrupt) as error:
        if isinstance(error, KeyboardInterrupt) and signal.getitimer(signal.ITIMER_VIRTUAL)[0]:
            raise
        traceback.print_exc()
        return {"calls": most, "missed": False, "not_ok": True}
    finally:
        signal.setitimer(signal.ITIMER_VIRTUAL, 0)
    low, high = result.interval or (0.0, 1.0)
    return {"calls": result.calls, "missed": not low <= entry.pf <= high} | {
        "not_ok": result.status != "ok" and most == MAX_CALLS
    }


def _read_by(problem: str) -> set[str]:
    """The constants that are named in a function which three analyses of the problem call."""
    called = set()
    sys.setprofile(lambda frame, event, _: called.add(frame.f_code))
    try:
        for seed in range(3):
            _analyse(problem, seed)
    finally:
        sys.setprofile(None)
    named = {(code.co_filename, name) for code in called for name in code.co_names}
    return {
        name
        for name in steering_constants()
        for module in (_modules().values() if name.startswith("settings.") else _holders(name))
        if (module.__file__, name.partition(".")[2]) in named
    }


def _with_moves(problem: str, seed: int, moves: list[Move]) -> dict[str, Any]:
    patches = [
        mock.patch.object(module, name.partition(".")[2], value)
        for name, value in moves
        for module in _holders(name)
    ]
    return _analyse(problem, seed, patches)


def _plan(read: dict[str, set[str]], count: int) -> list[tuple[str, int, list[Move]]]:
    """Each analysis takes the moves that have been made least often, in random order."""
    rng, made, plan = np.random.default_rng(0), Counter[Move](), []
    for index, seed in enumerate(range(FIRST_SEED, FIRST_SEED + count)):
        problem = list(read)[index % len(read)]
        moves = [(name, x) for name in sorted(read[problem]) for x in _lower_and_higher(name)]
        ranks = np.array([made[move] for move in moves]) + 8 * rng.random(len(moves))
        chosen: dict[str, float] = {}
        for row in np.argsort(ranks):
            if len(chosen) < MOVED_AT_ONCE:
                chosen.setdefault(*moves[row])
        made.update(chosen.items())
        plan.append((problem, seed, list(chosen.items())))
    return plan


def _unmoved(problems: list[str]) -> list[tuple[str, int, list[Move]]]:
    first = FIRST_SEED + ANALYSES
    return [(problem, first + i, []) for i, problem in enumerate(problems * UNMOVED)]


def _effects(design: np.ndarray, y: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Least squares, with standard errors that allow each analysis its own variance."""
    solver = np.linalg.pinv(design)
    effects = solver @ y
    leverage = np.minimum(np.einsum("ij,ji->i", design, solver), 0.99)
    return effects, np.sqrt(solver**2 @ ((y - design @ effects) ** 2 / (1 - leverage)))


def _summary(plan: list[tuple[str, int, list[Move]]], found: list[dict[str, Any]]) -> Rows:
    moves = sorted({move for _, _, made in plan for move in made})
    moved = np.array([[move in made for move in moves] for _, _, made in plan])
    design = np.hstack([moved, [[name == each for each in PROBLEMS] for name, _, _ in plan]])
    calls, missed, not_ok = (np.array([each[key] for each in found]) for key in found[0])
    effects, errors = _effects(design.astype(float), np.log(calls))

    def row(name: str, value: float | None, own: np.ndarray, effect: float, error: float) -> dict:
        head = {"constant": name, "default": steering_constants().get(name), "value": value}
        counts = {"analyses": own.sum(), "missed": missed[own].sum(), "not_ok": not_ok[own].sum()}
        return head | counts | {"calls": np.exp(effect), "error": error}

    some = moved.any(axis=1)
    each = zip(moves, moved.T, effects, errors, strict=False)
    totals = [row("none", None, ~some, 0.0, 0.0), row("any", None, some, 0.0, 0.0)]
    return totals + [row(*move, *rest) for move, *rest in each]


def constants(quick: bool) -> Rows:
    """The factor on the calls that each move causes, with its standard error, and the misses."""
    problems = list(PROBLEMS)[: 1 if quick else None]
    with ProcessPoolExecutor(2) as pool:
        read = dict(zip(problems, pool.map(_read_by, problems), strict=True))
        plan = _plan(read, 4 if quick else ANALYSES) + _unmoved(problems)
        found = list(pool.map(_with_moves, *zip(*plan, strict=True), chunksize=4))
    return _summary(plan, found)


def _without(rule: str | None, problem: str, seed: int) -> dict[str, Any]:
    if rule is None:
        return _analyse(problem, seed)
    module, _, rest = rule.partition(".")
    patch = mock.patch(f"{_modules()[module].__name__}.{rest}", RULES[rule][1])
    return _analyse(problem, seed, [patch])


def rules(quick: bool) -> Rows:
    """Mean calls, and the analyses that missed or were not ok, with each rule on and off."""
    own = range(FIRST_RULE_SEED, FIRST_RULE_SEED + (1 if quick else RULE_SEEDS))
    with ProcessPoolExecutor(2) as pool:

        @functools.cache
        def measured(rule: str | None, problem: str) -> tuple[float, int]:
            found = list(pool.map(functools.partial(_without, rule, problem), own))
            bad = sum(each["missed"] or each["not_ok"] for each in found)
            return float(np.mean([each["calls"] for each in found])), bad

        return [
            {"rule": rule, "problem": problem, "seeds": len(own)}
            | {"on": measured(None, problem), "off": measured(rule, problem)}
            for rule, (problem, _) in list(RULES.items())[: 1 if quick else None]
        ]


if __name__ == "__main__":
    run_parts("steering", __doc__, (constants, rules), lambda: None)
