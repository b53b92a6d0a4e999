"""AC power flow on PYPOWER's case39, with two wind farms. Generators share the imbalance."""

import numpy as np
from pypower.api import case39, ppoption, runpf

OPTIONS = ppoption(VERBOSE=0, OUT_ALL=0)


def solve(system, load, wind_a, wind_b, farm):
    case = case39()
    bus, gen = case["bus"], case["gen"]
    loads = np.flatnonzero(bus[:, 2] > 0)
    base = bus[:, 2].sum()
    bus[loads, 2:4] *= (system * np.asarray(load))[:, None]
    for at, v in ((20, wind_a), (7, wind_b)):  # buses 21 and 8; cut-in 3, rated 12, cut-out 25 m/s
        bus[at, 2] -= farm * (0 if v > 25 else np.clip((v**3 - 27) / (1728 - 27), 0, 1))
    gen[:, 1] *= bus[:, 2].sum() / base
    result, converged = runpf(case, OPTIONS)
    if not converged:
        raise RuntimeError("the power flow did not converge")
    b = result["branch"]
    flow = np.maximum(np.hypot(b[:, 13], b[:, 14]), np.hypot(b[:, 15], b[:, 16]))
    return {"loading": 100 * flow / b[:, 5], "vm": result["bus"][:, 7]}
