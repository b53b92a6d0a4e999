"""The default method's loop.

After the design, the loop refits the surrogate and then offers a turn to each stage in order. A
stage runs the true model if it has a reason to, and says whether it did. When none has, the
surrogate is audited. An audit that contradicts it is learnt from, and the loop goes on.
"""

from collections.abc import Callable

from surrel.methods.hybrid.adaptive import explaining
from surrel.methods.hybrid.adaptive.active_learning import learn
from surrel.methods.hybrid.adaptive.auditing import Verdict, audit
from surrel.methods.hybrid.adaptive.first_failure import first_failure
from surrel.methods.hybrid.adaptive.inheritance import try_old_runs
from surrel.methods.hybrid.adaptive.initial_design import design, visit_rare_states
from surrel.methods.hybrid.adaptive.probing import probe
from surrel.methods.hybrid.adaptive.state import State


def learn_and_audit(state: State) -> Verdict | None:
    """The last audit, or None if no failure was found or predicted."""
    design(state)
    while True:
        explore(state)
        if not state.worth_an_audit:
            return None
        verdict = audit(state)
        # The surrogate has learnt from the audit, and may no longer explain an earlier failure.
        if verdict is not None and (verdict.audit is None or not explaining.follow_up(state)):
            return verdict


def explore(state: State) -> None:
    """Go through the stages, with a new fit after each turn, until none has a reason to run."""
    stages: tuple[Callable[[State], bool], ...] = (
        try_old_runs,
        explaining.find_switch,
        explaining.cut_across,
        explaining.split_branches,
        learn,
        visit_rare_states,
        explaining.follow_up,
        first_failure,
        probe,
    )
    state.assess()
    while any(stage(state) for stage in stages):
        state.assess()
