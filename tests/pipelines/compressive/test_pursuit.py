import numpy as np
import pytest
from scipy.fft import idct
from scipy.optimize import linprog
from spgl1 import spg_bp

from pipelines.compressive.matrices import Matrix
from pipelines.compressive.pursuit import basis_pursuit
from pipelines.compressive.supports import atoms_of


@pytest.mark.parametrize("basis", ["wavelet", "dct"])
@pytest.mark.parametrize("weighted", [False, True])
def test_it_finds_the_optimum_of_the_linear_program(basis, weighted):
    random = np.random.default_rng(1)
    atoms = Matrix("projections", 1, 0, 64, 24).dense() @ atoms_of(basis, 64)
    measured = atoms @ random.laplace(size=64) ** 3
    weights = random.uniform(0.1, 1, 64) if weighted else np.ones(64)
    least = linprog(np.r_[weights, weights], A_eq=np.c_[atoms, -atoms], b_eq=measured).fun
    found = basis_pursuit(atoms, measured, weights, tolerance=1e-6)
    assert atoms @ found == pytest.approx(measured, abs=1e-4)
    assert weights @ np.abs(found) == pytest.approx(least, rel=1e-4)


def test_three_of_64_coefficients_come_back_from_16_projections_as_with_spgl1():
    true = np.zeros(64)
    true[[5, 20, 41]] = 3, -2, 1
    rows = Matrix("projections", 0, 1, 64, 16).dense()
    atoms, measured = rows @ atoms_of("dct", 64), rows @ idct(true, norm="ortho")
    found = basis_pursuit(atoms, measured)
    assert found == pytest.approx(true, abs=0.005)
    even = np.linalg.qr(atoms.T)[0].T  # The same equations, in a form on which spgl1 converges.
    assert found == pytest.approx(spg_bp(even, even @ true)[0], abs=0.005)


def test_a_pair_costs_its_magnitude():
    # The pair meets the equation at a cost of 0.71, the third column at 0.83. Unpaired it costs 1.
    atoms, measured = np.array([[1, 1, 1.2, 0]]), np.array([1.0])
    assert basis_pursuit(atoms, measured, paired=True) == pytest.approx([0.5, 0.5, 0, 0], abs=0.01)
    assert basis_pursuit(atoms, measured) == pytest.approx([0, 0, 1 / 1.2, 0], abs=0.01)


def test_a_repeated_equation_does_no_harm():
    atoms = np.array([[1.0, 2, 0], [1, 2, 0], [0, 0, 0]])
    assert basis_pursuit(atoms, np.array([4.0, 4, 0])) == pytest.approx([0, 2, 0], abs=0.01)
