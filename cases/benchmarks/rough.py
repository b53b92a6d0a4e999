"""The default method on rough models, real solvers, many members and many variables.

The parts `sram`, `arrays` and `frame` need ngspice or the extra `opensees`.
"""

import numpy as np
from scipy import special

import surrel as sr
from cases.problems import spoiled, systems
from cases.shared.measure import box, measure, repeat, seeds, study
from cases.shared.parts import run_parts
from cases.shared.repeats import Rows
from surrel import catalog
from surrel.catalog import Entry

SEEDS = 10


def kinds(quick: bool) -> Rows:
    """A smooth model in 8 variables, spoiled in each way. Every seed has a frame of its own."""
    return [
        {"problem": name}
        | measure(
            (spoiled.standard(name, seed), seed) for seed in seeds(1 if quick else SEEDS, row)
        )
        for row, name in enumerate(spoiled.KINDS)
    ]


def drawn(quick: bool) -> Rows:
    """New members of each kind: other sizes, distributions, curvatures and response shapes."""
    return [
        {"problem": name}
        | measure((spoiled.drawn(name, seed), seed) for seed in seeds(1 if quick else 4, row))
        for row, name in enumerate(spoiled.KINDS)
    ]


def _study(path: str, pf: float, **constants: float) -> Entry:
    """The references are by importance sampling on the solver, with a CoV of 1.5 to 3.7%."""
    problem = study(path, **constants)
    return Entry(path, lambda: problem, pf, "importance sampling")


def _rows(cases: dict[str, tuple[Entry, int]], quick: bool, **settings: int) -> Rows:
    """From each name's entry and seeds."""
    return [
        {"problem": name, "d": entry.problem.dimension, "pf": entry.pf}
        | repeat(entry, 1 if quick else count, row, **settings)
        for row, (name, (entry, count)) in enumerate(cases.items())
    ]


def slow_cell() -> Entry:
    return _study("examples/memory-cell/study.toml", 3.87e-8, limit=250e-12)


def sram(quick: bool) -> Rows:
    """A memory cell's write time in ngspice."""
    cases = {
        "SRAM cell, 175 ps": (_study("examples/memory-cell/study.toml", 4.39e-6), SEEDS),
        "SRAM cell, 250 ps": (slow_cell(), SEEDS),
    }
    return _rows(cases, quick)


def frame(quick: bool) -> Rows:
    """A pushover in OpenSees that diverges at collapse."""
    entry = _study("benchmarks/studies/collapse/study.toml", 2.03e-6)
    return _rows({"OpenSees frame": (entry, SEEDS)}, quick)


def arrays(quick: bool) -> Rows:
    """Several memory cells in one circuit."""
    folder = "benchmarks/studies/arrays"
    cases = {
        "Six cells, six outputs": (_study(f"{folder}/apart36.toml", 2.63e-5), 4),
        "Worst of four cells": (_study(f"{folder}/max24.toml", 1.76e-5), SEEDS),
    }
    return _rows(cases, quick, max_calls=3000)


def members(quick: bool) -> Rows:
    """Many members, returned as a vector or as their maximum."""
    cases = {
        "Ten members, as a vector": (systems.members(as_vector=True), SEEDS),
        "Ten members, as their maximum": (systems.members(as_vector=False), 20),
    }
    meshes = ((systems.mesh(seed), seed) for seed in seeds(1 if quick else SEEDS))
    mesh = {"problem": "10,000 stresses", "d": 10, "pf": None} | measure(meshes)
    return [mesh, *_rows(cases, quick)]


def variables(quick: bool) -> Rows:
    """The smooth model in many variables, with no gradient."""
    sizes = {30: 5, 40: SEEDS, 100: SEEDS, 300: 6, 1000: 4}
    return [
        {"problem": "Smooth", "d": d, "pf": spoiled.standard_pf("smooth")}
        | measure(
            (spoiled.standard("smooth", seed, d, falling=True), seed)
            for seed in seeds(1 if quick else count, d + 2)
        )
        for d, count in list(sizes.items())[: 2 if quick else None]
    ]


def published(quick: bool) -> Rows:
    """Problems on which active-learning methods are usually compared, as black boxes."""
    names = ("truss", "frame-21", "lognormal-sum-100", "rastrigin")
    cases = {name: (box(catalog.get(name)), SEEDS) for name in names}
    return _rows(cases, quick)


def switches(quick: bool) -> Rows:
    """An accidental load with a small chance, which no slope leads to."""
    counts = {"formula": 34, "box": 34, "discrete": 17}
    return [
        {"form": form, "chance": chance}
        | repeat(systems.accident(chance, form), 1 if quick else count, row)
        for form, count in counts.items()
        for row, chance in enumerate((1e-3, 1e-4, 1e-5))
    ]


def narrow(quick: bool) -> Rows:
    """A ridge or a groove that only a large audit can meet."""
    return [
        {"height": height, "w": width, "audit_samples": size}
        | repeat(
            systems.narrow(height, width),
            2 if quick else 40,
            0,
            sr.AdaptiveHybrid(audit_samples=size),
        )
        for height, width in ((-1, 0.02), (2, 0.05))
        for size in (16, 2000)
    ]


def kept_audits(quick: bool) -> Rows:
    """The bias that is left by keeping only the audits that agree with a fixed surrogate."""

    def g(u: np.ndarray) -> np.ndarray:
        return np.where((u[:, 0] > 3.15) & (np.abs(u[:, 1] - 0.7) < 0.05), 1.0, 3 - u[:, 0])

    hole = special.ndtr(-3.15) * (special.ndtr(0.75) - special.ndtr(0.65))
    problem = sr.Problem({"u": sr.normal(mean=0, std=1, size=2)}, g, vectorized=True)
    entry = Entry("hole", lambda: problem, special.ndtr(-3) - hole, "closed form")
    found = repeat(entry, 3 if quick else 300, 0, sr.Hybrid("3 - u[0]"))
    return [{"surrogate_error": hole / entry.pf} | found]


def budgets(quick: bool) -> Rows:
    """How often an interval is given under a short budget, and how often it then holds."""
    rows = []
    for row, most in enumerate((30, 60, 120, 250, 500)):
        names = list(spoiled.KINDS)[: 2 if quick else None] * (2 if most <= 120 else 1)
        jobs = (
            (spoiled.standard(name, seed), seed)
            for name, seed in zip(names, seeds(len(names), 20 + row), strict=True)
        )
        rows.append({"max_calls": most} | measure(jobs, max_calls=most))
    return rows


if __name__ == "__main__":
    parts = (
        kinds,
        drawn,
        sram,
        frame,
        arrays,
        members,
        variables,
        published,
        switches,
        narrow,
        kept_audits,
        budgets,
    )
    run_parts("rough", __doc__, parts, lambda: None, slow=("arrays",))
