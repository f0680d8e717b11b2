"""Runaway input is refused before it is expanded, and input that is merely long runs."""

import sys
import tracemalloc
from functools import reduce

import pytest
from qiskit import QuantumCircuit
from qiskit.circuit import Gate, Instruction
from qiskit.circuit.classical import expr, types
from qiskit.circuit.library import QFTGate, XGate

from qiskit_mpo import InputError, MemoryLimitError

from ..reference import measured, run
from .test_modifiers import holding


class Doubling(Gate):
    """Builds two new gates of the level below whenever it is opened."""

    def __init__(self, level, angle=1.0):
        super().__init__("doubling", 1, [angle])
        self.level = level

    def _define(self):
        self.definition = QuantumCircuit(1)
        for share in 0.3, 0.7:
            part = Doubling(self.level - 1, share * self.params[0]) if self.level else XGate()
            self.definition.append(part, [0])


def doubled(levels, kind=Gate):
    gate = XGate()
    for _ in range(levels):
        body = holding(gate)
        body.append(gate, [0])
        gate = Gate("x", 1, []) if kind is Gate else Instruction("x", 1, 0, [])
        gate.definition = body
    return gate


def looped(rounds, body):
    circuit = QuantumCircuit(body.num_qubits, 1)
    circuit.for_loop(range(rounds), None, body, circuit.qubits, circuit.clbits[: body.num_clbits])
    return circuit


def conditional(body):
    circuit = QuantumCircuit(1, 1)
    circuit.if_test((0, 1), body, [0], [])
    return circuit


def many(operation, count):
    circuit = QuantumCircuit(1)
    circuit.append(operation, [[0] * count])
    return circuit


RUNAWAYS = {
    "loops": lambda: looped(10**5, looped(10**5, holding(XGate()))),
    "empty loop": lambda: looped(10**15, QuantumCircuit(1)),
    "definitions": lambda: holding(doubled(60)),
    "lazy definitions": lambda: holding(Doubling(60)),
    "controlled": lambda: holding(doubled(60).control(1, annotated=True)),
    "matrix power": lambda: holding(doubled(60).power(0.5, annotated=True)),
    "wide power": lambda: holding(QFTGate(12).power(10**7, annotated=True)),
    "power in a loop": lambda: looped(10**7, holding(XGate().power(16, annotated=True))),
    "under an if": lambda: conditional(holding(doubled(60, Instruction))),
    "many large gates": lambda: many(doubled(15), 10**4),
    "fourier": lambda: holding(QFTGate(10**4)),
}


@pytest.mark.parametrize("name", RUNAWAYS)
def test_a_runaway_is_refused(name):
    with pytest.raises(InputError, match=r"more than 20,000,000 instructions.*use a while loop"):
        run(RUNAWAYS[name]())


def test_expansion_within_the_budget_runs():
    circuit = looped(3, holding(doubled(8))).compose(looped(0, holding(doubled(60))))
    circuit.append(Doubling(6), [0])
    circuit.append(XGate().power(10**8 - 1, annotated=True), [0])
    assert run(measured(circuit), shots=2).get_counts() == {"1 0": 2}


@pytest.mark.parametrize("pershot", [False, True])
def test_shots_count_against_the_memory_limit_without_clbits(pershot):
    circuit = QuantumCircuit(1)
    circuit.save_statevector(pershot=pershot)
    tracemalloc.start()
    with pytest.raises(MemoryLimitError):
        run(circuit, shots=2 * 10**5 if pershot else 10**8, max_memory_mb=10)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 10 * 2**20


@pytest.mark.parametrize(
    ("join", "ones", "holds"),
    [(expr.bit_xor, 3, 1), (expr.bit_xor, 4, 0), (expr.logic_or, 1, 1), (expr.logic_and, 9, 0)],
)
def test_a_condition_on_thousands_of_clbits(join, ones, holds):
    circuit = QuantumCircuit(2, 2000)
    circuit.x(1)
    circuit.measure(1, range(2000 - ones, 2000))
    limit = sys.getrecursionlimit()
    sys.setrecursionlimit(10_000)  # Qiskit itself recurses while it builds the condition.
    circuit.if_test(reduce(join, circuit.clbits), holding(XGate()), [0], [])
    sys.setrecursionlimit(limit)
    circuit.measure(0, 0)
    assert [key[-1] for key in run(circuit, shots=9).get_counts()] == [str(holds)]


def test_the_right_side_of_a_decided_condition_is_not_evaluated():
    circuit = QuantumCircuit(1, 1)
    zero = circuit.add_var("zero", expr.lift(0, types.Uint(4)))
    with circuit.if_test(expr.logic_or(expr.equal(zero, 0), expr.equal(expr.div(8, zero), 1))):
        circuit.x(0)
    circuit.measure(0, 0)
    assert run(circuit, shots=2).get_counts() == {"1": 2}
