"""While every run has been safe: when the search goes farther out, and when the loop gives up."""

from surrel._types import Array
from surrel.methods.hybrid.adaptive import settings
from surrel.methods.hybrid.adaptive.event import Event

# A round makes progress if it finds a g under this share of the least so far. After the second
# number of rounds without progress the search goes farther. After the third it does so even if the
# surrogate seems good, and with nowhere left to search, the loop gives up.
_LOWER, _STUCK, _LOST = 0.9, 3, 5
# But while the surrogate has a pf above the first number, it is followed for the second number of
# runs, and the third for each of up to 20 variables. A curved valley takes that many to follow.
_LEAST_LEAD, _LED_RUNS, _LED_PER_VARIABLE, _CURVED = 1e-15, 40, 12, 20


def note_round(event: Event, g: Array, least: float) -> None:
    """An event that shares a round may get only a run or two. Those count as part of a round."""
    part = min(len(g) / settings.LEAST_BATCH, 1)
    event.idle_rounds = 0 if (g < _LOWER * least).any() else event.idle_rounds + part


def widen_search(event: Event) -> bool:
    """If the rounds lead to no failure, move the event's horizon to the next of the radii."""
    stuck = event.idle_rounds >= (_LOST if event.testable else _STUCK)
    if event.view.has_failed or (event.predicts_failure and not stuck):
        return False
    searched = event.searched.horizon
    event.horizon = next((r for r in settings.SEARCH_RADII if r > searched), searched)
    event.searches = True
    return True


def gave_up(event: Event) -> bool:
    """Whether no run has failed, and neither the surrogate nor the search has a lead."""
    log, searched = event.view.log, event.searched.horizon >= settings.SEARCH_RADII[-1]
    patience = _LED_RUNS + _LED_PER_VARIABLE * min(log.dimension, _CURVED) + log.dimension
    led = event.pool.pf > _LEAST_LEAD and log.taught < patience
    return searched and event.idle_rounds >= _LOST and not (led or event.view.has_failed)
