"""Run each example of the gallery with the seed 1, and draw its picture.

It needs CalculiX, ngspice, and the extras `opensees` and `grid`. Names choose some of the examples.
"""

import sys

import surrel as sr
from cases.shared.common import FIGURES
from cases.shared.measure import study
from surrel.report.style import figure

# Each takes the problem and the result.
PLOTS = {
    "steel-frame": sr.plots.importance,
    "earthquake": lambda _, result, ax: sr.plots.history(result, ax),
    "memory-cell": sr.plots.samples,
    "op-amp": sr.plots.importance,
    "power-grid": sr.plots.importance,
    "wind-load": sr.plots.samples,
    "existing-structure": lambda _, result, ax: sr.plots.life(result, ax),
    "cantilever": sr.plots.samples,
}

if __name__ == "__main__":
    (FIGURES / "gallery").mkdir(exist_ok=True)
    for name in sys.argv[1:] or PLOTS:
        problem = study(f"examples/{name}/study.toml")
        result = sr.estimate(problem, rng=1, store=False, max_calls=300)
        print(name, repr(result), [member.name for member in result.members])
        with figure(FIGURES / "gallery" / f"{name}.png", size=(5.5, 3.6)) as ax:
            PLOTS[name](problem, result, ax=ax)
