"""Every method is offered every kind of circuit and question, and answers rightly or declines."""

from itertools import product

import numpy as np
from hypothesis import given
from hypothesis import strategies as st
from qiskit import QuantumCircuit
from qiskit.circuit import Instruction
from qiskit.quantum_info import Kraus, SparsePauliOp, Statevector, random_unitary
from qiskit_aer import noise

from qiskit_mpo.execution.settings import FORMS
from qiskit_mpo.methods import METHODS
from qiskit_mpo.methods.charges.method import ChargedChain
from qiskit_mpo.methods.cones.method import Cones
from qiskit_mpo.methods.graph.method import Graph
from qiskit_mpo.runtime._tuning import TUNING

from ..charges import conserving
from ..circuits import add_gates, pick, some
from ..cliffords import add_clifford
from ..families import FAMILIES
from ..reference import Dense, assert_samples, estimate, measured, run, true_vector
from ..tunings import BEYOND_THE_CHAIN, lowered, preferring

# Narrower jobs get no threads.
WIDTH = 8


def of_a_family(rng):
    return pick(rng, FAMILIES)(rng, WIDTH)


def with_charges(rng):
    return conserving(int(rng.integers(2**32)), WIDTH, may_lower=False)


def of_cliffords(rng):
    circuit = QuantumCircuit(WIDTH)
    for _ in range(25):
        add_clifford(circuit, rng)
    return circuit


def shallow(rng):
    circuit = QuantumCircuit(WIDTH)
    circuit.ry(1.1, range(WIDTH))
    for first in rng.integers(WIDTH - 2, size=5).tolist():
        add_gates(circuit, rng, 1, qubits=range(first, first + 3))
    return circuit


def on_a_tree(rng):
    circuit = QuantumCircuit(WIDTH)
    edges = [(int(rng.integers(qubit)), qubit) for qubit in range(1, WIDTH)]
    for _ in range(4):
        circuit.rx(rng.uniform(0.5, 2.5), range(WIDTH))
        for edge in edges:
            circuit.rzz(pick(rng, [1e-5, 0.4, 1.3]), *edge)
    return circuit


KINDS = [of_a_family, with_charges, of_cliffords, shallow, on_a_tree]


PAULI_ERRORS = [
    noise.pauli_error([("X", 0.1), ("Z", 0.2), ("I", 0.7)]),
    noise.pauli_error([("XI", 0.2), ("ZY", 0.1), ("II", 0.7)]),
]
RESETS = [noise.reset_error(0.2, 0.05)]
OTHER_ERRORS = [
    noise.amplitude_damping_error(0.3).tensor(noise.phase_damping_error(0.2)),
    noise.thermal_relaxation_error(1, 1.5, 0.3, 0.1),
    noise.coherent_unitary_error(random_unitary(2, 1)),
]


def observables_for(rng):
    terms = [
        ("".join(rng.choice(list("XYZ"), size)), some(rng, WIDTH, size), rng.normal())
        for size in (1, 1, 2, 3)
    ]
    return [SparsePauliOp.from_sparse_list(listed, WIDTH) for listed in (terms[:1], terms)]


def check(method, kind, seed):
    rng = np.random.default_rng(seed)
    circuit = kind(rng)
    truth, observables = Statevector(true_vector(circuit)), observables_for(rng)
    means = [truth.expectation_value(observable).real for observable in observables]
    # The network would fill any memory on dense graphs, where no chooser would prefer it.
    options = {"max_parallel_threads": [1, 3][seed % 2], "max_memory_mb": 4}
    with lowered(seed), preferring(method):
        counts = run(measured(circuit), shots=400, **options).get_counts()
        exact = estimate(circuit, observables, **options).data.evs
        close = estimate(circuit, observables, target_error=1e-3, **options).data.evs
    assert_samples(counts, truth.probabilities())
    np.testing.assert_allclose(exact, means, atol=1e-6)
    # The chain's estimate of its error is no bound.
    np.testing.assert_allclose(close, means, atol=3e-3)


def check_with_noise(method, kind, seed):
    """The errors are lopsided, so that a channel which is transposed or swapped fails."""
    rng = np.random.default_rng(seed)
    circuit, as_kraus = QuantumCircuit(WIDTH), QuantumCircuit(WIDTH)
    errors = pick(rng, [PAULI_ERRORS, PAULI_ERRORS + RESETS, PAULI_ERRORS + OTHER_ERRORS])
    ideal = kind(rng)
    places = set(rng.integers(len(ideal.data), size=6).tolist())
    for place, instruction in enumerate(ideal.data):
        qubits = [ideal.find_bit(qubit).index for qubit in instruction.qubits]
        circuit.append(instruction.operation, qubits)
        as_kraus.append(instruction.operation, qubits)
        if place in places:
            error = pick(
                rng, [error for error in errors if error.num_qubits <= max(len(qubits), 1)]
            )
            circuit.append(error, (qubits or [0])[: error.num_qubits])
            as_kraus.append(
                Instruction("kraus", error.num_qubits, 0, Kraus(error).data),
                circuit.data[-1].qubits,
            )
    (truth,) = Dense().states(as_kraus).values()
    observables = observables_for(rng)
    means = [np.trace(truth @ observable.to_matrix()).real for observable in observables]
    options = {"max_parallel_threads": [1, 3][seed % 2], "max_memory_mb": 20, "shots": 300}
    with lowered(seed), preferring(method):
        counts = run(measured(circuit), **options).get_counts()
        results = [
            estimate(circuit, observables, **options | more)
            for more in ({}, {"target_error": 0.01})
        ]
    assert_samples(counts, np.diag(truth).real)
    for result in results:
        assert np.all(abs(result.data.evs - means) <= 5 * result.data.stds + 1e-6)
    return {result.metadata["form"] for result in results}


@given(st.sampled_from(METHODS), st.sampled_from(KINDS), st.integers(0, 2**32))
def test_any_method_on_any_noisy_circuit(method, kind, seed):
    check_with_noise(method, kind, seed)


def test_the_noisy_mix_reaches_every_form_that_takes_noise():
    pairs = enumerate(product(METHODS, [shallow, of_cliffords]))
    forms = set().union(*(check_with_noise(method, kind, seed) for seed, (method, kind) in pairs))
    assert forms == set(FORMS) - {"auto", "graph"}


@given(st.sampled_from(METHODS), st.sampled_from(KINDS), st.integers(0, 2**32))
def test_any_method_on_any_circuit(method, kind, seed):
    check(method, kind, seed)


def test_the_mix_reaches_every_method():
    TUNING.methods_taken()
    # These have paths that only some of the lowered sizes open.
    fitting = [(Cones, shallow), (ChargedChain, with_charges), (Graph, on_a_tree)]
    for seed, (method, kind) in enumerate([*product(METHODS, KINDS), *fitting * 12]):
        check(method, kind, seed)
    assert set() == BEYOND_THE_CHAIN - TUNING.methods_taken()
