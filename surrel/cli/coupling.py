"""What `check` shows of a model: its input, its outputs, and their response to each variable."""

import math
from typing import Any

import numpy as np

from surrel._summary import brief, text_table
from surrel.cli import session
from surrel.errors import ModelError
from surrel.evaluation.command.model import Command
from surrel.evaluation.command.readers import Finding, Reader
from surrel.evaluation.trial import Trial, moves, trial_run, values_at
from surrel.problem.entries import entry_of, value_at
from surrel.problem.problem import MARGIN, Problem

# What is shown of an input file, so that it fits on a screen.
_MOST_LINES, _LONGEST_LINE = 40, 200
# With more outputs than this, a table of them is too wide for a terminal.
_MOST_COLUMNS = 6
# The entries of a long vector that get a row.
_MOST_ENTRIES = 6


def _shown(rows: list[tuple[str, str]]) -> str:
    """Lines as they are, blanks and all, since a solver may count columns."""
    width = max(len(heading) for heading, _ in rows[:_MOST_LINES]) + 2
    lines = [
        heading.ljust(width) + line[:_LONGEST_LINE] + " ..." * (len(line) > _LONGEST_LINE)
        for heading, line in rows[:_MOST_LINES]
    ]
    more = [f"and {len(rows) - _MOST_LINES:,} more lines"] * (len(rows) > _MOST_LINES)
    return "\n".join(lines + more)


def show_input(problem: Problem) -> None:
    if isinstance(problem.solver, Command):
        rows = problem.solver.preview(values_at(problem))
        print("\nWhat the solver gets, at the medians:", _shown(rows), sep="\n", flush=True)


def _found(reader: Reader, finding: Finding) -> list[tuple[str, str]]:
    one, many = ("match", "matches") if reader.pattern else ("value", "values")
    summary = f"1 {one} in {reader.place}"
    if finding.count > 1:
        taken = reader.take or ("all" if reader.may_be_vector else "last")
        summary = (
            f"{finding.count:,} {many} in {reader.place}, from {finding.low:.6g} to "
            f'{finding.high:.6g}; take = "{taken}"'
        )
    line = f"{'the last: ' * (finding.count > 1)}{finding.line}"
    more = [line] * bool(finding.line) + list(finding.left_out)
    return [(reader.name, summary), *(("", each) for each in more)]


def show_findings(problem: Problem, trial: Trial) -> list[str]:
    """Print what each reader found, and return any warnings on it."""
    if not isinstance(problem.solver, Command):
        return []
    doubts, rows = [], []
    for reader in problem.solver.readers:
        finding = trial.findings[reader.name]
        rows += _found(reader, finding)
        if reader.take is None and not reader.may_be_vector and finding.low < finding.high:
            doubts.append(
                f"'{reader.name}' is the last of {finding.count:,} different values, from "
                f"{finding.low:.6g} to {finding.high:.6g}. If they are a table, give it take = "
                '"max", "min" or "absmax". If the last is meant, say take = "last".'
            )
    print("\nWhat was read:", _shown(rows), sep="\n", flush=True)
    if trial.alarms:
        doubts.append(
            "The solver exited with status 0, but printed:\n"
            + "".join(f"  {line}\n" for line in trial.alarms)
            + "If that means a failed run, give [model] a 'fail_on' pattern that matches it."
        )
    return doubts


def _change(before: Any, after: Any) -> str:
    """By how much an output moved: for a vector, its entry that moved most."""
    old, new = np.ravel(before), np.ravel(after)
    if old.shape != new.shape:
        return f"{old.size:,} to {new.size:,} entries"
    if np.array_equal(old, new, equal_nan=True):
        return "-"
    with np.errstate(all="ignore"):
        step = (new - old)[entry := np.argmax(np.nan_to_num(np.abs(new - old)))]
        share = 100 * step / np.abs(old).max()
    words = f"{share:+.3g}%" if math.isfinite(share) and abs(share) < 999 else f"by {step:+.3g}"
    return words + f" at [{entry}]" * (len(old) > 1)


def _leading(effects: dict[str, float]) -> tuple[list[str], list[str]]:
    """The labels that get a row, and a line for the rest of each long vector."""
    shown, rest = list(effects), []
    for vector in dict.fromkeys(entry[0] for entry in map(entry_of, effects) if entry):
        own = [label for label in effects if (entry_of(label) or "-")[0] == vector]
        if len(own) > _MOST_ENTRIES + 2:
            least = sorted(own, key=lambda label: -effects[label])[_MOST_ENTRIES:]
            shown = [label for label in shown if label not in least]
            rest.append(f"The other {len(least)} entries of {vector} move the margins less.")
    return shown, rest


def _responses(trial: Trial) -> dict[str, Any]:
    outputs = {name: value for name, value in trial.outputs.items() if name != MARGIN}
    return outputs | {"margin" if "g" in outputs else "g": trial.components}


def show_responses(problem: Problem, base: Trial, *, fails: bool) -> list[str]:
    """Move each variable in turn, print which outputs respond, and return any warnings."""
    before, points = _responses(base), moves(problem)
    *outputs, margin = before
    session.say(f"Moving each variable in turn takes {len(points):,} more runs.")
    changes, targets, doubts, alarms = {}, {}, [], dict[str, None]()
    idle: list[str] = []
    effects: dict[str, float] = {}
    read = None if problem.solver is None else problem.solver.inputs
    for name, u in points.items():
        targets[name] = " to ".join(brief(value_at(values_at(problem, x), name)) for x in (None, u))
        try:
            trial = trial_run(problem, u)
        except ModelError as error:
            raise ModelError(f"With '{name}' moved: {error}", error.point) from error.__cause__
        after = _responses(trial)
        alarms |= dict.fromkeys(line for line in trial.alarms if line not in base.alarms)
        changes[name] = row = {key: _change(before[key], after.get(key)) for key in before}
        if row[margin] != "-":
            row[margin] = (
                f"to {trial.g:.4g}" if trial.g != base.g else "same, but another comparison moves"
            )
        with np.errstate(all="ignore"):
            shares = np.abs(np.divide(trial.components, base.components) - 1)
        effects[name] = float(np.nan_to_num(shares).max())
        whole = name if name in problem.space.shapes else (entry_of(name) or (name,))[0]
        if any("entries" in change for change in row.values()):
            doubts.append(f"A vector changes its length with '{name}', which stops an analysis.")
        if outputs and read and whole in read and all(row[key] == "-" for key in outputs):
            idle.append(name)
        elif row[margin] == "-" and whole == name and fails:
            doubts.append(f"The limit state does not respond to '{name}' near the medians.")
    shown, rest = _leading(effects)
    if len(outputs) <= _MOST_COLUMNS:
        header = ["variable", "moved from", *before]
        body = [[name, targets[name][:40], *changes[name].values()] for name in shown]
    else:
        header = ["variable", "moved from", "outputs that respond"]
        body = [
            [x, targets[x][:40], ", ".join(key for key in outputs if changes[x][key] != "-") or "-"]
            for x in shown
        ]
    print("\nEach variable moved in turn:", text_table(header, body), *rest, sep="\n", flush=True)
    if idle:
        doubts.append(
            f"No output responds to {', '.join(idle)}, which the model is given. Is a placeholder "
            "in a comment, or rounded away by its format? Or does it matter only nearer failure?"
        )
    for key in outputs:
        if all(row[key] == "-" for row in changes.values()):
            doubts.append(f"'{key}' responds to no variable. Is it read from the right place?")
    return doubts + [f"In one of these runs the solver printed: {line}" for line in alarms][:5]
