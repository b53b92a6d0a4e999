"""OpenSees time history of a three-storey shear building with P-delta, under a generated record.

Units are kN, m, t and s.
"""

import numpy as np
import openseespy.opensees as ops

HEIGHT, G, DT = 3.5, 9.81, 0.02
STIFFNESS, YIELD = (90e3, 75e3, 50e3), (1300, 1080, 680)


def record(steps=750):
    """White noise through a Kanai-Tajimi filter for medium soil, in an envelope. Its peak is 1."""
    w = 2 * np.pi * np.fft.rfftfreq(steps, DT)
    ground = (10**2 + 0.8j * 10 * w) / (10**2 - w**2 + 0.8j * 10 * w)
    # The second filter takes out the slow drift.
    drift = w**2 / (1 - w**2 + 1.2j * w)
    noise = np.random.default_rng(0).standard_normal(steps)
    t = DT * np.arange(steps)
    a = np.fft.irfft(np.fft.rfft(noise) * ground * drift, steps) * t * np.exp(-t / 3)
    return (a / abs(a).max()).tolist()


RECORD = record()


def solve(pga, m, k, fy, strength, b, zeta):
    ops.wipe()
    ops.model("basic", "-ndm", 1, "-ndf", 1)
    ops.node(0, 0.0)
    ops.fix(0, 1)
    mass = 100.0 * np.asarray(m)  # t
    for i, (k0, f0) in enumerate(zip(STIFFNESS, YIELD, strict=True)):
        ops.node(i + 1, 0.0, "-mass", float(mass[i]))
        ops.uniaxialMaterial(
            "Steel01", 10 + i, float(strength * f0 * fy[i]), float(k0 * k[i]), float(b)
        )
        ops.uniaxialMaterial("Elastic", 20 + i, float(-G * mass[i:].sum() / HEIGHT))
        ops.uniaxialMaterial("Parallel", 30 + i, 10 + i, 20 + i)
        ops.element("zeroLength", i + 1, i, i + 1, "-mat", 30 + i, "-dir", 1, "-doRayleigh", 1)
    w1, w2 = np.sqrt(ops.eigen("-genBandArpack", 2))
    ops.rayleigh(2 * zeta * w1 * w2 / (w1 + w2), 0.0, 0.0, 2 * zeta / (w1 + w2))
    ops.timeSeries("Path", 1, "-dt", DT, "-values", *RECORD, "-factor", G * pga)
    ops.pattern("UniformExcitation", 1, 1, "-accel", 1)
    ops.wipeAnalysis()
    ops.constraints("Plain")
    ops.numberer("Plain")
    ops.system("BandGeneral")
    ops.test("NormDispIncr", 1e-8, 25)
    ops.algorithm("Newton")
    ops.integrator("Newmark", 0.5, 0.25)
    ops.analysis("Transient")
    u = []
    for _ in RECORD:
        if ops.analyze(1, DT) != 0:
            raise RuntimeError("no convergence")
        u.append((0.0, ops.nodeDisp(1, 1), ops.nodeDisp(2, 1), ops.nodeDisp(3, 1)))
    storey = 100 * abs(np.diff(u, axis=1)).max(axis=0) / HEIGHT
    return {"drift": storey.max(), "storey": storey}
