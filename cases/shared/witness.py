"""A check that stands outside every method: no failure point that a run has met may be dropped.

`witnessed` records each call of the true model. `dropped` then takes each failure point to the most
likely part of its region, with further calls that the method never sees, and measures that part's
probability. The result's own sample must hold about as much there.
"""

import contextlib
from collections.abc import Iterator
from typing import Any
from unittest import mock

import numpy as np
from scipy import special

import surrel as sr
from surrel._types import Array, Mask
from surrel.evaluation.evaluator import Evaluator

# The share of pf that a result may leave out.
TOLERATED = 0.05
_STARTS, _STEPS, _TRIES, _POINTS = 60, 60, 6, 300


@contextlib.contextmanager
def witnessed() -> Iterator[list[Array]]:
    """Collect the failure points of all runs that are made inside the block."""
    seen: list[Array] = []
    original = Evaluator._run

    def recording(model: Evaluator, u: Array, **options: Any) -> Any:
        found = original(model, u, **options)
        margins = np.where(np.isnan(found[0].components), model.failed.margin, found[0].components)
        seen.append(u[model.system.margin(margins) <= 0])
        return found

    with mock.patch.object(Evaluator, "_run", recording):
        yield seen


def _fails(model: Evaluator, u: Array) -> Mask:
    components = model.attempt(u).components
    return model.system.margin(np.where(np.isnan(components), model.failed.margin, components)) <= 0


def _descended(model: Evaluator, u: Array, rng: np.random.Generator) -> Array:
    """Random steps towards the origin that stay in the failure domain."""
    steps = np.full((len(u), 1), 0.4)
    for _ in range(_STEPS):
        tries = (1 - steps**2) * u + steps * rng.standard_normal((_TRIES, *u.shape))
        lengths = np.sum(tries**2, axis=2)
        lengths[~_fails(model, tries.reshape(-1, u.shape[1])).reshape(lengths.shape)] = np.inf
        moved = (lengths.min(axis=0) < np.sum(u**2, axis=1))[:, None]
        u = np.where(moved, tries[np.argmin(lengths, axis=0), np.arange(len(u))], u)
        steps = np.clip(steps * np.where(moved, 1.1, 0.7), 0.05, 0.6)
    return u


def dropped(problem: sr.Problem, result: sr.Result, seen: list[Array]) -> float:
    """The probability of the regions that runs have met and the result lacks, as a share of pf."""
    u, rng = np.vstack(seen), np.random.default_rng(0)
    if not len(u) or result.pf > 0.3:
        return 0.0
    failing = result.sample.g <= 0
    points, weights = result.sample.points[failing], result.sample.weights[failing]
    # The failure points that lie farthest from the result's own are the ones to look at.
    nearness = np.max(u @ (points[:2000].T / np.linalg.norm(points[:2000], axis=1)), axis=1)
    u = u[np.argsort(nearness / np.linalg.norm(u, axis=1))[:_STARTS]]
    with Evaluator(problem, store=False) as model:
        centres = _descended(model, u, rng)
        v = np.repeat(centres, _POINTS, axis=0)
        v += rng.standard_normal(v.shape)
        squares = np.sum(centres**2, axis=1)
        ratios = np.exp(-special.logsumexp(v @ centres.T - squares / 2, axis=1)) / _POINTS
        true = ratios * _fails(model, v)
    beyond, claimed = (x @ centres.T >= 0.8 * squares for x in (v, points))
    # One half of each sample picks the parts that are lacking, and the other half measures them.
    lacking = weights[::2] @ claimed[::2] < true[::2] @ beyond[::2] / 3
    real, held = (
        2 * each[1::2] @ inside[1::2, lacking].any(axis=1)
        for each, inside in ((true, beyond), (weights, claimed))
    )
    return float((real - held) / result.pf) if held < real / 2 else 0.0


def checked(problem: sr.Problem, method: Any = "adaptive", **options: Any) -> sr.Result:
    """`sr.estimate`, but an `ok` result that has dropped a failure point is an AssertionError."""
    with witnessed() as seen:
        result = sr.estimate(problem, method, **options)
    if result.status == "ok" and (share := dropped(problem, result, seen)) > TOLERATED:
        raise AssertionError(f"{result!r} lacks {share:.0%} of pf, in regions that its runs met.")
    return result
