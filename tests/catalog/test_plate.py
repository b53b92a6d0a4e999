import pickle
import subprocess
import sys

import numpy as np
import pytest

import surrel as sr
from cases.papers.plate import hooke, kirsch, plain_stress
from surrel.catalog import plate

skfem = pytest.importorskip("skfem")
ENTRY = next(plate.entries())


@pytest.fixture(scope="module")
def solver():
    return plate.Plate()


@pytest.fixture(scope="module")
def moduli(solver):
    return np.random.default_rng(0).lognormal(12, 0.3, len(solver.points))


def test_listing_needs_no_scikit_fem():
    script = (
        "import sys; sys.modules['skfem'] = None; from surrel.catalog import plate; "
        "entry, = plate.entries(); print(entry.name); entry.problem"
    )
    done = subprocess.run([sys.executable, "-c", script], capture_output=True, text=True)
    assert done.stdout.strip() == "plate" and "surrel[plate]" in done.stderr


def test_the_mesh_covers_the_plate(solver):
    assert solver.basis.dx.min() > 0
    assert solver.basis.dx.sum() == pytest.approx(0.32**2 - np.pi * 0.02**2, rel=1e-7)
    assert solver.forces.sum() == pytest.approx(0.32)
    assert solver.points[solver.control] == pytest.approx([0.1591, 0.1820], abs=1e-4)


def test_patch(solver):
    """The tractions of a uniform stress give its uniform strain, on curved elements too."""
    from skfem.helpers import dot, mul

    stretch, shear = 3.0, 2.0
    stress = hooke(np.array([[stretch, shear / 2], [shear / 2, 0]])[:, :, None, None])
    forces = skfem.LinearForm(lambda v, w: dot(mul(stress, w.n), v)).assemble(
        solver.basis.boundary()
    )
    moved = solver.displacements(solver.factor(np.ones(len(solver.points))), forces)
    for dofs, slope in zip(solver.basis.split_indices(), (stretch, shear), strict=True):
        np.testing.assert_allclose(moved[dofs], slope * solver.basis.doflocs[0, dofs], atol=1e-10)


def test_the_banded_solve_equals_plain_assembly(solver, moduli):
    assert solver.stress(60, moduli) == pytest.approx(60 * plain_stress(solver, moduli), rel=1e-10)


def test_the_concentration_approaches_kirschs():
    meshes = [(16, 6, 0.004), (32, 12, 0.001), (64, 18, 0.0001)]
    errors = [abs(kirsch(plate.Plate(*mesh)) - 3) for mesh in meshes]
    assert errors[0] > 2 * errors[1] > 4 * errors[2] and errors[2] < 0.015


@pytest.mark.parametrize("pull", [60.0, -60.0])
def test_the_adjoint_at_single_gauss_points(solver, moduli, pull):
    by_pull, by_moduli = solver.slopes(pull, moduli)
    assert by_pull * pull == pytest.approx(solver.stress(pull, moduli))
    for point in (solver.control, solver.control + 1, 0, 700):
        shift = 1e-3 * moduli * (np.arange(len(moduli)) == point)
        rise = solver.stress(pull, moduli + shift) - solver.stress(pull, moduli - shift)
        assert by_moduli[point] == pytest.approx(rise / (2 * shift[point]), rel=1e-5, abs=1e-12)


def test_the_problem_is_the_papers():
    assert ENTRY.problem.dimension == 869
    assert ENTRY.problem.variables["E"].share == pytest.approx(0.9259, abs=1e-4)
    assert sr.check_gradient(ENTRY.problem, tolerance=1e-5).ok
    assert len(pickle.dumps(ENTRY.problem.limit_state)) < 500


def test_the_reference_repeats():
    pf, cov = plate.reference(ENTRY.problem, pairs=150)
    assert cov < 0.04 and pf == pytest.approx(ENTRY.pf, rel=3 * cov)


def test_icered_finds_the_reference():
    result = sr.estimate(ENTRY.problem, sr.ICEred(samples=100, target_cov=0.1), rng=1)
    assert result.status == "ok" and result.details["ranks"][-1] <= 12
    assert result.pf == pytest.approx(ENTRY.pf, rel=3 * result.cov)


@pytest.mark.parametrize(
    "mesh",
    [{"sectors": 12}, {"sectors": 1024}, {"rings": 1}, {"first_ring": 9.7}, {"first_ring": 0}],
)
def test_a_bad_mesh_is_refused(mesh):
    with pytest.raises(sr.InputError, match=next(iter(mesh))):
        plate.problem(**mesh)


def test_bad_moduli_and_other_problems_are_refused(solver, moduli):
    for bad in (moduli[1:], -moduli, moduli * np.nan):
        with pytest.raises(sr.InputError, match="1152 finite moduli"):
            solver.stress(1, bad)
    with pytest.raises(sr.InputError, match="only for"):
        plate.reference(sr.Problem({"x": sr.normal(mean=0, std=1)}, "x"))
