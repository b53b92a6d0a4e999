"""Tables 5.1 to 5.10 of Li, Li and Xiu (2011): the unaudited hybrid against plain CE.

Both draw the same random numbers, so the error is the correction's alone (eq. 5.1). The hybrid
runs with the paper's stopping rules, and with surrel's. A full run takes the median over five seeds
at the paper's sample sizes. A quick one takes one seed, and a tenth of the samples at 1e-12.
"""

import statistics
from typing import Any

import surrel as sr
from cases.shared import common
from surrel import catalog
from surrel.report.style import MARKERS, figure

SEEDS = range(101, 106)
ELITE_FRACTION = 0.02

# table: (problem, samples a level, {order: the paper's (pf, error in %, calls)}). The final
# sample is twice a level's. The paper prints the last error of Table 5.2 as "<0.05%".
TABLES: dict[str, tuple[str, int, dict[int, tuple[float, float, int]]]] = {
    "5.1": ("ode-100", 5_000, {
        2: (2.04952e-6, 0.54, 12_200), 3: (2.05621e-6, 0.21, 12_200), 4: (2.02532e-6, 1.71, 5500),
        5: (2.09455e-6, 1.65, 2300), 7: (2.05687e-6, 0.18, 600), 9: (2.06962e-6, 0.44, 500),
        11: (2.06059e-6, 0, 500),
    }),
    "5.2": ("ode-400", 50_000, {
        2: (1.04337e-9, 0.18, 114_000), 3: (1.04297e-9, 0.14, 111_500),
        4: (1.04477e-9, 0.31, 84_800), 5: (1.05121e-9, 0.93, 66_900),
        7: (1.03488e-9, 0.63, 15_200), 9: (1.04507e-9, 0.34, 2700), 11: (1.04088e-9, 0.05, 600),
    }),
    "5.3": ("ode-1000", 500_000, {
        4: (0.913832e-12, 62.8, 1_081_900), 5: (1.10337e-12, 55.0, 960_800),
        7: (2.46308e-12, 0.35, 287_600), 9: (2.46734e-12, 0.52, 60_600),
        11: (2.45654e-12, 0.08, 9100), 13: (2.45351e-12, 0.043, 1400),
        15: (2.45462e-12, 0.002, 600),
    }),
    "5.4": ("lognormal-sum-0", 5_000, {
        1: (1.7115e-6, 15.5, 5200), 2: (2.0752e-6, 2.48, 1700), 3: (2.0250e-6, 0, 600),
        4: (2.0250e-6, 0, 400),
    }),
    "5.5": ("lognormal-sum-80", 50_000, {
        1: (1.95476e-9, 57.33, 59_000), 2: (4.2667e-9, 6.86, 18_500), 3: (4.5550e-9, 0.57, 600),
        4: (4.57994e-9, 0.02, 1300), 5: (4.58122e-9, 0.03, 500), 6: (4.58108e-9, 0, 500),
    }),
    "5.6": ("lognormal-sum-160", 500_000, {
        2: (5.57878e-12, 12.0, 345_800), 3: (6.20678e-12, 2.09, 67_300),
        4: (6.31494e-12, 0.38, 11_900), 5: (6.33602e-12, 0.05, 2400), 6: (6.33919e-12, 0, 800),
        7: (6.33919e-12, 0, 500),
    }),
    "5.7": ("ode-system-0.5", 5_000, {
        2: (2.93785e-6, 1.06, 1200), 3: (2.97165e-6, 0.07, 600), 4: (2.96944e-6, 0, 500),
        5: (2.96944e-6, 0, 400),
    }),
    "5.8": ("ode-system-0.523", 50_000, {
        2: (8.78170e-9, 0.05, 11_000), 3: (8.76889e-9, 0.09, 3000), 4: (8.77935e-9, 0.03, 1100),
        5: (8.77427e-9, 0.03, 700),
    }),
    "5.9": ("ode-system-0.55", 500_000, {
        2: (1.44190e-12, 0.81, 125_100), 3: (1.43147e-12, 0.08, 42_500),
        4: (1.43003e-12, 0.02, 8100), 5: (1.43045e-12, 0.01, 1700),
    }),
    "5.10": ("cantilever", 5_000, {
        3: (5.1044e-6, 2.52, 10_600), 5: (4.9419e-6, 0.74, 2300), 7: (4.9684e-6, 0.21, 900),
        11: (5.0069e-6, 0.56, 900), 15: (4.9802e-6, 0.02, 700),
    }),
}  # fmt: skip
# The paper's "CE steps", by order, in the tables that print them.
STEPS = {
    "5.1": {2: 4, 3: 4} | dict.fromkeys((4, 5, 7, 9, 11), 3),
    **{table: dict.fromkeys(TABLES[table][2], 3) for table in ("5.4", "5.7", "5.10")},
}
# The paper has no column for these orders, and says that they do not detect failure.
LOW_ORDERS = {"5.3": (1, 2, 3)}
RULES = ("paper", "surrel")
FIGURES = ("pf", "error", "calls", "steps")
LINES: dict[str, tuple[str, dict[str, Any]]] = {
    "printed": ("as printed", {"linestyle": ":", "fillstyle": "none"}),
    "paper": ("the paper's rules", {}),
    "surrel": ("surrel's rules", {"linestyle": "--", "marker": ""}),
}


