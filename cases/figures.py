"""Redraw everything in figures/ from the measurements that the case scripts saved."""

from importlib import import_module

DRAWING = {
    "benchmarks": ("benchmark", "calculix", "comparators", "cross_entropy", "hard", "questions"),
    "papers": ("cheng", "geyer", "li_li_xiu", "orders", "plate", "song", "uribe", "vibration"),
}

if __name__ == "__main__":
    for group, names in DRAWING.items():
        for name in names:
            print(f"Drawing {name}")
            import_module(f"cases.{group}.{name}").draw()
