"""The default method's one loop. docs/default-method.md has it in a box, with the same steps."""

from collections.abc import Callable, Sequence

import numpy as np

from surrel.methods.hybrid.adaptive import first_failure, hollows, search, settings
from surrel.methods.hybrid.adaptive.budget import READY, Budget, OutOfRuns
from surrel.methods.hybrid.adaptive.event import Event
from surrel.methods.hybrid.adaptive.run_log import RunLog
from surrel.methods.hybrid.adaptive.surprises import Surprises
from surrel.methods.hybrid.adaptive.surrogate import Surrogate
from surrel.methods.hybrid.fallback import usual_calls


def guides_sampling(log: RunLog) -> bool:
    """Whether the sampling of the true model could start from the surrogate's density."""
    return log.basis is None and bool(log.failures.any()) and log.dimension <= settings.MOST_GUIDED


def sampling_calls(event: Event) -> int:
    """About what the event would cost with no surrogate."""
    return usual_calls(event.view.model, event.target_cov, guided=guides_sampling(event.view.log))


class Loop:
    """Runs, surrogate and budget, shared by any number of events.

    Attributes
    ----------
    after_round
        Is called whenever the events have a new answer.
    cut_short
        Whether `max_calls` has ended a follow-up.
    running
        Whether this is a copy, for a look at the answer while the analysis goes on.
    """

    def __init__(self, surrogate: Surrogate, batch: int, rng: np.random.Generator) -> None:
        self.surrogate, self.log, self.rng = surrogate, surrogate.log, rng
        self.budget = Budget(self.log, batch)
        self.surprises = Surprises(self.budget, rng)
        self.after_round: Callable[[], None] = lambda: None
        self.cut_short = self.running = False

    def run(self, events: Sequence[Event]) -> None:
        while self.step(events):
            pass

    def step(self, events: Sequence[Event]) -> bool:
        """One turn of the loop. False says that there are no more runs to make.

        To save time, an event that is on target waits. It is assessed again before the end.
        """
        open_ = [event for event in events if not event.waits] or list(events)
        self.assess(open_)
        self.after_round()
        if (more := self.advance(events)) or len(open_) == len(events):
            return more
        self.assess([event for event in events if event not in open_])
        return self.advance(events)

    def assess(self, events: Sequence[Event]) -> None:
        """Steps 1 to 3: train the surrogate, steer each event's density, and weigh its rounds."""
        self.surrogate.fit()
        for event in events:
            event.assess(self.rng)
        for event in events:
            event.weigh()

    def advance(self, events: Sequence[Event], scouts: Sequence[Event] = ()) -> bool:
        """Steps 4 to 6: the first of them that has runs to make.

        Any `scouts` take steps 4 and 5 in place of the events.
        """
        scouts = scouts or events
        try:
            return self.budget.left > 0 and (
                self._follow_up(scouts) or self._search(scouts) or self._round(events, scouts)
            )
        except OutOfRuns:
            self.cut_short = True
            return True

    def _follow_up(self, events: Sequence[Event]) -> bool:
        surprises = self.surprises
        return any(map(surprises.failure_point, events)) or any(map(surprises.step, events))

    def lacks_search(self, event: Event) -> bool:
        """Whether the event's searches have not yet shown all that a result needs to be ok."""
        return search.due(event, 0, self.surprises.count)

    def _search_due(self, event: Event) -> bool:
        due = search.due(event, event.view.made, self.surprises.count)
        return event.searches and (due or (event.on_target and search.has_new_leads(event)))

    def _search(self, events: Sequence[Event]) -> bool:
        last_chance = self.budget.last_chance(sum(map(self._search_due, events)))
        for event in events:
            known = event.borne_out or event.horizon > settings.SEARCH_RADII[-1]
            # The last calls go to the search only if there is an estimate for it to bound.
            ready = event.cov < READY or (bool(event.estimate) if last_chance else known)
            # A search would only meet again the failure points that still wait for a follow-up.
            ready = ready and self._search_due(event) and not self.surprises.waiting(event)
            if (first_failure.widen_search(event) or ready) and self._search_due(event):
                rows = search.search(event, self.budget, self.surprises.count, self.rng)
                self.surprises.value(event, rows)
                if len(rows):
                    return True
        searched = (event for event in events if event.searched.horizon)
        return any(hollows.follow(event, self.budget, self.rng) for event in searched)

    def hopeless(self, event: Event) -> bool:
        """Whether the surrogate has had its chance, and sampling the true model is cheaper.

        Only rounds give it that chance. In many variables, slopes alone can nearly fill it.
        """
        stages = self.log.model.calls_by_stage
        if stages.get("learning", 0) + stages.get("audit", 0) < settings.MOST_RUNS:
            return False
        sampling = sampling_calls(event)
        if not self.surrogate.full or event.on_target or self.budget.left < sampling:
            return False
        return event.need > sampling + max(event.least_tests - event.tally.tests, 0)

    def _is_done(self, event: Event) -> bool:
        return event.on_target or first_failure.gave_up(event) or self.hopeless(event)

    def _round(self, events: Sequence[Event], scouts: Sequence[Event]) -> bool:
        """Draw runs with known probabilities. They test the surrogate, and then they train it."""
        log, searches = self.log, sum(map(self._search_due, scouts))
        if not (events := [event for event in events if not self._is_done(event)]):
            return False
        counts = self.budget.shares(events, searches)
        draws = [(e, *e.draw(n, self.rng)) for e, n in zip(events, counts, strict=True) if n]
        requests = [(event, event.pool.points[picks]) for event, picks, _ in draws]
        testable = [event.testable for event, _ in requests]
        # Until a failure is known or firmly predicted, the draws may lie as far out as probes.
        far = not any(testable) and not any(event.view.has_failed for event, _ in requests)
        least = np.nanmin(np.append(log.g[log.teaches], np.inf))
        made = self.budget.run(
            requests, "audit" if np.mean(testable) > 0.5 else "learning", far=far
        )
        scores = np.concatenate([event.pool.belief.score[picks] for event, picks, _ in draws])
        found = [e.view.margins_at(u, own) for (e, u), own in zip(requests, made, strict=True)]
        g, rows = np.concatenate(found), np.concatenate(made)
        # A surprise waits for its follow-up, or the surrogate would explain it by a mere spike.
        log.teaches[rows] = ~((g <= 0) & (log.g[rows] <= 0) & (scores > settings.SURPRISE))
        if not far:
            self.surrogate.calibrate(scores[~np.isnan(g)], g[~np.isnan(g)] <= 0)
        for (event, _, drawn), own in zip(draws, found, strict=True):
            event.add(drawn, own)
            first_failure.note_round(event, own, least)
        return True