def _rates(t: float, y: Any, Z1: Any, Z2: Any, Z3: Any, Z4: Any, Z5: Any) -> list[Any]:
    """Equation 5.7."""
    exchange = Z3 * (y[3] - y[2])
    return [
        -(Z1 + Z2) * y[0],
        Z4 * y[2] + Z5 * y[3],
        Z1 * y[0] + exchange - Z4 * y[2],
        Z2 * y[0] - exchange - Z5 * y[3],
    ]


def surrogate(name: str, order: int) -> sr.pce.Expansion:
    """The paper's surrogate for that problem of the catalogue."""
    problem = catalog.get(name).problem
    constants = problem.space.constants
    if name == "cantilever":
        return sr.pce.project(problem, order, grid="sparse", rule="gauss")
    if name.startswith("lognormal"):
        x = [sr.pce.lognormal(problem, f"X{i}", order=order) for i in range(1, 7)]
        return constants["offset"] + x[0] + 2 * x[1] + 2 * x[2] + x[3] - 5 * x[4] - 5 * x[5]
    # Both systems are linear, so a quadrature of the order's own level is exact.
    options: dict[str, Any] = {"order": order, "level": order, "vectorized": True}
    if name.startswith("ode-system"):
        return constants["limit"] - sr.pce.galerkin(problem, _rates, [1, 0, 0, 0], 1, **options)[1]
    return constants["limit"] - sr.pce.galerkin(problem, lambda t, y, Z: -Z * y, 1, 1, **options)


def measure(table: str, quick: bool) -> dict[str, Any]:
    name, samples, columns = TABLES[table]
    problem, seeds = catalog.get(name).problem, SEEDS[:1] if quick else SEEDS
    samples = min(samples, 50_000) if quick else samples
    options = {"samples": samples, "final_samples": 2 * samples, "elite_fraction": ELITE_FRACTION}
    plain = [sr.estimate(problem, sr.CrossEntropy(**options), rng=seed).pf for seed in seeds]
    rows = []
    for order in (*LOW_ORDERS.get(table, ()), *columns):
        expansion = surrogate(name, order)
        printed = dict(zip(("pf", "error", "calls"), columns.get(order, ()), strict=False))
        if table in STEPS:
            printed["steps"] = STEPS[table][order]
        row = {"order": order, "build_calls": expansion.calls, "printed": printed}
        for rules in RULES:
            method = sr.Hybrid(expansion, audit=False, rules=rules, **options)
            row[rules] = _medians(problem, method, dict(zip(seeds, plain, strict=True)))
        rows.append(row)
    return {"problem": name, "samples": samples, "ce_pf": statistics.median(plain), "rows": rows}


def _medians(problem: sr.Problem, method: sr.Hybrid, plain: dict[int, float]) -> dict[str, float]:
    """Medians over the seeds of `plain`, which holds plain CE's estimate for each."""
    runs = []
    for seed, reference in plain.items():
        result = sr.estimate(problem, method, rng=seed)
        calls = result.calls - result.calls_by_stage.get("surrogate", 0)
        error = 100 * abs(result.pf / reference - 1)
        runs.append((result.pf, error, calls, len(result.details["levels"])))
    return dict(zip(FIGURES, map(statistics.median, zip(*runs, strict=True)), strict=True))


def show(table: str, found: dict[str, Any]) -> None:
    entry = catalog.get(found["problem"])
    common.show(
        f"Table {table}: {entry.name}, {found['samples']:,} a level; CE {found['ce_pf']:.4g}, "
        f"checked {entry.pf:.4g}. Each figure as printed, by the paper's rules, and by surrel's",
        ["order", *(name for key in FIGURES for name in (key, *RULES)), "to build"],
        [
            [row["order"]]
            + [row[source].get(key, "") for key in FIGURES for source in ("printed", *RULES)]
            + [row["build_calls"]]
            for row in found["rows"]
        ],
    )


def draw() -> None:
    tables = list(common.load("li_li_xiu").values())
    groups = {
        "Linear ODE": tables[:3],
        "Lognormal sum": tables[3:6],
        "ODE system": tables[6:9],
        "Cantilever": tables[9:],
    }
    with figure(common.FIGURES / "li_li_xiu.png", 2, 2, size=(9, 6.5), sharey=True) as axes:
        for ax, (title, group) in zip(axes.flat, groups.items(), strict=True):
            for index, found in enumerate(group):
                rows = [row for row in found["rows"] if row["printed"]]
                for source, (_, look) in LINES.items():
                    label = f"pf = {catalog.get(found['problem']).pf:.0e}"
                    ax.plot(
                        [row["order"] for row in rows],
                        [row[source]["calls"] for row in rows],
                        label=label if source == "paper" else None,
                        **{"color": f"C{index}", "marker": MARKERS[index]} | look,
                    )
            if title == "Cantilever":
                for label, look in LINES.values():
                    ax.plot([], [], label=label, **{"color": "0.3", "marker": "o"} | look)
            ax.set(title=title, xlabel="order of the surrogate", yscale="log")
            ax.locator_params(axis="x", integer=True)
            ax.legend()
        for ax in axes[:, 0]:
            ax.set_ylabel("model calls to correct")


def main() -> None:
    parser = common.arguments(__doc__)
    parser.add_argument("--table", choices=TABLES, help="this table alone, which is not saved")
    flags, tables = parser.parse_args(), {}
    for table in [flags.table] if flags.table else TABLES:
        tables[table] = measure(table, flags.quick)
        show(table, tables[table])
    if not flags.quick and not flags.table:
        common.save("li_li_xiu", tables)
        draw()


if __name__ == "__main__":
    main()
