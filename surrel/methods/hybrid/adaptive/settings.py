"""The constants that several parts of the default method share, each with its reason.

A constant that only one part uses stands in that part's own file.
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
# With fewer calls, no surrogate can be learnt and tested.
LEAST_BUDGET = 12
# Smaller batches would save few runs, and each batch costs a fit.
LEAST_BATCH = 4
# The most runs of one surface, and of all branches together, beyond two for each variable. A fit's
# time grows with their cube.
MOST_RUNS, MOST_TAUGHT = 600, 2000
# The most members of a system that get a surface of their own. Each one costs a fit.
MOST_MEMBERS = 64
# A surrogate's pf under this is no prediction of failure: it is beyond 12 standard deviations.
LEAST_PF = 1e-35
# The horizons of the search while nothing has failed. A plane at the last one carries 6e-16.
SEARCH_RADII = (4.0, 6.0, 8.0)
# A failure point is a surprise if the surrogate puts it this many standard deviations into safety.
SURPRISE = 4.0
# The least number of random runs that test a good surrogate, unless the user asks for another.
LEAST_AUDIT = 16
# From this many on, the interval needs no trust in the surrogate.
SELF_SUFFICIENT = 300
# With more variables than this, a Gaussian mixture has too many parameters to guide the sampling of
# the true model, which then starts afresh.
MOST_GUIDED = 150
