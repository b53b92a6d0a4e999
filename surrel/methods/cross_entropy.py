"""Cross-entropy importance sampling, and what its improved forms share with it."""

import math
from abc import abstractmethod
from collections.abc import Callable
from dataclasses import dataclass
from typing import ClassVar

import numpy as np

from surrel._checks import check_choice, check_count, check_fraction, check_number, check_positive
from surrel._types import Array
from surrel.errors import InputError
from surrel.evaluation.evaluator import Evaluator
from surrel.methods.base import Method, Outcome
from surrel.methods.shared.ce_outcome import conclude
from surrel.sampling.cross_entropy.final import (
    Final,
    Refinement,
    growing_batches,
    sample_on,
)
from surrel.sampling.cross_entropy.levels import (
    Draw,
    EliteRule,
    LevelRule,
    Path,
    Reduction,
    run_levels,
)
from surrel.sampling.densities.families import FAMILIES, NamedFamily, variance_range
from surrel.sampling.densities.vmf import OnSphere
from surrel.sampling.density import Isotropic

# A limit on memory (160 MB) for a level of the default size, as points times variables.
_LEVEL_NUMBERS = 20_000_000

# Within one convex failure region no variance exceeds 1. This much suggests separate regions.
_SPREAD_OUT = 4.0
# At this variance or under it, the importance weights have infinite variance.
_COLLAPSED = 0.5

# A budget is divided into this many samples: about five levels, and two for the final sample.
_SAMPLES_PER_BUDGET = 7
# The default level keeps at least these points under the limit on memory, and under a budget.
_LEAST_FOR_MEMORY, _LEAST_FOR_BUDGET = 250, 20
# A level is drawn only if the budget has this many times its points. The rest is for the estimate.
_LEVEL_RESERVE = 1.5


