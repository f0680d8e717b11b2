"""Simon's problem: find b, given f with f(x) = f(y) exactly if y is x or x ⊕ b.

The oracles built here compute f(x) = x ⊕ x_p · b, where p is the lowest set bit of b.
"""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from functools import partial

from qiskit.circuit import QuantumCircuit, QuantumRegister

from ..errors import InputError
from ..provider.backend import MPOSimulator
from ..runtime.checks import bit_string
from ..runtime.types import Array
from ..tensor.mpo import MPO, unitary_mpo
from .cores import C0, C1, ID, H, X, automaton

# With this many more samples than bits, they fail to pin b down once in 2⁴⁰ runs.
SPARE_SAMPLES = 40


def _set_bits(hidden: str) -> list[int]:
    value = bit_string(hidden, "The hidden string")
    return [place for place in range(len(hidden)) if value >> place & 1]


def _add_oracle(
    circuit: QuantumCircuit, ones: list[int], inputs: Sequence[int], outputs: Sequence[int]
) -> None:
    circuit.cx(inputs, outputs)
    for place in ones:
        circuit.cx(inputs[ones[0]], outputs[place])


def simon_oracle(hidden: str) -> QuantumCircuit:
    """An oracle for Simon's problem.

    Args:
        hidden: The string b of 0s and 1s with f(x) = f(x ⊕ b), bit 0 rightmost.

    Returns:
        A circuit for |x, 0⟩ → |x, f(x)⟩, with the input register first.

    Raises:
        InputError: If it is empty or holds other characters.
    """
    ones, size = _set_bits(hidden), len(hidden)
    circuit = QuantumCircuit(QuantumRegister(size, "input"), QuantumRegister(size, "output"))
    _add_oracle(circuit, ones, range(size), range(size, 2 * size))
    return circuit


def simon_circuit(hidden: str) -> QuantumCircuit:
    """Simon's circuit: H, oracle, H, without measurements.

    Args:
        hidden: The string b of 0s and 1s with f(x) = f(x ⊕ b), bit 0 rightmost.

    Returns:
        A circuit in which input bit k is qubit 2k and output bit k is qubit 2k + 1.

    Raises:
        InputError: If it is empty or holds other characters.
    """
    ones, width = _set_bits(hidden), 2 * len(hidden)
    circuit, inputs = QuantumCircuit(width, name="simon"), range(0, width, 2)
    circuit.h(inputs)
    _add_oracle(circuit, ones, inputs, range(1, width, 2))
    circuit.h(inputs)
    return circuit


def simon_mpo(hidden: str) -> MPO:
    """The closed form of `simon_circuit`.

    Args:
        hidden: The string b of 0s and 1s with f(x) = f(x ⊕ b), bit 0 rightmost.

    Returns:
        An operator of rank 4, whose bonds carry x_p and a bit of f.

    Raises:
        InputError: If it is empty or holds other characters.
    """
    ones = _set_bits(hidden)

    def read(place: int, pivot: int) -> Iterable[tuple[Array, tuple[int, int]]]:
        for bit, projector in enumerate([C0, C1]):
            known = bit if ones[:1] == [place] else pivot
            still_needed = bool(ones) and place < ones[-1]
            output = bit ^ known if place in ones else bit
            yield H @ projector @ H, (known if still_needed else 0, output)

    def write(carried: tuple[int, int]) -> Iterable[tuple[Array, int]]:
        yield X if carried[1] else ID, carried[0]

    rules = (rule for place in range(len(hidden)) for rule in (partial(read, place), write))
    return unitary_mpo(automaton(0, rules))


def solve_mod2(equations: Iterable[str]) -> list[str]:
    """Solve homogeneous linear equations modulo 2.

    Args:
        equations: Bit strings of one length.

    Returns:
        A basis of the bit strings b with y · b = 0 for every equation y.

    Raises:
        InputError: If there is none, or they are not such strings.
    """
    listed = [equations] if isinstance(equations, str) else list(equations)
    if not listed:
        raise InputError("There must be at least one equation, to tell the number of bits.")
    bit_string(listed[0], "An equation")
    width = len(listed[0])
    # By leading bit; no row has the leading bit of another.
    rows: dict[int, int] = {}
    for equation in listed:
        new = bit_string(equation, "An equation", width)
        for lead, row in rows.items():
            new ^= row * (new >> lead & 1)
        if new:
            lead = new.bit_length() - 1
            rows = {old: row ^ new * (row >> lead & 1) for old, row in rows.items()} | {lead: new}
    return [
        f"{sum((row >> free & 1) << lead for lead, row in rows.items()) | 1 << free:0{width}b}"
        for free in range(width)
        if free not in rows
    ]


def solve_simon(oracle_circuit: QuantumCircuit, *, seed: int | None = None) -> str:
    """Run Simon's algorithm.

    Args:
        oracle_circuit: A circuit for |x, 0⟩ → |x, f(x)⟩ without clbits. The input is its first
            register, or its first half if it has only one.
        seed: An integer that repeats the samples, or None for a random one.

    Returns:
        The hidden string, which is all zeros if f is one-to-one.

    Raises:
        InputError: If the circuit is no such oracle.

    Example:
        >>> solve_simon(simon_oracle("10110"), seed=1)
        '10110'
    """
    if not isinstance(oracle_circuit, QuantumCircuit) or oracle_circuit.num_clbits:
        raise InputError("The oracle must be a QuantumCircuit without clbits.")
    width, registers = oracle_circuit.num_qubits, oracle_circuit.qregs
    if len(registers) < 2 and (width % 2 or not width):
        raise InputError(f"Cannot halve {width} qubits. Give the input a register of its own.")
    inputs = registers[0][:] if len(registers) > 1 else oracle_circuit.qubits[: width // 2]
    qubits = [oracle_circuit.find_bit(qubit).index for qubit in inputs]
    circuit = QuantumCircuit(width, len(qubits))
    circuit.h(qubits)
    circuit.compose(oracle_circuit, inplace=True)
    circuit.h(qubits)
    circuit.measure(qubits, range(len(qubits)))
    job = MPOSimulator().run(circuit, shots=len(qubits) + SPARE_SAMPLES, seed_simulator=seed)
    solutions = solve_mod2(job.result().get_counts())
    if len(solutions) > 1:
        raise InputError(
            f"The oracle breaks Simon's promise: f has {len(solutions)} independent periods."
        )
    return solutions[0] if solutions else "0" * len(qubits)
