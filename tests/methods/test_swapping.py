"""SWAPs that are better carried out than relabelled."""

import numpy as np
import pytest
from qiskit import QuantumCircuit, transpile
from qiskit.circuit.library import PauliEvolutionGate
from qiskit.quantum_info import SparsePauliOp
from qiskit.synthesis import LieTrotter

from ..reference import estimate


@pytest.mark.parametrize("form", ["auto", "mps"])
def test_a_hadamard_test_of_one_flipped_spin(form):
    """XX + YY + ZZ is 2 SWAP − 1, so the spin is a wave on a line. Relabelled, the bond is 3072."""
    width, steps, step = 30, 10, 0.055
    pairs = [(q, q + 1) for start in (0, 1) for q in range(start, width - 1, 2)]
    terms = [(letters, pair, 1) for pair in pairs for letters in ("XX", "YY", "ZZ")]
    energy, synthesis = SparsePauliOp.from_sparse_list(terms, width), LieTrotter(reps=steps)
    evolution = QuantumCircuit(width)
    evolution.append(PauliEvolutionGate(energy, steps * step, synthesis=synthesis), range(width))
    circuit = QuantumCircuit(width + 1)
    circuit.h(0)
    circuit.x(1 + width // 2)
    circuit.append(evolution.data[0].operation.control(1), range(width + 1))
    wave = np.eye(width, dtype=complex)[width // 2]
    for first, second in pairs * steps:
        swapped = wave.copy()
        swapped[[first, second]] = wave[[second, first]]
        wave = np.exp(1j * step) * (np.cos(2 * step) * wave - 1j * np.sin(2 * step) * swapped)
    for given in circuit, transpile(circuit, basis_gates=["rz", "sx", "cz"], optimization_level=1):
        result = estimate(given, ["I" * width + letter for letter in "XY"], form=form)
        assert result.data.evs @ [1, 1j] == pytest.approx(wave[width // 2], abs=1e-8)
        assert result.metadata["peak_bond_dimension"] <= 8
