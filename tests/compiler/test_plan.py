"""The compiler finds the low-rank form, as seen through `backend.plan`."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from qiskit import QuantumCircuit, transpile
from qiskit.circuit.library import real_amplitudes
from qiskit.converters import circuit_to_dag
from qiskit.quantum_info import Operator, Statevector
from qiskit.synthesis import synth_qft_full
from qiskit.transpiler import CouplingMap

from qiskit_mpo import MPOSimulator, library

from ..circuits import layered, random_circuit
from ..reference import measured, run, simulate

plan = MPOSimulator().plan


def test_gates_on_one_hub_form_one_group_of_rank_2():
    circuit = QuantumCircuit(50)
    circuit.h(7)
    circuit.cx(7, [q for q in np.random.default_rng(0).permutation(50).tolist() if q != 7])
    (star,) = (group for group in plan(circuit).groups if group.rank > 1)
    assert (star.window, star.rank) == ((0, 49), 2)
    assert "bond dimension at most 2" in str(plan(circuit))


def test_grouping_does_not_depend_on_the_order_of_the_listing():
    logical = layered("brickwork", 20, 4).compose(synth_qft_full(20, do_swaps=False).reverse_bits())
    # As a router may list it: whatever can be done on the low qubits comes first.
    nodes = circuit_to_dag(logical).topological_op_nodes(
        key=lambda node: f"{max((q._index for q in getattr(node, 'qargs', ())), default=0):03}"
    )
    listed = logical.copy_empty_like()
    for node in nodes:
        listed.append(node.op, node.qargs)
    assert len(plan(listed).groups) == len(plan(logical).groups)
    assert plan(listed).bond_bounds == plan(logical).bond_bounds


def test_layers_of_cx_on_all_pairs_fuse():
    summary = plan(real_amplitudes(40, "full", reps=3))
    assert [group.rank for group in summary.groups] == [2, 2, 2, 1]
    assert summary.max_bond_bound == 8


def test_registers_are_interleaved():
    circuit = QuantumCircuit(80)
    circuit.h(range(40))
    circuit.compose(library.simon_oracle("1011" * 10), inplace=True)
    circuit.h(range(40))
    assert plan(circuit).max_bond_bound <= 8
    assert plan(circuit, qubit_order="given").max_bond_bound > 2**30


def test_a_good_order_is_kept_and_an_explicit_one_obeyed():
    circuit = measured(layered("brickwork", 12, 4))
    assert plan(circuit).qubit_order == tuple(range(12))
    order = [5, *range(5), *range(6, 12)]
    assert run(circuit, qubit_order=order).results[0].metadata["qubit_order"] == order


def test_gates_outside_the_light_cone_are_dropped():
    circuit = QuantumCircuit(60, 1).compose(layered("brickwork", 60, 3))
    circuit.measure(30, 0)
    assert len({site for group in plan(circuit).groups for site in group.sites}) <= 6


@pytest.mark.parametrize("level", range(4))
@pytest.mark.parametrize("entangler", ["cx", "cz", "ecr"])
def test_a_routed_circuit_costs_what_its_logical_one_does(level, entangler):
    circuit = measured(layered("brickwork", 16, 2).compose(library.qft_circuit(16)))
    lowering = {"basis_gates": ["rz", "sx", "x", entangler], "optimization_level": level}
    device = CouplingMap.from_heavy_hex(7)
    routed = transpile(circuit, coupling_map=device, seed_transpiler=1, **lowering)
    # Levels 2 and 3 round weak gates, which itself adds entanglement below this threshold.
    options = {"matrix_product_state_truncation_threshold": 1e-8}
    logical, physical = (run(c, **options).results[0].metadata for c in (circuit, routed))
    # They also merge gates, after which the stars can come in a costlier sequence.
    allowed = 2 if level < 2 else 5
    assert physical["peak_bond_dimension"] <= allowed * logical["peak_bond_dimension"]
    assert physical["mpo_groups"] <= 3 * logical["mpo_groups"]


def test_a_slightly_wrong_swap_still_relabels():
    circuit = layered("brickwork", 8, 2)
    for qubit in range(7):
        pair = QuantumCircuit(2)
        pair.swap(0, 1)
        pair.rxx(1e-5, 0, 1)
        pair.ryy(2e-5, 0, 1)
        circuit.unitary(Operator(pair), [qubit, qubit + 1])
    rough = simulate(circuit, qubit_order="given", matrix_product_state_truncation_threshold=1e-8)
    assert rough[1]["peak_bond_dimension"] == 2
    np.testing.assert_allclose(simulate(circuit)[0], Statevector(circuit).data, atol=1e-12)


@given(st.integers(0, 2**32))
def test_the_bound_on_the_bond_holds(seed):
    circuit = random_circuit(seed)
    _, metadata = simulate(circuit, matrix_product_state_truncation_threshold=1e-20)
    circuit.save_statevector()
    assert metadata["peak_bond_dimension"] <= plan(circuit).max_bond_bound


def test_a_long_chain_of_dependencies_needs_no_recursion():
    circuit = QuantumCircuit(3)
    for _ in range(20_000):
        circuit.cx([0, 1], [1, 2])
        circuit.h(1)
    assert run(measured(circuit.compose(circuit.inverse()))).get_counts() == {"000": 1024}
