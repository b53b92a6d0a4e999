"""Plane stress in the plate with a hole, for a modulus that varies from place to place.

scikit-fem gives the mesh, the shape functions and the load. The stiffness is linear in the
moduli at the Gauss points, so it is assembled once as a sparse map from those to the band of
the matrix. A solve is then one product and one banded Cholesky factorisation.
"""

from typing import Any

import numpy as np

from surrel._checks import check_count, check_number
from surrel._types import Array
from surrel.catalog.plate_mesh import LIGAMENT, RADIUS, SIDE, band_order, o_grid
from surrel.errors import InputError

SECTORS, RINGS, FIRST_RING = 32, 9, 0.0097
POISSON = 0.29
# Stress (xx, yy, xy) from engineering strain, for a unit modulus.
_HOOKE = np.array([[1, POISSON, 0], [POISSON, 1, 0], [0, 0, (1 - POISSON) / 2]]) / (1 - POISSON**2)
_TOP_OF_HOLE = np.array([SIDE / 2, SIDE / 2 + RADIUS])


class Plate:
    """The plate on one mesh: clamped on the left, and pulled on the right.

    Parameters
    ----------
    sectors, rings
        The number of elements round the hole, a multiple of 8, and outward from it.
    first_ring
        The thickness of the innermost ring at the top of the hole, in m.

    Attributes
    ----------
    basis
        The scikit-fem basis, with 2 x 2 Gauss points.
    points
        The `(n, 2)` Gauss points, element by element. Moduli are given in this order.
    control
        The index of the Gauss point whose stress is read: of the two nearest the top of the
        hole, the one on the clamped side.
    forces
        The nodal forces of a unit pull, for a unit thickness. Stress does not depend on that.
    """

    def __init__(
        self, sectors: int = SECTORS, rings: int = RINGS, first_ring: float = FIRST_RING
    ) -> None:
        if check_count("sectors", sectors, least=8, most=128) % 8:
            raise InputError(f"'sectors' must be a multiple of 8, not {sectors}.")
        check_count("rings", rings, least=2, most=48)
        if check_number("first_ring", first_ring, least=1e-5) > LIGAMENT / rings:
            raise InputError(
                f"'first_ring' must be at most {LIGAMENT / rings:.4g} m with {rings} rings."
            )
        try:
            import skfem
        except ImportError:
            raise ImportError("The plate needs scikit-fem: install 'surrel[plate]'.") from None
        mesh = o_grid(sectors, rings, first_ring)
        self.basis = skfem.Basis(mesh, skfem.ElementVector(skfem.ElementQuadS2()), intorder=3)
        self.points = np.array(self.basis.global_coordinates()).reshape(2, -1).T
        distances = np.linalg.norm(self.points - _TOP_OF_HOLE, axis=1)
        self.control = int(np.argmin(np.where(self.points[:, 0] < SIDE / 2, distances, np.inf)))
        right = self.basis.boundary(lambda x: np.isclose(x[0], SIDE))
        self.forces = skfem.LinearForm(lambda v, _: v[0]).assemble(right)
        clamped = self.basis.get_dofs(lambda x: np.isclose(x[0], 0)).all()
        order = band_order(self.basis.doflocs)
        self._free = order[~np.isin(order, clamped)]
        self._prepare()

    def _prepare(self) -> None:
        from scipy import sparse

        basis, count = self.basis, len(self.points)
        self._areas = basis.dx.ravel()
        slopes = np.array([shape[0].grad for shape in basis.basis]).reshape(16, 2, 2, count)
        # Axes: Gauss point, strain component, the element's degree of freedom.
        local = np.array([slopes[:, 0, 0], slopes[:, 1, 1], slopes[:, 0, 1] + slopes[:, 1, 0]])
        local = local.transpose(2, 0, 1)
        dofs = basis.element_dofs.T.repeat(4, axis=0)
        self._strain = sparse.csr_array(
            (local.ravel(), dofs.repeat(3, axis=0).ravel(), 16 * np.arange(3 * count + 1)),
            shape=(3 * count, basis.N),
        )
        self._read = _HOOKE @ self._strain[3 * self.control : 3 * self.control + 3].toarray()
        position = np.full(basis.N, -1)
        position[self._free] = np.arange(len(self._free))
        rows, columns = position[dofs][:, :, None], position[dofs][:, None, :]
        point, i, j = np.nonzero((rows >= columns) & (columns >= 0))
        column, below = (
            position[dofs[point, j]],
            position[dofs[point, i]] - position[dofs[point, j]],
        )
        self._width = int(below.max()) + 1
        stiffness = local.transpose(0, 2, 1) @ _HOOKE @ local * self._areas[:, None, None]
        self._band = sparse.csc_array(
            (stiffness[point, i, j], (column * self._width + below, point)),
            shape=(len(self._free) * self._width, count),
        )

    def factor(self, moduli: Array) -> Array:
        """The banded Cholesky factor of the stiffness."""
        from scipy.linalg import cholesky_banded

        if np.shape(moduli) != (len(self.points),) or not 0 < moduli.min() <= moduli.max() < np.inf:
            raise InputError(f"The plate needs {len(self.points)} finite moduli above 0.")
        band = (self._band @ moduli).reshape(-1, self._width).T
        return np.asarray(cholesky_banded(band, overwrite_ab=True, lower=True, check_finite=False))

    def displacements(self, factor: Array, forces: Array) -> Array:
        """The nodal displacements under nodal `forces`, in the order of `basis`."""
        from scipy.linalg import cho_solve_banded

        moved = np.zeros(self.basis.N)
        moved[self._free] = cho_solve_banded((factor, True), forces[self._free], check_finite=False)
        return moved

    def stress(self, pull: float, moduli: Array) -> float:
        """The largest principal stress at the control point."""
        moved = self.displacements(self.factor(moduli), self.forces)
        return _principal(pull * moduli[self.control] * (self._read @ moved))[0]

    def slopes(self, pull: float, moduli: Array) -> tuple[float, Array]:
        """The derivatives of `stress` by the pull and by each modulus, by the adjoint method.

        These are equations 47 and 48 of Uribe et al. The adjoint reuses the factor, and its
        product with dK/dE is a product of two strains at each Gauss point.
        """
        factor, modulus = self.factor(moduli), moduli[self.control]
        moved = self.displacements(factor, self.forces)
        unit_stress = modulus * (self._read @ moved)
        stress, by_stress = _principal(pull * unit_stress)
        adjoint = self.displacements(factor, modulus * by_stress @ self._read)
        strain, adjoint_strain = ((self._strain @ v).reshape(-1, 3) for v in (moved, adjoint))
        by_moduli = -pull * self._areas * np.einsum("pi,pi->p", strain @ _HOOKE, adjoint_strain)
        by_moduli[self.control] += stress / modulus
        return float(by_stress @ unit_stress), by_moduli


def _principal(stress: Any) -> tuple[float, Array]:
    """The largest principal stress of (xx, yy, xy), and its derivatives by those."""
    xx, yy, xy = stress
    twice_angle = np.arctan2(2 * xy, xx - yy)
    cos, sin = np.cos(twice_angle), np.sin(twice_angle)
    slopes = np.array([(1 + cos) / 2, (1 - cos) / 2, sin])
    return float(slopes @ stress), slopes
