"""The circuits of the benchmarks. Each builder takes a size and a seed."""

from __future__ import annotations

import math
from collections.abc import Iterable, Sequence
from random import Random

import numpy as np
import rustworkx as rx
from qiskit import QuantumCircuit, transpile
from qiskit.circuit.library import efficient_su2, real_amplitudes, zz_feature_map
from qiskit.quantum_info import random_unitary
from qiskit.transpiler import CouplingMap


def measured(circuit: QuantumCircuit, qubits: Iterable[int] | None = None) -> QuantumCircuit:
    """Return `circuit` with `qubits` (default: all) measured into one register."""
    qubits = list(range(circuit.num_qubits) if qubits is None else qubits)
    out = QuantumCircuit(circuit.num_qubits, len(qubits))
    out.compose(circuit, inplace=True)
    out.measure(qubits, range(len(qubits)))
    return out


def add_qft(qc: QuantumCircuit, qubits: Sequence[int], sign: int = 1) -> None:
    """Append a QFT without the final reversal; qubits[0] is the most significant input bit."""
    for i, target in enumerate(qubits):
        qc.h(target)
        for k, control in enumerate(qubits[i + 1 :], start=1):
            qc.cp(math.ldexp(sign * np.pi, -k), control, target)


def add_brick_layers(qc: QuantumCircuit, depth: int, rng: np.random.Generator) -> None:
    for layer in range(depth):
        for q in range(qc.num_qubits):
            qc.u(*rng.uniform(0, 2 * np.pi, 3), q)
        for q in range(layer % 2, qc.num_qubits - 1, 2):
            qc.cz(q, q + 1)


def qft_basis(n: int, seed: int = 0) -> QuantumCircuit:
    """QFT of a random basis state. Every bond is 1."""
    qc = QuantumCircuit(n)
    for q in np.flatnonzero(np.random.default_rng(seed).integers(2, size=n)):
        qc.x(int(q))
    add_qft(qc, range(n))
    return measured(qc)


def qft_entangled(n: int, seed: int = 0) -> QuantumCircuit:
    """QFT of a random state of bond dimension 4."""
    qc = QuantumCircuit(n)
    add_brick_layers(qc, 4, np.random.default_rng(seed))
    add_qft(qc, range(n))
    return measured(qc)


def adder_network(adders: int, seed: int = 0) -> QuantumCircuit:
    """A chain of full adders on uniform superpositions; the sum bits and the carry are read."""
    qc = QuantumCircuit(3 * adders + 1)
    for i in range(adders):
        qc.h([3 * i + 1, 3 * i + 2])
    for i in range(adders):
        carry, a, b, out = range(3 * i, 3 * i + 4)
        qc.ccx(a, b, out)
        qc.cx(a, b)
        qc.ccx(carry, b, out)
        qc.cx(b, carry)
        qc.cx(a, b)
    return measured(qc, range(0, 3 * adders + 1, 3))


def simon_secret(n: int, seed: int = 0) -> np.ndarray:
    secret = np.random.default_rng(seed).integers(2, size=n)
    secret[0] = 1
    return secret


def simon(n: int, seed: int = 0) -> QuantumCircuit:
    """Simon's circuit with one register after the other: bond 2**n unless they are interleaved."""
    qc = QuantumCircuit(2 * n)
    qc.h(range(n))
    for q in range(n):
        qc.cx(q, n + q)
    for q in np.flatnonzero(simon_secret(n, seed)):
        qc.cx(0, n + int(q))
    qc.h(range(n))
    return measured(qc, range(n))


def register_adder(n: int, seed: int = 0) -> QuantumCircuit:
    """Ripple-carry sum of two superposed n-bit registers that lie one after the other."""
    qc = QuantumCircuit(2 * n + 2)
    a, b, carry_in, carry_out = range(n), range(n, 2 * n), 2 * n, 2 * n + 1
    rng = np.random.default_rng(seed)
    for q in range(2 * n):
        qc.ry(rng.uniform(0.5, 2.5), q)
    triples = list(zip([carry_in, *a[:-1]], b, a, strict=True))
    for x, y, z in triples:
        qc.cx(z, y)
        qc.cx(z, x)
        qc.ccx(x, y, z)
    qc.cx(a[-1], carry_out)
    for x, y, z in reversed(triples):
        qc.ccx(x, y, z)
        qc.cx(z, x)
        qc.cx(x, y)
    return measured(qc)


