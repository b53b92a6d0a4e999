"""The kinds of variable: the default's cost on each, the transform's speed beside OpenTURNS, and
how often a fit's interval holds the true pf."""

import math
import time
from collections.abc import Callable
from typing import Any

import numpy as np
from scipy import special, stats

import surrel as sr
from cases.problems.input_problems import PROBLEMS, black_box
from cases.shared import common
from surrel.problem.space import Space


def default_method(seeds: int) -> dict[str, Any]:
    found = {}
    for name, (make, exact) in PROBLEMS.items():
        results = [sr.estimate(black_box(make()), rng=seed) for seed in range(seeds)]
        most = max(result.calls for result in results)
        found[name] = common.over_seeds(results, exact()) | {"most_calls": most}
    keys = ("bias", "coverage", "ok", "calls", "most_calls")
    rows = [[name, *(row[key] for key in keys)] for name, row in found.items()]
    common.show("The default, on black boxes", ["problem", *keys], rows)
    return found


def _twenty(ot: Any) -> tuple[Space, list[Any], list[Any]]:
    """The same 20 variables in surrel, and as OpenTURNS's marginals and its copulas of pairs."""
    shifted = sr.lognormal(mean=30, std=3, loc=20)
    below = ot.TruncatedDistribution.LOWER
    ten = [
        (
            sr.normal(mean=10, std=3, truncate=[0, np.inf]),
            ot.TruncatedDistribution(ot.Normal(10, 3), 0.0, below),
        ),
        (sr.gumbel(loc=30, scale=5, largest_of=50), ot.MaximumDistribution(ot.Gumbel(5, 30), 50)),
        (shifted, ot.LogNormal(*shifted.parameters.values())),
        (sr.gev(shape=0.1, loc=3, scale=2), ot.GeneralizedExtremeValue(3, 2, 0.1)),
        (sr.gpd(shape=0.2, loc=1, scale=2), ot.GeneralizedPareto(2, 0.2, 1)),
        (sr.weibull(shape=1.5, scale=2.8), ot.WeibullMin(2.8, 1.5)),
        (
            sr.gumbel(loc=1000, scale=550, truncate=[0, np.inf]),
            ot.TruncatedDistribution(ot.Gumbel(550, 1000), 0.0, below),
        ),
        (
            sr.histogram(edges=[8, 10, 12, 16], counts=[60, 30, 10]),
            ot.Histogram(8, [2, 2, 4], [0.3, 0.15, 0.025]),
        ),
        (sr.poisson(mean=2), ot.Poisson(2)),
        (
            sr.discrete(values=[0, 1, 5], probabilities=[0.7, 0.2, 0.1]),
            ot.UserDefined([[0], [1], [5]], [0.7, 0.2, 0.1]),
        ),
    ]
    matrix = ot.CorrelationMatrix(2, [1, 0.5, 0.5, 1])
    pairs = {
        "gaussian": ({"rho": 0.5}, ot.NormalCopula(matrix)),
        "student": ({"rho": 0.5, "df": 4}, ot.StudentCopula(4, matrix)),
        "gumbel": ({"theta": 2}, ot.GumbelCopula(2)),
        "clayton": ({"theta": 2}, ot.ClaytonCopula(2)),
        "frank": ({"theta": 5}, ot.FrankCopula(5)),
    }
    copulas = [
        sr.copula(family, [f"x{2 * k}", f"x{2 * k + 1}"], **keys)
        for k, (family, (keys, _)) in enumerate(pairs.items())
    ]
    space = Space({f"x{k}": ours for k, (ours, _) in enumerate(2 * ten)}, copulas=copulas)
    return space, [theirs for _, theirs in 2 * ten], [theirs for _, theirs in pairs.values()]


def _timed(function: Callable[[], Any]) -> tuple[Any, float]:
    started = time.process_time()
    return function(), time.process_time() - started


def speed(count: int) -> dict[str, float]:
    """OpenTURNS is called part by part on whole samples, which is its quickest way."""
    import openturns as ot

    ot.TBB.SetThreadsNumber(1)
    space, marginals, copulas = _twenty(ot)
    u = np.random.default_rng(0).standard_normal((count, space.dimension))

    def peer_copulas() -> np.ndarray:
        p = special.ndtr(u)
        for k, copula in enumerate(copulas):
            first = ot.Sample(p[:, [2 * k]])
            p[:, 2 * k + 1] = copula.computeConditionalQuantile(p[:, 2 * k + 1].copy(), first)
        return p

    ours, seconds = _timed(lambda: space.to_physical(u))
    p, joining = _timed(peer_copulas)
    theirs, mapping = _timed(
        lambda: [np.ravel(each.computeQuantile(p[:, k].copy())) for k, each in enumerate(marginals)]
    )
    pairs = zip(ours.values(), theirs, strict=True)
    found = {
        "points": count,
        "surrel_seconds": seconds,
        "surrel_copula_seconds": _timed(lambda: space.correlate(u))[1],
        "openturns_seconds": joining + mapping,
        "openturns_copula_seconds": joining,
        "largest_difference_in_std": max(np.abs(a - b).max() / a.std() for a, b in pairs),
    }
    common.show("20 variables with five copulas", ["", "value"], list(found.items()))
    return found


def fit_coverage(samples: int) -> dict[str, float]:
    """40 years of a known Gumbel are fitted, and the 50-year pf is estimated from the fit."""
    nodes, weights = special.roots_hermitenorm(60)
    exact = weights @ stats.gumbel_r.sf(70 + 6 * nodes, 24 + 3 * math.log(50), 3) / weights.sum()
    held = {"fit's interval": 0.0, "result's own interval": 0.0}
    for seed in range(samples):
        wind = sr.fit(np.random.default_rng(seed).gumbel(24, 3, 40), "gumbel", largest_of=50)
        problem = sr.Problem({"V": wind, "R": sr.normal(mean=70, std=6)}, "V >= R")
        result = sr.estimate(problem, "ce", rng=seed)
        for name, ends in zip(
            held, (result.details["data"]["interval"], result.interval), strict=True
        ):
            held[name] += bool(ends and ends[0] <= exact <= ends[1]) / samples
    common.show(
        f"The true pf, over {samples} sets of data", ["lies in the", "share"], list(held.items())
    )
    return {"samples": samples, **held}


PARTS: dict[str, tuple[Callable[[int], Any], int, int]] = {
    "default": (default_method, 10, 1),
    "speed": (speed, 1_000_000, 10_000),
    "fit": (fit_coverage, 200, 5),
}


def main() -> None:
    parser = common.arguments(__doc__)
    parser.add_argument("--only", choices=list(PARTS), help="measure one part, and keep the others")
    given = parser.parse_args()
    found = {
        name: measure(quick if given.quick else full)
        for name, (measure, full, quick) in PARTS.items()
        if given.only in (None, name)
    }
    if not given.quick:
        kept = common.load("inputs") if (common.RESULTS / "inputs.json").exists() else {}
        common.save("inputs", kept | found)


if __name__ == "__main__":
    main()
