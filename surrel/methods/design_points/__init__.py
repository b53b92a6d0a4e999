"""Design points.

`search` finds one on the true model, where each step costs runs, and `points` finds them all.
`on_surrogate` moves many starts at once, where steps are free. `boundary` only brackets the limit
state and takes its tangent plane.
"""
