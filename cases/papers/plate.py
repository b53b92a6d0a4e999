"""The plate with a hole of Uribe et al.: the model's checks, Table 1, and Figures 10 and 11."""

import math
import time
from collections.abc import Callable
from functools import cache
from typing import Any

import numpy as np

import surrel as sr
from cases.shared.common import FIGURES, load, over_seeds, show
from cases.shared.parts import run_parts
from surrel.catalog import plate
from surrel.catalog.plate_mesh import RADIUS, SIDE
from surrel.catalog.plate_solver import POISSON
from surrel.problem.fields import Field
from surrel.report.style import MARKERS, figure

# Table 1, by samples a level: calls, gradient calls, pf, CoV.
PAPER = {
    100: (2396, 675, 3.57e-6, 0.050),
    250: (2416, 1612, 3.60e-6, 0.046),
    500: (3685, 3037, 3.62e-6, 0.043),
}
PAPER_SUBSET = (16_200, 0, 3.75e-6, 0.215)
RUNS = 20
TERMS = (25, 100, 500)

problem = cache(plate.problem)


def hooke(strain: Any) -> Any:
    """The plane stress tensor for a unit modulus."""
    from skfem.helpers import eye, trace

    return (strain + POISSON / (1 - POISSON) * eye(trace(strain), 2)) / (1 + POISSON)


def plain_system(solver: plate.Plate, moduli: Any, rim: Any = None) -> Any:
    """scikit-fem's own assembly. With `rim`, the outer edge is held at those displacements."""
    import skfem
    from skfem.helpers import ddot, sym_grad

    form = skfem.BilinearForm(lambda u, v, w: w.E * ddot(hooke(sym_grad(u)), sym_grad(v)))
    stiffness = form.assemble(solver.basis, E=moduli.reshape(-1, 4))
    if rim is None:
        held = solver.basis.get_dofs(lambda x: np.isclose(x[0], 0))
        return skfem.condense(stiffness, solver.forces, D=held)
    held = solver.basis.get_dofs(lambda x: np.isclose(np.abs(x - SIDE / 2).max(axis=0), SIDE / 2))
    return skfem.condense(stiffness, np.zeros(len(rim)), x=rim, D=held)


def plain_stress(solver: plate.Plate, moduli: Any, rim: Any = None) -> float:
    """The stress concentration by the plain route: assembly, and a default `splu`."""
    from scipy.sparse.linalg import splu
    from skfem.helpers import sym_grad

    matrix, forces, moved, free = plain_system(solver, moduli, rim)
    moved[free] = splu(matrix.tocsc()).solve(forces)
    stress = hooke(sym_grad(solver.basis.interpolate(moved))).reshape(2, 2, -1)
    return float(moduli[solver.control] * np.linalg.eigvalsh(stress[:, :, solver.control])[-1])


def kirsch(solver: plate.Plate) -> float:
    """The concentration when the outer edge moves as in an infinite plate. The exact one is 3."""
    x, y = solver.basis.doflocs - SIDE / 2
    z, kappa = x + 1j * y, (3 - POISSON) / (1 + POISSON)
    # Muskhelishvili's potentials for a unit pull along x.
    phi, slope = (z + 2 * RADIUS**2 / z) / 4, (1 - 2 * RADIUS**2 / z**2) / 4
    psi = -(z + RADIUS**2 / z - RADIUS**4 / z**3) / 2
    moved = (1 + POISSON) * (kappa * phi - z * slope.conj() - psi.conj())
    rim = moved.imag.copy()
    along_x = solver.basis.split_indices()[0]
    rim[along_x] = moved.real[along_x]
    return plain_stress(solver, np.ones(len(solver.points)), rim)


def _milliseconds(job: Callable[[], Any], repeats: int) -> float:
    times = []
    for _ in range(repeats):
        start = time.process_time()
        job()
        times.append(time.process_time() - start)
    return 1e3 * float(np.median(times))


def speed(quick: bool) -> dict[str, float]:
    from scipy.sparse.linalg import splu

    runs = 2 if quick else RUNS
    solver = plate.Plate()
    moduli = np.random.default_rng(0).lognormal(12.2, 0.15, len(solver.points))
    matrix = plain_system(solver, moduli)[0].tocsc()
    times = {
        "solve": _milliseconds(lambda: solver.stress(60.0, moduli), 20 * runs),
        "solve and adjoint": _milliseconds(lambda: solver.slopes(60.0, moduli), 20 * runs),
        "assembly and splu": _milliseconds(lambda: plain_stress(solver, moduli), 2 * runs),
        "splu alone": _milliseconds(lambda: splu(matrix), 2 * runs),
    }
    show("One solve", ["Route", "ms"], list(times.items()))
    return times


def adjoint(quick: bool) -> dict[str, float]:
    runs = 2 if quick else RUNS
    errors = dict(sr.check_gradient(problem(), points=runs).errors)
    show("Adjoint against central differences", ["Variable", "Error"], list(errors.items()))
    return errors


def refinement(quick: bool) -> list[list[float]]:
    """The stress concentration under a constant modulus, as the Gauss point nears the edge."""
    runs = 2 if quick else RUNS
    rows = []
    for scale in (1, 2, 3, 4)[:runs]:
        mesh = (32 * scale, 9 * scale, 0.0097 / scale**3)
        solver = plate.Plate(*mesh)
        gap = np.linalg.norm(solver.points[solver.control] - SIDE / 2) - RADIUS
        clamped = solver.stress(1.0, np.ones(len(solver.points)))
        rows.append([*mesh, 1e3 * gap, clamped, kirsch(solver)])
    header = ["Sectors", "Rings", "First ring, m", "From the edge, mm", "Clamped", "Kirsch's"]
    show("Stress concentration", header, rows)
    return rows


