"""The passes one after the other: each must keep the operator."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from qiskit import QuantumCircuit, transpile
from qiskit.quantum_info import Operator
from qiskit.transpiler import CouplingMap

from qiskit_mpo.compiler._group import group
from qiskit_mpo.compiler._lay import lay
from qiskit_mpo.compiler._simplify import simplify
from qiskit_mpo.operators import arrays
from qiskit_mpo.operators._fuse import Backlog, fuse_for_free
from qiskit_mpo.operators._product import Product
from qiskit_mpo.reader.read import read
from qiskit_mpo.runtime._guard import Guard

from ..circuits import angle, random_circuit, some, standard_gate
from ..reference import run

seeds = st.integers(0, 2**32)
GUARD = Guard(2**30)


def operator_of(tapes, inputs, outputs):
    """The matrix in which qubit k enters on the site `inputs[k]` and leaves on `outputs[k]`."""
    count = len(inputs)
    product = Product(count, GUARD)
    for tape in tapes:
        product.multiply(tape)
    tensor = arrays.matrix(product.cores(), GUARD).reshape((2,) * 2 * count)
    axes = [count - 1 - s for s in outputs[::-1]] + [2 * count - 1 - s for s in inputs[::-1]]
    return tensor.transpose(axes).reshape(2**count, -1)


@pytest.mark.parametrize("routed", [False, True])
@given(seed=seeds)
def test_each_pass_keeps_the_operator(routed, seed):
    circuit = random_circuit(seed, 5, 12, *[standard_gate] * routed)
    if routed:
        line = {"coupling_map": CouplingMap.from_line(5), "basis_gates": ["rz", "sx", "cz"]}
        circuit = transpile(circuit, optimization_level=seed % 4, seed_transpiler=1, **line)
    truth = Operator(circuit).data
    reading = read(circuit, GUARD, from_zero=False)
    gates, ends, _, _ = simplify(reading.gates, from_zero=False)
    plain, shuffled = list(range(5)), some(np.random.default_rng(seed), 5, 5)

    def check(tapes, sites):
        found = operator_of(tapes, sites, [sites[wire] for wire in ends])
        np.testing.assert_allclose(found, truth, atol=1e-9)

    for singly, sites in (True, plain), (False, plain), (False, shuffled):
        tape, stops, _ = lay(group(gates, singly), sites, reading.blocks, b"", GUARD)
        check([tape], sites)
    check([fuse_for_free(tape, stops, GUARD)[0]], shuffled)
    backlog, products = Backlog(tape, 0, len(tape), GUARD), []
    while backlog.count:
        products.append(backlog.next_product(8, seed % tape.sites))
    check(products, shuffled)


@given(seeds)
def test_a_wide_gate_survives_between_fusable_ones(seed):
    """All gates are diagonal, so each amplitude's phase is a sum of angles."""
    rng, circuit = np.random.default_rng(seed), QuantumCircuit(70)
    circuit.h(range(70))
    hub, phases = int(rng.integers(70)), []
    for _ in range(3):
        spokes = [qubit for qubit in some(rng, 70, 40) if qubit != hub]
        for qubits in [*([hub, spoke] for spoke in spokes), some(rng, 70, rng.integers(60, 71))]:
            phases.append((angle(rng), sum(1 << qubit for qubit in qubits)))
            circuit.mcp(phases[-1][0], qubits[1:], qubits[0])
    states = [2**70 - 1, 0, *(2**70 - 1 - 2**qubit for qubit in some(rng, 70, 4))]
    truth = [np.exp(1j * sum(t for t, mask in phases if s & mask == mask)) for s in states]
    circuit.save_amplitudes(states)
    found = run(circuit, matrix_product_state_truncation_threshold=0).data()["amplitudes"]
    # The state itself resolves amplitudes down to 1e-14, and each of these is 2⁻³⁵.
    np.testing.assert_allclose(found * 2**35, truth, atol=2e-3)
