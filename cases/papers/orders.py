"""Order studies of the four examples of Li, Li and Xiu, and what the cantilever's pole does."""

from functools import partial
from typing import Any

import numpy as np

import surrel as sr
from cases.papers import li_li_xiu
from cases.shared import common
from surrel import catalog
from surrel.analysis.orders import OrderStudy
from surrel.report.style import MARKERS, figure

SEED = 101
ORDERS = {
    "ode-100": (3, 4, 5, 7, 9, 11),
    "lognormal-sum-0": (1, 2, 3, 4, 5),
    "ode-system-0.5": (1, 2, 3, 4, 5),
    "cantilever": (3, 5, 7, 9, 11),
}
GRIDS = {
    "sparse Gauss": sr.pce.Projection(grid="sparse", rule="gauss"),
    "tensor Gauss": sr.pce.Projection(grid="tensor", rule="gauss"),
    "sparse Genz-Keister": sr.pce.Projection(grid="sparse", rule="genz-keister"),
}


def draw() -> None:
    saved = common.load("orders")
    with figure(common.FIGURES / "orders.png", 2, 2, size=(9, 6.5)) as axes:
        for ax, (name, study) in zip(axes.flat, saved["problems"].items(), strict=True):
            ax.axhline(catalog.get(name).pf, color="0.5", linewidth=1, label="checked value")
            OrderStudy(results={}, **study).plot(ax).set_title(name)
    with figure(common.FIGURES / "orders_pole.png", 1, 2, size=(9, 3.8)) as (left, right):
        for index, (label, study) in enumerate(saved["pole"].items()):
            order, error, calls = np.array(
                [(row["order"], row["error"], row["correct_calls"]) for row in study["rows"]]
            ).T
            left.semilogy(order, error, marker=MARKERS[index], label=label)
            right.semilogy(order, calls, marker=MARKERS[index], label=label)
        left.set(xlabel="order", ylabel="error of g near the limit state")
        right.set(xlabel="order", ylabel="model calls to correct")
        left.legend()
        left.figure.suptitle("The cantilever: grids that come near its pole, at u = -5.8")


def main() -> None:
    quick = common.arguments(__doc__).parse_args().quick
    studies: dict[str, dict[str, OrderStudy]] = {"problems": {}, "pole": {}}
    for name, orders in ORDERS.items():
        surrogate: Any = partial(li_li_xiu.surrogate, name)
        problem = catalog.get(name).problem
        studies["problems"][name] = sr.orders(problem, orders, surrogate=surrogate, rng=SEED)
    beam, orders = catalog.get("cantilever").problem, (7, 12) if quick else range(3, 17)
    for label, recipe in GRIDS.items():
        studies["pole"][label] = sr.orders(beam, orders, surrogate=recipe, rng=SEED)
    for label, study in (studies["problems"] | studies["pole"]).items():
        print(f"{label}\n{study}\n")
    if not quick:
        saved = {
            part: {label: study.to_dict() for label, study in each.items()}
            for part, each in studies.items()
        }
        common.save("orders", saved)
        draw()


if __name__ == "__main__":
    main()