def references(quick: bool) -> dict[str, Any]:
    """pf with the pull integrated out: on the default mesh, by terms, and by first ring."""
    runs = 2 if quick else RUNS
    found = {"default": plate.reference(problem(), pairs=280 * runs, rng=100)}
    field = problem().variables["E"]
    for terms in TERMS:
        fewer = Field(field.marginal, field.points, field.modes[:, :terms], field.shares[:terms])
        truncated = sr.Problem(problem().variables | {"E": fewer}, problem().limit_state)
        found[f"{terms} terms"] = plate.reference(truncated, pairs=16 * runs, rng=terms)
    for first_ring in (0.005, 0.012):
        other = plate.problem(first_ring=first_ring)
        found[f"first ring {1e3 * first_ring:g} mm"] = plate.reference(other, pairs=8 * runs)
    show("References", ["Plate", "pf", "CoV"], [[name, *pair] for name, pair in found.items()])
    return found


def _repeated(method: Any, runs: int, first_seed: int) -> dict[str, Any]:
    reference = next(plate.entries()).pf
    results = [sr.estimate(problem(), method, rng=first_seed + run) for run in range(runs)]
    return over_seeds(results, reference) | {
        "pf": [result.pf for result in results],
        "mean_gradient_calls": np.mean([result.gradient_calls for result in results]),
        "ranks": [result.details.get("ranks") for result in results],
    }


def _show_table(title: str, found: dict[str, Any], paper: list[Any]) -> None:
    keys = ("runs", "mean_calls", "mean_gradient_calls", "mean", "claimed_cov", "cov", "coverage")
    rows = []
    for (name, row), printed in zip(found.items(), paper, strict=True):
        errors = row["bias"] / (row["cov"] / math.sqrt(row["runs"]))
        rows.append([name, *(row[key] for key in keys), errors, printed])
    show(title, ["N", *keys, "standard errors off", "paper"], rows)


def icered(quick: bool) -> dict[str, Any]:
    runs = 2 if quick else RUNS
    methods = {str(size): sr.ICEred(samples=size, gradient_samples=size) for size in PAPER}
    methods["defaults"] = sr.ICEred()
    found = {
        name: _repeated(method, runs, 1000 * row)
        for row, (name, method) in enumerate(methods.items(), 1)
    }
    _show_table("Table 1: iCEred", found, [*PAPER.values(), ""])
    return found


def subset(quick: bool) -> dict[str, Any]:
    """A run takes as long as six of iCEred, so there are fewer."""
    runs = 2 if quick else RUNS
    found = {"3000": _repeated(sr.SubsetSimulation(samples=3000), max(runs // 4, 2), 9000)}
    _show_table("Table 1: subset simulation", found, [PAPER_SUBSET])
    return found


def draw() -> None:
    data = load("plate")
    with figure(FIGURES / "plate_ranks.png", 1, 3, size=(9, 3), sharex=True, sharey=True) as axes:
        for ax, size in zip(axes, PAPER, strict=True):
            runs = data["icered"][str(size)]["ranks"]
            # Ranks are whole numbers, so the runs are set a little apart.
            for ranks, lift in zip(runs, np.linspace(-0.2, 0.2, len(runs)), strict=True):
                ax.plot(np.arange(len(ranks)) + 1, np.add(ranks, lift), color="C0", alpha=0.5)
                ax.plot(len(ranks), ranks[-1] + lift, "*", color="C1", markersize=9)
            ax.set(title=f"N = {size}", xlabel="Level")
            ax.locator_params(integer=True)
        axes[0].set_ylabel("Rank of the subspace")
    with figure(FIGURES / "plate_terms.png") as ax:
        pf, cov = np.array(
            [data["references"][key] for key in (*(f"{k} terms" for k in TERMS), "default")]
        ).T
        ax.errorbar([*TERMS, 868], pf, 2 * pf * cov, marker=MARKERS[0], label="Reference")
        sampled = {"iCEred": data["icered"]["500"], "Subset simulation": data["subset"]["3000"]}
        for index, (name, row) in enumerate(sampled.items(), 1):
            spread = row["mean"] * row["claimed_cov"]
            label = f"{name}, 868 terms (set aside): mean, and one run's deviation"
            ax.errorbar(868 + 25 * index, row["mean"], spread, fmt=MARKERS[index], label=label)
        ax.set(xlabel="Karhunen-Loeve terms", ylabel="Failure probability", ylim=(0, None))
        ax.legend(loc="lower right")
    with figure(FIGURES / "plate_refinement.png", size=(5.5, 3.4)) as ax:
        gap, clamped, infinite = np.array(data["refinement"]).T[3:]
        ax.semilogx(gap, clamped, marker=MARKERS[0], label="The clamped plate")
        ax.semilogx(gap, infinite, marker=MARKERS[1], label="Outer edge moved as by Kirsch")
        ax.axhline(3, color="0.4", ls="--", label="Kirsch's exact value at the hole's edge")
        ax.set(xlabel="The Gauss point's distance from the hole, mm", ylabel="Stress concentration")
        ax.legend()


if __name__ == "__main__":
    parts = (speed, adjoint, refinement, references, icered, subset)
    run_parts("plate", __doc__, parts, draw, slow=("icered", "subset"))
