"""Shor's algorithm. U_f maps |x, y⟩ to |x, y ⊕ (aˣ mod M)⟩.

For a modulus of n bits there are 2n counting qubits and then n target qubits. The rank of U_f is
the order of the base, so the cost grows with the order: this is no route to large numbers.
"""

from __future__ import annotations

import math
from collections.abc import Iterable, Sequence
from fractions import Fraction
from functools import partial

import numpy as np
from qiskit.circuit import ClassicalRegister, QuantumCircuit, QuantumRegister

from ..errors import InputError, MPOError
from ..provider.backend import MPOSimulator
from ..reader.mpo_gate import MPOGate
from ..runtime.checks import integer
from ..runtime.types import Array
from ..tensor.mpo import MPO, unitary_mpo
from .cores import C0, C1, ID, X, automaton

# The plain circuit has gates for each value of the counting bits that matter.
MOST_LISTED_BITS = 12
# Two samples reveal the order more often than not, so these limits are all but never reached.
SHOTS = 3
MOST_ROUNDS = 30
# Trial division up to the root of this takes a second; orders are out of reach long before.
LARGEST_NUMBER = 2**48


def _multipliers(base: int, modulus: int) -> list[int]:
    """What each counting qubit multiplies the residue by, the lowest first."""
    modulus = integer(modulus, "modulus", 2)
    base = integer(base, "base", 1)
    if math.gcd(base, modulus) > 1:
        raise InputError(f"The base {base} has no order, as it shares a factor with {modulus}.")
    return [pow(base, 2**place, modulus) for place in range(2 * (modulus - 1).bit_length())]


