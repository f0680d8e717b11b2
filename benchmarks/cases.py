"""What is run: the cases, and the suites that they form."""

from __future__ import annotations

import codecs
import re
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path

from qiskit import QuantumCircuit, qasm2, qasm3, transpile

from . import workloads as w

PEERS = ("aer_mps", "aer_tuned", "aer_statevector", "maestro", "qevedo", "ddsim")


@dataclass(frozen=True)
class Case:
    """With `sweep`, that many parameter sets go through an estimator and nothing is sampled."""

    family: str
    build: Callable[[int, int], QuantumCircuit]
    size: int
    shots: int = 1000
    max_bond: int | None = None
    threshold: float = 1e-16
    noisy: bool = False
    sweep: int = 0
    lowered: bool = False

    @property
    def name(self) -> str:
        cap = f", bond {self.max_bond}" if self.max_bond else ""
        shots = f", {self.shots:,} shots" if self.shots != 1000 else ""
        return f"{self.family} {self.size}{cap}{shots}"

    def circuit(self, seed: int) -> QuantumCircuit:
        circuit = self.build(self.size, seed)
        if self.lowered:
            return transpile(circuit, basis_gates=["u", "cx"], optimization_level=0)
        return circuit


@dataclass(frozen=True)
class Suite:
    """A run that takes longer than `limit` seconds is stopped."""

    cases: Sequence[Case]
    simulators: Sequence[str] = ("mpo", *PEERS)
    limit: float = 10


_QFT = partial(Case, "QFT", w.qft_basis)
_ADDERS = partial(Case, "adders", w.adder_network, shots=10**5)
_SIMON = Case("Simon", w.simon, 100)
_QFT_ENTANGLED = Case("entangled QFT", w.qft_entangled, 48)
_FULL_ANSATZ = Case("all-pairs ansatz", w.full_ansatz, 256)
_GRID = Case("Ising grid", w.ising_grid, 6, max_bond=64)
_QAOA = Case("QAOA", w.qaoa_cubic, 40, max_bond=64)
_BRICKWORK = Case("brickwork", w.brickwork, 50, max_bond=64)
_SWEEP = Case("estimator sweep", w.open_ansatz, 100, sweep=50)
_LOWERED = partial(Case, threshold=1e-10, lowered=True)
_ABLATIONS = ("mpo", "no_grouping", "no_ordering", "no_fusion")

SUITES = {
    "qft": Suite([_QFT(n, 10**power) for power in (2, 4, 6) for n in (16, 32, 64, 128)]),
    "adders": Suite([_ADDERS(n) for n in (1, 2, 4, 8, 16, 32, 100)]),
    "wider": Suite(
        [
            _SIMON,
            Case("register adder", w.register_adder, 64),
            _QFT_ENTANGLED,
            _QFT(512),
            Case("phase estimation", w.phase_estimation, 50),
            Case("Grover", w.grover, 40),
            Case("GHZ fan-out", w.ghz_fanout, 1000),
            Case("W state", w.w_state, 2000),
            _FULL_ANSATZ,
            Case("routed QFT", w.routed_qft, 24),
            _BRICKWORK,
            Case("brickwork", w.brickwork, 30, max_bond=256),
            Case("Ising chain", w.ising_chain, 100, max_bond=64),
            _GRID,
            _QAOA,
            Case("ansatz", w.ansatz, 8),
            Case("teleportation", w.teleport_chain, 20, shots=10**4),
            Case("noisy ansatz", w.ansatz, 40, shots=10**4, noisy=True),
        ]
    ),
    "full_rank": Suite(
        [
            *(Case("quantum volume", w.quantum_volume, n) for n in (14, 18, 22)),
            Case("brickwork", w.brickwork, 20),
        ],
        ("mpo", "aer_mps", "aer_tuned", "aer_statevector"),
        limit=30,
    ),
    "aer_scripts": Suite(
        [
            _SWEEP,
            Case("depth-8 brickwork", w.short_brickwork, 24),
            Case("depth-8 brickwork, measured halfway", w.interrupted_brickwork, 24),
        ],
        ("mpo", "aer_mps", "aer_tuned"),
        limit=30,
    ),
    "ablation": Suite(
        [_QFT_ENTANGLED, _SIMON, replace(_FULL_ANSATZ, size=64), _QAOA, _GRID, _BRICKWORK],
        _ABLATIONS,
    ),
    "scaling": Suite(
        [
            *(_QFT(128, shots) for shots in (10**5, 10**6)),
            *(_ADDERS(n) for n in (100, 1000)),
            *(Case("GHZ fan-out", w.ghz_fanout, n) for n in (2000, 20_000)),
        ],
        ("mpo",),
    ),
    "reach": Suite(
        [
            _LOWERED("QFT", w.qft_basis, 1024),
            _LOWERED("phase estimation", w.phase_estimation, 1023),
            _LOWERED("graph state", w.graph_state, 1024),
            _LOWERED("RealAmplitudes", w.full_real_amplitudes, 1024),
            _LOWERED("EfficientSU2", w.full_su2, 1024),
            _LOWERED("QNN", w.qnn, 200, max_bond=384, threshold=1e-8),
        ],
        ("mpo",),
        limit=300,
    ),
}
QUICK_SUITES = {
    "qft": Suite([_QFT(8), _QFT(16)], ("mpo", "aer_mps")),
    "adders": Suite([_ADDERS(2, shots=1000)], ("mpo", "aer_statevector")),
    "aer_scripts": Suite([replace(_SWEEP, size=6, sweep=2)], ("mpo", "aer_mps")),
    "ablation": Suite([replace(_QFT_ENTANGLED, size=8, lowered=True)], _ABLATIONS),
}


def read_qasm(path: Path, *_: int) -> QuantumCircuit:
    """An OpenQASM 2 or 3 file. If it measures nothing, all its qubits are measured."""
    data = path.read_bytes()
    is_wide = data.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE))
    # Only comments can hold anything but ASCII, so a legacy encoding does no harm.
    text = data.decode("utf-16" if is_wide else "utf-8-sig", errors="replace")
    text = re.sub(r"\r\n?", "\n", text).replace("\N{NO-BREAK SPACE}", " ")
    if re.search(r"^\s*OPENQASM\s+3", text, re.MULTILINE):
        circuit = qasm3.loads(text)
    else:
        known = qasm2.LEGACY_CUSTOM_INSTRUCTIONS
        circuit = qasm2.loads(text, include_path=[path.parent], custom_instructions=known)
    if not circuit.num_qubits:
        raise ValueError("It declares no qubits.")
    measures = "measure" in circuit.count_ops() or circuit.has_control_flow_op()
    return circuit if measures else circuit.measure_all(inplace=False)
