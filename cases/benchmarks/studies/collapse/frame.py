"""A two-storey steel frame with fibre sections and P-delta, pushed under load control.

Units are N and mm. To see what OpenSees says when it does not converge, set `LOG` to a file.
"""

import os

import openseespy.opensees as ops

LOG = os.devnull

BAY, FIRST_STOREY, SECOND_STOREY = 6000.0, 4000.0, 3500.0
# Each tag names a material, a section, an integration rule and a transformation.
COLUMN, BEAM = 1, 2
# Depth, web thickness, flange width and flange thickness.
SECTIONS = {COLUMN: (240.0, 10.0, 240.0, 17.0), BEAM: (360.0, 8.0, 170.0, 12.7)}
# Nodes are numbered from the ground up, with the odd ones on the left.
MEMBERS = {COLUMN: [(1, 3), (2, 4), (3, 5), (4, 6)], BEAM: [(3, 4), (5, 6)]}
HARDENING = 0.003


def build(strengths: dict[int, float], modulus: float) -> None:
    ops.wipe()
    ops.model("basic", "-ndm", 2, "-ndf", 3)
    for floor, height in enumerate((0.0, FIRST_STOREY, FIRST_STOREY + SECOND_STOREY)):
        ops.node(2 * floor + 1, 0.0, height)
        ops.node(2 * floor + 2, BAY, height)
    ops.fix(1, 1, 1, 1)
    ops.fix(2, 1, 1, 1)
    for tag, sizes in SECTIONS.items():
        ops.uniaxialMaterial("Steel01", tag, strengths[tag], modulus, HARDENING)
        ops.section("WFSection2d", tag, tag, *sizes, 6, 2)
        ops.beamIntegration("Lobatto", tag, tag, 4)
    ops.geomTransf("PDelta", COLUMN)
    ops.geomTransf("Linear", BEAM)
    members = [(*ends, tag) for tag in MEMBERS for ends in MEMBERS[tag]]
    for number, (start, end, tag) in enumerate(members, 1):
        ops.element("forceBeamColumn", number, start, end, tag, tag)


def apply_gravity(load: float) -> None:
    ops.timeSeries("Linear", 1)
    ops.pattern("Plain", 1, 1)
    for node in (3, 4, 5, 6):
        ops.load(node, 0.0, -load, 0.0)
    ops.system("BandGeneral")
    ops.numberer("RCM")
    ops.constraints("Plain")
    ops.test("NormDispIncr", 1e-4, 20)
    ops.algorithm("Newton")
    ops.integrator("LoadControl", 0.5)
    ops.analysis("Static")
    if ops.analyze(2):
        raise RuntimeError("gravity did not converge")
    ops.loadConst("-time", 0.0)


def push(first_floor: float, roof: float) -> None:
    ops.pattern("Plain", 2, 1)
    ops.load(3, first_floor, 0.0, 0.0)
    ops.load(5, roof, 0.0, 0.0)
    ops.integrator("LoadControl", 0.05)
    if ops.analyze(20):
        raise RuntimeError("pushover did not converge")


def solve(fy_c: float, fy_b: float, E: float, H1: float, H2: float, P: float) -> dict[str, float]:
    """The larger of the two storeys' drifts, as a share of the storey's height."""
    ops.logFile(LOG, "-noEcho", "-append")
    build({COLUMN: float(fy_c), BEAM: float(fy_b)}, float(E))
    apply_gravity(float(P))
    push(float(H1), float(H2))
    first, roof = ops.nodeDisp(3, 1), ops.nodeDisp(5, 1)
    return {"drift": max(abs(first) / FIRST_STOREY, abs(roof - first) / SECOND_STOREY)}