def _oracle(multipliers: Sequence[int], modulus: int) -> MPO:
    """The bond carries the residue so far, and then the bits of it that are not written yet."""

    def count(multiplier: int, residue: int) -> Iterable[tuple[Array, int]]:
        return (C0, residue), (C1, residue * multiplier % modulus)

    def write(bits: int) -> Iterable[tuple[Array, int]]:
        yield X if bits & 1 else ID, bits >> 1

    counting = [partial(count, multiplier) for multiplier in multipliers]
    return unitary_mpo(automaton(1, [*counting, *[write] * (len(multipliers) // 2)]))


def shor_oracle_mpo(base: int, modulus: int) -> MPO:
    """U_f in closed form, built core by core from the residues that occur.

    Args:
        base: The number whose powers are taken, which shares no factor with the modulus.
        modulus: The modulus, of n bits.

    Returns:
        An operator on 2n counting qubits and n target qubits.

    Raises:
        InputError: If they are out of range or share a factor.
        MemoryLimitError: If the order of the base, which is the rank, is too large.
    """
    return _oracle(_multipliers(base, modulus), int(modulus))


def shor_oracle_circuit(base: int, modulus: int) -> QuantumCircuit:
    """U_f in multi-controlled X gates, for small cases. Otherwise use the MPO in an `MPOGate`.

    Args:
        base: The number whose powers are taken, which shares no factor with the modulus.
        modulus: The modulus, of n bits.

    Returns:
        A circuit on 2n counting qubits and n target qubits.

    Raises:
        InputError: If they are out of range or share a factor, or there are too many inputs to
            list.
    """
    multipliers = _multipliers(base, modulus)
    count = len(multipliers)
    relevant = sum(multiplier != 1 for multiplier in multipliers) or 1
    if relevant > MOST_LISTED_BITS:
        raise InputError(
            f"This circuit would list 2^{relevant} inputs. Use MPOGate(shor_oracle_mpo(...))."
        )
    circuit = QuantumCircuit(
        QuantumRegister(count, "counting"), QuantumRegister(count // 2, "target")
    )
    for exponent in range(2**relevant):
        residue = pow(int(base), exponent, int(modulus))
        for place in range(count // 2):
            if residue >> place & 1:
                circuit.mcx(list(range(relevant)), count + place, ctrl_state=exponent)
    return circuit


def order_finding_circuit(base: int, modulus: int) -> QuantumCircuit:
    """The circuit that `find_order` samples.

    The target is measured first, and each counting qubit as soon as the inverse QFT is done with
    it. That keeps the bond at the order.

    Args:
        base: The number whose powers are taken, which shares no factor with the modulus.
        modulus: The modulus, of n bits.

    Returns:
        A circuit whose register "phase" reads close to 2²ⁿ · k / order, for a random k.

    Raises:
        InputError: If they are out of range or share a factor.
        MemoryLimitError: If the order of the base, which is the rank, is too large.
    """
    multipliers = _multipliers(base, modulus)
    count = len(multipliers)
    counting, target = QuantumRegister(count, "counting"), QuantumRegister(count // 2, "target")
    phase, residue = ClassicalRegister(count, "phase"), ClassicalRegister(count // 2, "residue")
    circuit = QuantumCircuit(counting, target, phase, residue)
    circuit.h(counting)
    # With the highest bit first, most bonds carry only the odd part of the order.
    circuit.append(MPOGate(_oracle(multipliers[::-1], int(modulus))), circuit.qubits)
    circuit.measure(target, residue)
    circuit.reset(target)  # A measurement that nothing follows would be put off to the end.
    for place, qubit in enumerate(counting):
        for earlier in range(place):
            with circuit.if_test((phase[earlier], 1)):
                circuit.p(math.ldexp(-math.pi, earlier - place), qubit)
        circuit.h(qubit)
        circuit.measure(qubit, phase[place])
    return circuit


def _generator(seed: int | None) -> np.random.Generator:
    return np.random.default_rng(None if seed is None else integer(seed, "seed", 0))


def find_order(base: int, modulus: int, *, seed: int | None = None) -> int:
    """Find the order of a base, from samples and their continued fractions.

    Args:
        base: The number whose powers are taken, which shares no factor with the modulus.
        modulus: The modulus, of n bits.
        seed: An integer that repeats the samples, or None for a random one.

    Returns:
        The least r > 0 with baseʳ ≡ 1.

    Raises:
        InputError: If they are out of range or share a factor.
        MemoryLimitError: If the order of the base, which is the rank, is too large.
    """
    circuit, generator = order_finding_circuit(base, modulus), _generator(seed)
    base, modulus = int(base), int(modulus)
    backend, multiple = MPOSimulator(qubit_order="given", shots=SHOTS), 1
    for _ in range(MOST_ROUNDS):
        job = backend.run(circuit, seed_simulator=int(generator.integers(2**63)))
        for key in job.result().get_counts():
            bits = key.split()[1]
            fraction = Fraction(int(bits, 2), 2 ** len(bits)).limit_denominator(modulus - 1)
            multiple = math.lcm(multiple, fraction.denominator)
        if pow(base, multiple, modulus) == 1:
            # A stray sample may have brought in factors that the order does not have.
            for divisor in range(2, min(multiple + 1, modulus)):
                while multiple % divisor == 0 and pow(base, multiple // divisor, modulus) == 1:
                    multiple //= divisor
            return multiple
    raise MPOError(f"{MOST_ROUNDS * SHOTS} samples did not reveal the order. Try another seed.")


def _classical_factor(number: int) -> int | None:
    """A factor of an even number or a perfect power, which order finding cannot split."""
    if all(number % divisor for divisor in range(2, math.isqrt(number) + 1)):
        raise InputError(f"{number} is prime, so it has no two factors.")
    powers = range(2, number.bit_length())
    roots = (root for power in powers if (root := round(number ** (1 / power))) ** power == number)
    return 2 if number % 2 == 0 else next(roots, None)


def factor(number: int, *, seed: int | None = None) -> tuple[int, int]:
    """Factor a number with Shor's algorithm. Time grows with the cube of the orders met.

    Args:
        number: A composite number.
        seed: An integer that repeats the samples, or None for a random one.

    Returns:
        Two factors above 1, the smaller one first.

    Raises:
        InputError: If the number is prime or out of range.
        MemoryLimitError: If the order of the base, which is the rank, is too large.

    Example:
        >>> factor(143, seed=1)
        (11, 13)
    """
    number, generator = integer(number, "number", 2, LARGEST_NUMBER), _generator(seed)
    found = _classical_factor(number)
    while found is None:
        base = int(generator.integers(2, number - 1))
        if math.gcd(base, number) == 1:
            order = find_order(base, number, seed=int(generator.integers(2**63)))
            root = pow(base, order // 2, number)
            if order % 2 == 0 and root != number - 1:
                found = math.gcd(root - 1, number)
    return min(found, number // found), max(found, number // found)