def grover(n: int, seed: int = 0, iterations: int = 100) -> QuantumCircuit:
    """Grover iterations for one marked item, with (n - 1)-controlled X gates. Bond 2."""
    zeros = [int(q) for q in np.flatnonzero(np.random.default_rng(seed).integers(2, size=n))]
    qc = QuantumCircuit(n)

    def flip_sign_of_ones_after(flipped: Sequence[int]) -> None:
        qc.x(flipped)
        qc.h(n - 1)
        qc.mcx(list(range(n - 1)), n - 1)
        qc.h(n - 1)
        qc.x(flipped)

    qc.h(range(n))
    for _ in range(iterations):
        flip_sign_of_ones_after(zeros)
        qc.h(range(n))
        flip_sign_of_ones_after(range(n))
        qc.h(range(n))
    return measured(qc)


def phase_estimation(n: int, seed: int = 0) -> QuantumCircuit:
    """Estimate a random phase that n bits cannot hold exactly."""
    bits = n + 20
    phase = Random(seed).getrandbits(bits)
    qc = QuantumCircuit(n + 1)
    qc.x(n)
    qc.h(range(n))
    for q in range(n):
        qc.cp(2 * np.pi * (phase * 2 ** (n - 1 - q) % 2**bits / 2**bits), q, n)
    add_qft(qc, range(n), sign=-1)
    return measured(qc, range(n))


def ghz_fanout(n: int, seed: int = 0) -> QuantumCircuit:
    """A GHZ state made by one control on every other qubit, in random order."""
    qc = QuantumCircuit(n)
    qc.ry(1.0, 0)
    for q in np.random.default_rng(seed).permutation(np.arange(1, n)):
        qc.cx(0, int(q))
    return measured(qc)


def w_state(n: int, seed: int = 0) -> QuantumCircuit:
    qc = QuantumCircuit(n)
    qc.x(0)
    for q in range(n - 1):
        qc.cry(2 * np.arccos((n - q) ** -0.5), q, q + 1)
        qc.cx(q + 1, q)
    return measured(qc)


def full_ansatz(n: int, seed: int = 0) -> QuantumCircuit:
    """Three layers of CX between all pairs. Each layer is one MPO of rank 2; the bond is 8."""
    rng = np.random.default_rng(seed)
    qc = QuantumCircuit(n)
    for layer in range(4):
        for q in range(n):
            qc.ry(rng.uniform(0, 2 * np.pi), q)
        for a in range(n - 1 if layer < 3 else 0):
            qc.cx(a, range(a + 1, n))
    return measured(qc)


def routed_qft(n: int, seed: int = 0) -> QuantumCircuit:
    """`qft_entangled` as it is sent to hardware: routed on 115 heavy-hex qubits, in rz, sx, cz."""
    return transpile(
        qft_entangled(n, seed),
        coupling_map=CouplingMap.from_heavy_hex(7),
        basis_gates=["rz", "sx", "x", "cz"],
        optimization_level=1,
        seed_transpiler=seed,
    )


def brickwork(n: int, seed: int = 0, depth: int = 20) -> QuantumCircuit:
    """Random nearest-neighbour layers: the case where MPOs save no SWAP."""
    qc = QuantumCircuit(n)
    add_brick_layers(qc, depth, np.random.default_rng(seed))
    return measured(qc)


def kicked_ising(
    n: int, edges: Sequence[tuple[int, int]], steps: int, zz: float, x: float
) -> QuantumCircuit:
    qc = QuantumCircuit(n)
    for _ in range(steps):
        qc.rx(x, range(n))
        for a, b in edges:
            qc.rzz(zz, a, b)
    return measured(qc)


def kicked_eagle(
    n: int, seed: int = 0, steps: int = 5, kick: float = 7 * np.pi / 32
) -> QuantumCircuit:
    """On the heavy-hex lattice of 127 qubits, as in Kim et al., Nature 618, 500."""
    places = [(row, x) for row in range(13) for x in range(15)]
    places = [(row, x) for row, x in places if row % 2 == 0 or x % 4 == (row - 1) % 4]
    index = {place: q for q, place in enumerate(p for p in places if p not in ((0, 14), (12, 0)))}
    pairs = [((row, x), other) for row, x in index for other in ((row, x + 1), (row + 1, x))]
    edges = [(index[first], index[second]) for first, second in pairs if second in index]
    return kicked_ising(n, edges, steps, -np.pi / 2, kick + seed % 3 * np.pi / 32)


def ising_chain(n: int, seed: int = 0, steps: int = 30) -> QuantumCircuit:
    edges = [(q, q + 1) for start in (0, 1) for q in range(start, n - 1, 2)]
    return kicked_ising(n, edges, steps, 0.2, 0.2 + 0.01 * seed)


