"""Improved cross entropy: levels of a smooth indicator, so that every point counts in a fit."""

from dataclasses import dataclass
from typing import ClassVar

from surrel._checks import check_choice, check_positive
from surrel.methods.cross_entropy import LevelSampler
from surrel.sampling.cross_entropy.final import FixedBatches, Refinement, growing_batches
from surrel.sampling.cross_entropy.levels import Draw, LevelRule, Path
from surrel.sampling.cross_entropy.smooth import INDICATORS, GuardedSmoothRule, SmoothRule


@dataclass(frozen=True, kw_only=True)
class ImprovedCrossEntropy(LevelSampler):
    """Narrow a smooth indicator of failure level by level; the last level gives the estimate.

    Parameters
    ----------
    family
        "gaussian"; "gm", a Gaussian mixture; or "vmfnm", a von Mises-Fisher-Nakagami mixture.
    indicator
        "logistic", (1 + tanh(-g/s)) / 2, or "normal", Phi(-g/s).
    weight_cov
        The coefficient of variation of the weights at each level (delta). A smaller value gives
        more levels.
    samples
        Points at each level. None takes 1,000, or 25 per variable, or what `max_calls` allows.
    target_cov, max_samples
        The final sample grows until it has this coefficient of variation, or this many points.
        With `target_cov=None`, the last level's sample gives the estimate.
    variance_floor
        The guard: half of the density has no variance under this, and the other half is as narrow
        as the fit says. 0 turns the guard off, and leaves the paper's single Gaussian.
    rules
        "paper" chooses each width by eq. 15 alone, and refines by Algorithm 2. "surrel" adds rules
        for levels that would make no progress, and refines in fewer, larger batches.
    components, max_levels
        As for `CrossEntropy`.

    Raises
    ------
    InputError
        If an option is unknown, is out of its range, or does not apply with the others.

    References
    ----------
    Papaioannou, Geyer and Straub 2019, as section 2.4 of Uribe et al. gives it.

    Examples
    --------
    >>> variables = {"R": sr.normal(mean=20, std=3), "S": sr.normal(mean=5, std=4)}
    >>> problem = sr.Problem(variables, "S >= R")  # pf is 0.00135
    >>> result = sr.estimate(problem, sr.ImprovedCrossEntropy(target_cov=0.03), rng=1)
    >>> print(f"{result.pf:.3f}", result.status)
    0.001 ok
    """

    indicator: str = "logistic"
    weight_cov: float = 1.5
    target_cov: float | None = 0.05
    rules: str = "surrel"

    _families: ClassVar[tuple[str, ...]] = ("gaussian", "gm", "vmfnm")
    _narrow_share: ClassVar[float] = 0.5

    def __post_init__(self) -> None:
        super().__post_init__()
        check_choice("indicator", self.indicator, INDICATORS)
        check_positive("weight_cov", self.weight_cov)
        check_choice("rules", self.rules, ("surrel", "paper"))

    @property
    def name(self) -> str:
        return "ice" if self.family == "gaussian" else f"ice-{self.family}"

    def _rule(self) -> LevelRule:
        kind = SmoothRule if self.rules == "paper" else GuardedSmoothRule
        return kind(INDICATORS[self.indicator], self.weight_cov)

    def _refinement(self) -> Refinement:
        return FixedBatches() if self.rules == "paper" else growing_batches

    def _shortcuts(self) -> bool:
        return self.rules != "paper"

    def _default_size(self, dimension: int) -> int:
        return max(1000, 25 * dimension)

    def _final_start(self, path: Path) -> tuple[int, Draw | None]:
        return path.samples, path.last_sample
