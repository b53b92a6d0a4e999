"""What a method is: options, and a `run` that turns a counted model into an outcome."""

import dataclasses
from abc import ABC, abstractmethod
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any, ClassVar, Self

import numpy as np

from surrel._checks import check_keys
from surrel._life import Life, Prior, Updated
from surrel._types import Array
from surrel.evaluation.evaluator import Evaluator
from surrel.result import Sample, Status
from surrel.sampling.intervals import Estimate


@dataclass(frozen=True)
class Outcome:
    """A method's findings, in standard normal space. `estimate` turns them into a `Result`.

    `regions` holds each failure region's share of pf and its most likely point. `on_failed_runs` is
    the probability that rests on runs with no answer. NaN says that the method can't tell, and None
    leaves it to be read from `sample`. `modes` has an estimate, or None, for each comparison of the
    condition, and `region_modes` the numbers of those that fail in each region. `members` has the
    estimates for entries of vector outputs, and `region_members` the one that fails in each region.
    `life`, `prior` and `updated` are those of the result.
    """

    estimate: Estimate
    status: Status
    details: Mapping[str, Any] = field(default_factory=dict)
    sample: Sample | None = None
    regions: Sequence[tuple[float, Array]] = ()
    on_failed_runs: float | None = None
    modes: Sequence[Estimate | None] = ()
    region_modes: Sequence[Sequence[int]] = ()
    members: Mapping[str, Estimate] = field(default_factory=dict)
    region_members: Sequence[str | None] = ()
    life: Life | None = None
    prior: Prior | None = None
    updated: Mapping[str, Updated] = field(default_factory=dict)


@dataclass(frozen=True)
class Method(ABC):
    """A frozen set of options. A subclass checks them in `__post_init__`."""

    # Whether `run` copes with the NaN that `on_error = "skip"` gives for a run with no answer.
    can_skip: ClassVar[bool] = False

    def __new__(cls, *args: Any, **options: Any) -> Self:
        known = [item.name for item in dataclasses.fields(cls) if item.init]
        check_keys(options, known, cls.__name__, "option")
        return super().__new__(cls)

    @property
    @abstractmethod
    def name(self) -> str:
        """The name that selects this method."""

    @abstractmethod
    def run(self, model: Evaluator, rng: np.random.Generator) -> Outcome:
        """Estimate pf, within `model.remaining` calls. Doubts go to `model.warn`."""

    def options(self) -> dict[str, Any]:
        return {item.name: getattr(self, item.name) for item in dataclasses.fields(self)}
