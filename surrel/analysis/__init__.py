"""Studies built on `estimate` and its results: comparisons, orders and sensitivities."""
