import numpy as np
import pytest
from matplotlib import pyplot

from qiskit_mpo import MPOSimulator, library
from qiskit_mpo.plot import plot_bond_growth, plot_bonds, plot_plan

from .circuits import layered


@pytest.fixture(autouse=True)
def _close_figures():
    yield
    pyplot.close("all")


def curves(figure):
    return [axes.lines[0].get_ydata() for axes in figure.axes]


def test_bonds_and_entropies():
    np.testing.assert_allclose(curves(plot_bonds(library.ghz_mps(5))), [[2] * 4, [1] * 4])


def test_bond_growth():
    circuit = layered("brickwork", 10, 12)
    bonds, fidelities = curves(plot_bond_growth(circuit, matrix_product_state_max_bond_dimension=8))
    assert (bonds[0], bonds[-1]) == (1, 8)
    assert fidelities[-1] < fidelities[0] == 1


def test_a_plan_has_a_dot_for_each_core():
    plan = MPOSimulator().plan(layered("qaoa", 8, 1))
    (axes,) = plot_plan(plan).axes
    dots = sum(
        len(drawn.get_offsets())
        for drawn in axes.collections
        if drawn.get_label().startswith("rank")
    )
    assert dots == sum(len(group.sites) for group in plan.groups)
