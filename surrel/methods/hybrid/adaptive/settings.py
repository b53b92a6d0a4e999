"""The constants that several parts of the default method share, each with its reason.

A constant that only one part uses stands in that part's own file. `python -m cases.steering` moves
each of them well down and well up, and docs/steering.md has the outcome.
"""

# A design reaches about this far from the origin, where the more likely failures begin.
DESIGN_RADIUS = 3.2
# Beyond this many variables, a design that fills the space costs too much. The method then starts
# from the slopes at the origin, or from gradients if the problem has them.
MANY_VARIABLES = 30
# The widely spread runs that go with those slopes, to show the first signs of curvature.
WIDE_RUNS = 5
# Beyond this many variables, a surrogate's matrices are too large, and a sampler takes over.
MOST_VARIABLES = 1000
# With fewer calls there is nothing to split between learning and an audit.
LEAST_BUDGET = 12

# Smaller batches would save few runs, and each batch costs a fit.
LEAST_BATCH = 4
# A batch adds this share to the runs, so the last batch wastes no more than that.
BATCH_GROWTH = 0.08
# The most runs of one surface, beyond one for each variable. A fit's time grows with their cube.
_MOST_RUNS = 600
# A smooth model is usually learnt within two runs for each variable and this many more.
PATIENCE = 50
# The most members of a system that get a surface of their own. Each one costs a fit.
MOST_MEMBERS = 64
# The most branches of one response that are told apart.
MOST_BRANCHES = 24
# A surrogate's pf under this is no prediction of failure: it is beyond 12 standard deviations.
LEAST_PF = 1e-35

# Where to look while nothing has failed. A plane at the last distance carries 6e-16.
SEARCH_RADII = (4.0, 6.0, 8.0)
# An error in g matters if it is more than this share of a typical margin.
MATERIAL = 0.25
# How often a costly search may end with nothing, before it is tried no more.
MOST_IN_VAIN = 2

# The random runs in the least audit.
LEAST_AUDIT = 16
# A larger audit costs as much as plain importance sampling, which needs no surrogate.
MOST_AUDIT = 4000
# From this size on, an audit that the user asked for needs no trust in the error model.
SELF_SUFFICIENT = 300
# The audit is sized for this share of the target CoV, so that the first one is usually enough.
AUDIT_SHARE = 0.85
# The most audits that are learnt from and made afresh.
MOST_ROUNDS = 8


def most_runs(dimension: int) -> int:
    """The most runs that one surface learns from."""
    return _MOST_RUNS + dimension