@dataclass(frozen=True, kw_only=True)
class LevelSampler(Method):
    """The options and the two stages of every cross-entropy method. See `CrossEntropy`."""

    family: str = "gaussian"
    components: int | None = None
    samples: int | None = None
    variance_floor: float = 1.0
    max_levels: int = 30
    target_cov: float | None = None
    max_samples: int = 200_000

    can_skip: ClassVar[bool] = True
    _families: ClassVar[tuple[str, ...]] = FAMILIES
    _narrow_share: ClassVar[float] = 0.0

    def __post_init__(self) -> None:
        check_choice("family", self.family, self._families)
        if self.components is not None:
            check_count("components", self.components, most=100)
            if self.family == "gaussian":
                raise InputError("'components' needs a mixture, such as family='gm'.")
        if self.samples is not None:
            check_count("samples", self.samples, least=10)
        floor = check_number("variance_floor", self.variance_floor, least=0)
        if self.family == "vmfm" and floor not in (0, 1):
            raise InputError(
                f"A 'variance_floor' of {floor:g} does not apply to 'vmfm', which fits no "
                "variance. 1 keeps its other guards, and 0 turns them off."
            )
        check_count("max_levels", self.max_levels)
        if self.target_cov is not None:
            check_positive("target_cov", self.target_cov)
        elif self.max_samples != LevelSampler.max_samples:
            raise InputError("'max_samples' applies only with a 'target_cov'. Give one.")
        check_count("max_samples", self.max_samples, least=10)

    @abstractmethod
    def _rule(self) -> LevelRule: ...

    @abstractmethod
    def _default_size(self, dimension: int) -> int: ...

    @abstractmethod
    def _final_start(self, path: Path) -> tuple[int, Draw | None]:
        """The final sample's least size, and the points that it starts from."""

    def _refinement(self) -> Refinement:
        return growing_batches

    def _shortcuts(self) -> bool:
        return True

    def level_size(self, dimension: int, calls: float = math.inf) -> int:
        """`samples`, or else a size that suits the dimension and leaves calls for some levels."""
        if self.samples is not None:
            return self.samples
        most = max(_LEVEL_NUMBERS // dimension, _LEAST_FOR_MEMORY)
        size = min(self._default_size(dimension), most, calls / _SAMPLES_PER_BUDGET)
        return int(max(size, _LEAST_FOR_BUDGET))

    def find_density(
        self,
        dimension: int,
        values: Callable[[Array], Array],
        rng: np.random.Generator,
        can_afford: Callable[[int], bool] = lambda count: True,
        *,
        calls: float = math.inf,
        report: Callable[[float], None] = lambda pf: None,
        reduction: Reduction | None = None,
        rule: LevelRule | None = None,
    ) -> Path:
        """The levels alone, with g from `values`: the true model, or a corrected surrogate."""
        path = run_levels(
            Isotropic(dimension),
            NamedFamily(self.family, self.variance_floor, self.components, self._narrow_share),
            rule or self._rule(),
            values,
            samples=self.level_size(dimension, calls),
            max_levels=self.max_levels,
            rng=rng,
            can_afford=can_afford,
            reduction=reduction,
            report=report,
            shortcuts=self._shortcuts(),
        )
        self._appraise(path)
        return path

    def _appraise(self, path: Path) -> None:
        """Make the last changes to the final density, and note any warnings about it."""
        narrowest, widest = variance_range(path.density)
        if self.family == "gaussian" and widest > _SPREAD_OUT:
            path.advice = (
                "Failure seems to lie in separate regions. One Gaussian covers them poorly and "
                "may lose one, which the interval doesn't show. Use family='gm'."
            )
        if max(self.variance_floor, narrowest) <= _COLLAPSED:
            path.caveat = (
                f"The density has collapsed to a variance of {narrowest:.1g} in one direction. "
                "Under 0.5 the estimate tends to be too low, and its interval too narrow. "
                "Leave variance_floor at 1."
            )

    def final_sample(
        self,
        dimension: int,
        path: Path,
        values: Callable[[Array], Array],
        rng: np.random.Generator,
        affordable: Callable[[int], int] = lambda count: count,
        *,
        report: Callable[[float], None] = lambda pf: None,
    ) -> Final:
        """The final stage alone. `values` is called once, and again for each further batch."""
        least, start = self._final_start(path)
        return sample_on(
            path,
            values,
            rng,
            dimension=dimension,
            least=least,
            most=self.max_samples,
            target_cov=self.target_cov,
            affordable=affordable,
            report=report,
            start=start,
            refinement=self._refinement(),
        )

    def run(self, model: Evaluator, rng: np.random.Generator) -> Outcome:
        return self._run(model, rng)

    def _run(
        self, model: Evaluator, rng: np.random.Generator, reduction: Reduction | None = None
    ) -> Outcome:
        model.stage = "levels"
        path = self.find_density(
            model.dimension,
            model,
            rng,
            lambda count: model.remaining >= _LEVEL_RESERVE * count,
            calls=model.remaining,
            report=model.report,
            reduction=reduction,
        )
        model.stage = "final sample"
        final = self.final_sample(
            model.dimension, path, model, rng, model.affordable, report=model.report
        )
        return conclude(model, path, final)


@dataclass(frozen=True, kw_only=True)
class CrossEntropy(LevelSampler):
    """Move a density towards failure level by level, then sample it afresh.

    Parameters
    ----------
    family
        "gaussian"; "gm", a Gaussian mixture; "vmfm", a von Mises-Fisher mixture of directions,
        for many variables; or "vmfnm", which also fits a Nakagami radius.
    components
        The parts of a mixture (K). None finds their number at each level.
    samples
        Points at each level. None takes 2,000 (6,000 for "vmfm") or 40 per variable, whichever is
        more, or what `max_calls` allows.
    final_samples
        Points in the final estimate (M); with a `target_cov`, the least number.
    target_cov, max_samples
        The final sample grows until it has this coefficient of variation, or this many points.
    elite_fraction
        The share of each level's points that the next density is fitted to (rho).
    variance_floor
        The least variance in any direction; 0 is the textbook method, without the guard.
    radius
        The final radius of "vmfm": "chi" (Song's vMFM-2), or "fixed" at sqrt(d) (vMFM-1), which
        is biased.
    max_levels
        The most levels.

    Raises
    ------
    InputError
        If an option is unknown, is out of its range, or does not apply with the others.

    References
    ----------
    Li, Li and Xiu 2011, section 3.2; Kurtz and Song 2013 and Wang and Song 2016, as Song's notes
    give them; Geyer, Papaioannou and Straub 2019.

    Examples
    --------
    >>> variables = {"R": sr.normal(mean=20, std=3), "S": sr.normal(mean=5, std=4)}
    >>> problem = sr.Problem(variables, "S >= R")  # pf is 0.00135
    >>> result = sr.estimate(problem, sr.CrossEntropy(family="gm", target_cov=0.03), rng=1)
    >>> print(f"{result.pf:.3f}", result.status)
    0.001 ok
    """

    final_samples: int = 4000
    elite_fraction: float = 0.1
    radius: str = "chi"

    def __post_init__(self) -> None:
        super().__post_init__()
        check_count("final_samples", self.final_samples, least=10)
        if self.target_cov is not None and self.final_samples > self.max_samples:
            raise InputError("'max_samples' must be at least 'final_samples'.")
        check_fraction("elite_fraction", self.elite_fraction)
        check_choice("radius", self.radius, ("chi", "fixed"))
        if self.radius == "fixed" and self.family != "vmfm":
            raise InputError("'radius' applies only to family='vmfm'.")

    @property
    def name(self) -> str:
        return "ce" if self.family == "gaussian" else f"ce-{self.family}"

    def _rule(self) -> LevelRule:
        return EliteRule(self.elite_fraction)

    def _default_size(self, dimension: int) -> int:
        # A chi radius leaves uneven weights, so that fewer of the elite points count.
        return max(6000 if self.family == "vmfm" else 2000, 40 * dimension)

    def _final_start(self, path: Path) -> tuple[int, Draw | None]:
        return self.final_samples, None

    def _appraise(self, path: Path) -> None:
        super()._appraise(path)
        if self.radius == "fixed":
            path.density = OnSphere(path.density)
            path.caveat = (
                "A fixed radius estimates the probability on one sphere, which is biased by an "
                "amount that the interval leaves out. radius='chi' has no such bias."
            )