def ising_grid(side: int, seed: int = 0, steps: int = 6) -> QuantumCircuit:
    edges = rx.generators.grid_graph(side, side).edge_list()
    return kicked_ising(side * side, edges, steps, 0.3, 0.3 + 0.01 * seed)


def qaoa_cubic(n: int, seed: int = 0) -> QuantumCircuit:
    """One QAOA layer on a ring plus a random matching, with shuffled vertex labels."""
    rng = np.random.default_rng(seed)
    ring, matching = rng.permutation(n), rng.permutation(n).reshape(-1, 2)
    qc = QuantumCircuit(n)
    qc.h(range(n))
    for a, b in [*zip(ring, np.roll(ring, 1), strict=True), *matching]:
        qc.rzz(0.6, int(a), int(b))
    qc.rx(0.8, range(n))
    return measured(qc)


def quantum_volume(n: int, seed: int = 0) -> QuantumCircuit:
    """Random two-qubit gates on random pairs: full rank, the worst case for an MPS."""
    rng = np.random.default_rng(seed)
    qc = QuantumCircuit(n)
    for _ in range(n):
        for pair in rng.permutation(n)[: n - n % 2].reshape(-1, 2):
            qc.unitary(random_unitary(4, seed=int(rng.integers(2**31))), pair.tolist())
    return measured(qc)


def teleport_chain(hops: int, seed: int = 0) -> QuantumCircuit:
    """Teleport RY(1)|0> along a chain by feed-forward. The last bit is 1 with sin(0.5)**2."""
    qc = QuantumCircuit(2 * hops + 1, 2 * hops + 1)
    qc.ry(1.0, 0)
    for q in range(0, 2 * hops, 2):
        qc.h(q + 1)
        qc.cx(q + 1, q + 2)
        qc.cx(q, q + 1)
        qc.h(q)
        qc.measure([q, q + 1], [q, q + 1])
        with qc.if_test((qc.clbits[q + 1], 1)):
            qc.x(q + 2)
        with qc.if_test((qc.clbits[q], 1)):
            qc.z(q + 2)
    qc.measure(2 * hops, 2 * hops)
    return qc


def ansatz(n: int, seed: int = 0) -> QuantumCircuit:
    """A small variational circuit: measures the fixed cost of one run."""
    return brickwork(n, seed, depth=4)


