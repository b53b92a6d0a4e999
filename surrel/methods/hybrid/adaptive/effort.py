"""What each stage of the default method has tried so far, so that none repeats itself in vain."""

from dataclasses import dataclass, field


@dataclass
class Learning:
    """The progress of active learning.

    Attributes
    ----------
    fits
        The fits of the surrogate.
    runs
        The runs that the last fit learnt from.
    predicted_well
        Whether the surrogate predicted the latest runs about as well as it claimed to.
    """

    fits: int = 0
    runs: int = 0
    predicted_well: bool = False


@dataclass
class FirstFailure:
    """The search for a first failure.

    Attributes
    ----------
    radius
        How far out probes have looked.
    followed_trend
        Whether there have been runs down the slope of g.
    no_lower
        The batches in a row that found no lower g.
    extra_rounds
        The rounds of probes that were added before giving up.
    """

    radius: float = 0.0
    followed_trend: bool = False
    no_lower: int = 0
    extra_rounds: int = 0


@dataclass
class Probing:
    """The search for further failure regions.

    Attributes
    ----------
    horizon, regions
        How far out the probes have looked, and the regions that were known then.
    sphere
        The radius of the last sphere of probes.
    surprises
        The probes that failed without leading to a new branch, since the response was split.
    """

    horizon: float = 0.0
    regions: int = 0
    sphere: float = 0.0
    surprises: int = 0


@dataclass
class Attempts:
    """One kind of costly search: how often it found nothing, and the runs at its last attempt."""

    in_vain: int = 0
    runs: int = 0


@dataclass
class Explaining:
    """The follow-up of runs that the surrogate did not expect.

    Attributes
    ----------
    followed
        The runs that the surrogate learns from, and that have been followed up as well.
    outlier
        A run whose value was far from its prediction, and that has not been looked into.
    switches, cuts, branches
        The searches for a switch from an outlier, for one from all runs, and for a branch.
    out_of_runs
        Whether `max_calls` has ended a follow-up.
    """

    followed: set[int] = field(default_factory=set)
    outlier: int | None = None
    switches: Attempts = field(default_factory=Attempts)
    cuts: Attempts = field(default_factory=Attempts)
    branches: Attempts = field(default_factory=Attempts)
    out_of_runs: bool = False


@dataclass
class Auditing:
    """The audits so far.

    Attributes
    ----------
    densities_lost
        The final pools that were thrown away, since a few points carried all of their pf.
    """

    count: int = 0
    densities_lost: int = 0


@dataclass
class Effort:
    """The records of all stages.

    Attributes
    ----------
    rare_states
        The rare states of discrete variables that have been run, as (column, normal score).
    tried_old_runs
        Whether runs that may be another model's have been checked.
    cut_short
        Whether `max_calls` has ended a search that was due.
    """

    learning: Learning = field(default_factory=Learning)
    first_failure: FirstFailure = field(default_factory=FirstFailure)
    probing: Probing = field(default_factory=Probing)
    explaining: Explaining = field(default_factory=Explaining)
    auditing: Auditing = field(default_factory=Auditing)
    rare_states: set[tuple[int, float]] = field(default_factory=set)
    tried_old_runs: bool = False
    cut_short: bool = False
