import copy
import json
import pickle

import pytest
from qiskit import ClassicalRegister, QuantumCircuit, QuantumRegister
from qiskit.circuit import Clbit
from qiskit.exceptions import QiskitError
from qiskit.result import Result, marginal_counts
from qiskit_aer import AerSimulator

from qiskit_mpo import library

from ..reference import measured, run


def registers():
    circuit = QuantumCircuit(
        QuantumRegister(3), ClassicalRegister(2, "a"), ClassicalRegister(70, "b")
    )
    circuit.x([0, 2])
    circuit.measure([1, 0, 2, 2], [1, 1, 2, 71])
    return circuit


def test_keys_and_data_are_those_of_aer():
    ours, theirs = (
        run(registers(), shots=3, memory=True),
        AerSimulator().run(registers(), shots=3, memory=True).result(),
    )
    assert ours.get_counts() == theirs.get_counts()
    assert ours.get_memory() == theirs.get_memory()
    assert ours.get_counts().int_outcomes() == theirs.get_counts().int_outcomes()
    assert ours.data() == theirs.data()
    for key in "creg_sizes", "memory_slots", "n_qubits", "global_phase", "metadata":
        assert ours.results[0].header[key] == theirs.results[0].header[key]


def test_loose_clbits_lose_no_shots():
    circuit = QuantumCircuit(QuantumRegister(2), [Clbit()], ClassicalRegister(1))
    circuit.h([0, 1])
    circuit.measure([0, 1], [0, 1])
    result = run(circuit)
    assert set(result.get_counts()) == {"0 0", "0 1", "1 0", "1 1"}
    assert Result.from_dict(result.to_dict()).get_counts() == result.get_counts()


@pytest.mark.parametrize(
    "again",
    [
        copy.deepcopy,
        lambda result: pickle.loads(pickle.dumps(result)),
        lambda result: Result.from_dict(json.loads(json.dumps(result.to_dict()))),
        lambda result: type(result).from_dict(result.to_dict()),
    ],
)
def test_round_trips(again):
    circuit = measured(library.w_circuit(70))
    result = run(circuit, memory=True, shots=50)
    counts, memory = result.get_counts(), result.get_memory()
    twin = again(result)
    assert (twin.get_counts(circuit), twin.get_memory(0)) == (counts, memory)
    assert twin.results[0].metadata["peak_bond_dimension"] == 2


@pytest.mark.parametrize("keep", [True, False, None])
def test_marginal_counts(keep):
    result = run(registers(), shots=3, memory=True)
    marginal = marginal_counts(result, [0, 1, 71], marginalize_memory=keep)
    assert marginal.get_counts() == {"1 10": 3}
    if keep:
        theirs = AerSimulator().run(registers(), shots=3, memory=True).result()
        assert marginal.get_memory() == marginal_counts(theirs, [0, 1, 71]).get_memory()
    assert ("memory" in marginal.data()) == (keep is not False)
    assert len(next(iter(result.get_counts()))) == 73


def test_missing_data_raises():
    with pytest.raises(QiskitError, match="No memory"):
        run(registers()).get_memory()
    with pytest.raises(QiskitError, match="No counts"):
        run(library.bell_circuit()).get_counts()