def interrupted_brickwork(n: int, seed: int = 0) -> QuantumCircuit:
    """Eight layers of brickwork with one qubit measured halfway."""
    qc, rng = QuantumCircuit(n, n + 1), np.random.default_rng(seed)
    add_brick_layers(qc, 4, rng)
    qc.measure(n // 2, n)
    add_brick_layers(qc, 4, rng)
    qc.measure(range(n), range(n))
    return qc


def open_ansatz(n: int, seed: int = 0) -> QuantumCircuit:
    """Four layers between neighbours, with free parameters and no measurement."""
    return real_amplitudes(n, "pairwise", reps=4)


def _bound(circuit: QuantumCircuit, seed: int) -> QuantumCircuit:
    angles = np.random.default_rng(seed).uniform(0, 2 * np.pi, circuit.num_parameters)
    return circuit.assign_parameters(angles)


def full_real_amplitudes(n: int, seed: int = 0) -> QuantumCircuit:
    return measured(_bound(real_amplitudes(n, "full", reps=3), seed))


def full_su2(n: int, seed: int = 0) -> QuantumCircuit:
    return measured(_bound(efficient_su2(n, entanglement="full", reps=3), seed))


def qnn(n: int, seed: int = 0) -> QuantumCircuit:
    """MQT Bench's QNN: a ZZ feature map of the input (1, …, 1) on all pairs, then an ansatz."""
    features = zz_feature_map(n).assign_parameters(np.ones(n))
    return measured(features.compose(_bound(real_amplitudes(n, reps=1), seed)))


def scrambled(n: int, seed: int = 0, t_gates: int = 0, depth: int = 20) -> QuantumCircuit:
    """Layers of one-qubit Cliffords and of CX on random pairs, with `t_gates` spread among them."""
    rng, qc = np.random.default_rng(seed), QuantumCircuit(n)
    doped = np.isin(np.arange(depth * n), rng.choice(depth * n, t_gates, replace=False))
    for layer in doped.reshape(depth, n):
        for gate in qc.s, qc.h, qc.s:
            for q in np.flatnonzero(rng.random(n) < 0.6).tolist():
                gate(q)
        for q in np.flatnonzero(layer).tolist():
            qc.t(q)
        order = rng.permutation(n).tolist()
        qc.cx(order[: n // 2], order[n // 2 : n // 2 * 2])
    return measured(qc)


def surface_code(distance: int, seed: int = 0) -> QuantumCircuit:
    """As many rounds of the rotated surface code as its distance. Data sit at odd coordinates."""
    edge = 2 * distance
    data = [complex(x, y) for x in range(1, edge, 2) for y in range(1, edge, 2)]
    evens = [complex(x, y) for x in range(0, edge + 1, 2) for y in range(0, edge + 1, 2)]
    xs = [p for p in evens if (p.real + p.imag) % 4 and 0 < p.real < edge]
    zs = [p for p in evens if not (p.real + p.imag) % 4 and 0 < p.imag < edge]
    index = {place: q for q, place in enumerate(data + xs + zs)}
    checks = range(len(data), len(index))
    qc = QuantumCircuit(len(index), distance * len(checks) + len(data))
    corners = [1 + 1j, -1 + 1j, 1 - 1j, -1 - 1j]
    for turn in range(distance):
        qc.h(checks[: len(xs)])
        for corner in corners:
            pairs = [(p, p + corner) for p in xs] + [(p + 1j * corner.conjugate(), p) for p in zs]
            for control, target in pairs:
                if control in index and target in index:
                    qc.cx(index[control], index[target])
        qc.h(checks[: len(xs)])
        qc.measure(checks, range(turn * len(checks), (turn + 1) * len(checks)))
        qc.reset(checks)
    qc.measure(range(len(data)), range(distance * len(checks), qc.num_clbits))
    return qc


def parity_checks(rounds: int, seed: int = 0, n: int = 6) -> QuantumCircuit:
    """Each round turns a data qubit, and measures a pair's parity on an ancilla that it resets."""
    rng, qc = np.random.default_rng(seed), QuantumCircuit(n + 1, rounds)
    for turn in range(rounds):
        pair = [turn % n, (turn + 1) % n]
        qc.ry(rng.uniform(0.2, 1), pair[0])
        qc.cx(pair, n)
        qc.measure(n, turn)
        qc.reset(n)
    return qc


def cleaned_ladder(n: int, seed: int = 0, rounds: int = 50) -> QuantumCircuit:
    """Phases on the AND of n qubits, whose ancillas are uncomputed and then reset all the same."""
    rng, qc = np.random.default_rng(seed), QuantumCircuit(2 * n - 1)
    ladder = [(n + k - 1 if k else 0, k + 1, n + k) for k in range(n - 1)]
    qc.ry(2.8, range(n))
    for angle in rng.uniform(0, np.pi, rounds):
        for gate in ladder:
            qc.ccx(*gate)
        qc.p(angle, 2 * n - 2)
        for gate in ladder[::-1]:
            qc.ccx(*gate)
        qc.reset(range(n, 2 * n - 1))
    qc.h(range(n))
    return measured(qc, range(n))


def oracle_walk(rounds: int, seed: int = 0, n: int = 6) -> QuantumCircuit:
    """A reversible circuit on 2n + 9 qubits. A round has 240 Toffolis and 120 certain resets."""
    rng, oracles = np.random.default_rng(seed), [QuantumCircuit(2 * n + 9) for _ in range(3)]
    for oracle in oracles:
        for target in rng.integers(n, 2 * n + 1, 10):
            a, b, c = rng.permutation(n)[:3]
            first, second = 2 * n + 1 + rng.permutation(8)[:2]
            oracle.x(a)
            oracle.ccx([a, first], [b, c], [first, second])
            oracle.cx(second, target)
            oracle.ccx([first, a], [c, b], [second, first])
            oracle.reset([first, second])
            oracle.x(a)
    qc = QuantumCircuit(2 * n + 9)
    for _ in range(rounds):
        for k, oracle in enumerate(oracles):
            qc.rx(0.4, [k, n - 1 - k])
            qc.compose(oracle, inplace=True)
            qc.crz(0.7, n + k, 2 * n - k)
            qc.compose(oracle, inplace=True)
    return measured(qc)


def graph_state(n: int, seed: int = 0) -> QuantumCircuit:
    """A ring with shuffled labels, read in a turned basis so that the CZ gates matter."""
    qc, ring = QuantumCircuit(n), np.random.default_rng(seed).permutation(n).tolist()
    qc.h(range(n))
    qc.cz(ring, [*ring[1:], ring[0]])
    qc.ry(0.7, range(n))
    return measured(qc)
