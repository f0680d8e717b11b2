"""What is run: the cases, and the suites that they form."""

from __future__ import annotations

import codecs
import re
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path
from typing import Any

from qiskit import QuantumCircuit, qasm2, qasm3, transpile
from qiskit.quantum_info import SparsePauliOp

from . import lattices, noises, observables
from . import workloads as w

MPS_PEERS = ("aer_mps", "aer_tuned", "maestro", "qevedo_mps")
PEERS = (*MPS_PEERS, "aer", "qevedo", "ddsim", "stim", "monoprop", "quimb", "qulacs")


@dataclass(frozen=True)
class Case:
    """With `sweep`, that many parameter sets go through an estimator and nothing is sampled.

    `noise` gives the noise model for the size, and `observable` that of the estimator. With
    `gradient`, its derivatives are wanted. Only the `peers` run it, if they are named.
    """

    family: str
    build: Callable[[int, int], QuantumCircuit]
    size: int
    shots: int = 1000
    max_bond: int | None = None
    threshold: float = 1e-16
    noise: Callable[[int], Any] | None = None
    sweep: int = 0
    observable: Callable[[QuantumCircuit], SparsePauliOp] = observables.ising_ring
    lowered: bool = False
    form: str = "auto"
    target_error: float | None = None
    gradient: bool = False
    peers: Sequence[str] | None = None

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
    simulators: Sequence[str] = ("mpo", *MPS_PEERS, "aer", "qevedo", "ddsim")
    limit: float = 2


_QFT = partial(Case, "QFT", w.qft_basis, form="mps")
_ADDERS = partial(Case, "adders", w.adder_network, shots=10**5, form="mps")
_SIMON = Case("Simon", w.simon, 100)
_QFT_ENTANGLED = Case("entangled QFT", w.qft_entangled, 48)
_FULL_ANSATZ = Case("all-pairs ansatz", w.full_ansatz, 256)
_GRID = Case("Ising grid", w.ising_grid, 6, max_bond=64)
_QAOA = Case("QAOA", w.qaoa_cubic, 40, max_bond=64)
_BRICKWORK = Case("brickwork", w.brickwork, 50, max_bond=64)
_SWEEP = Case("estimator sweep", w.open_ansatz, 100, sweep=50)
_LOWERED = partial(Case, threshold=1e-10, lowered=True)
_SURFACE = partial(Case, "surface code", w.surface_code, shots=10**4, noise=noises.pauli)
_ON_DEVICE = partial(Case, shots=4000, noise=noises.of_device)
_AERS = ("mpo", "aer", "aer_mps")
_ABLATIONS = ("mpo", "no_grouping", "no_ordering", "no_fusion")

_VALUE = partial(Case, sweep=1, observable=observables.middle_z)
_GRADIENT = partial(Case, "gradient", w.open_ansatz, sweep=1, gradient=True, peers=["qulacs"])


def _chip_qaoa(size: int, seed: int) -> QuantumCircuit:
    return w.measured(lattices.qaoa(lattices.heavy_hex(8, 16), 3))


def _xxz(size: int, seed: int) -> QuantumCircuit:
    return w.measured(lattices.xxz_quench(size, 20))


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
        ],
        limit=5,
    ),
    "dense": Suite(
        [
            Case("ansatz", w.ansatz, 8),
            *(Case("quantum volume", w.quantum_volume, n) for n in (14, 18, 22)),
            Case("brickwork", w.brickwork, 20),
        ],
        ("mpo", "aer", "qevedo"),
        limit=5,
    ),
    "clifford": Suite(
        [
            *(Case("scrambled", w.scrambled, n) for n in (20, 400)),
            Case("scrambled with 16 T gates", partial(w.scrambled, t_gates=16), 50),
            *map(_SURFACE, (3, 11)),
        ],
        ("mpo", "aer", "qevedo", "stim"),
    ),
    "noise": Suite(
        [
            Case("depolarized ansatz", w.ansatz, 40, shots=10**4, noise=noises.depolarizing),
            _ON_DEVICE("QFT on a device", partial(noises.on_device, w.qft_entangled), 5),
            _ON_DEVICE("QAOA on a device", partial(noises.on_device, w.qaoa_cubic), 10),
            _ON_DEVICE("ansatz on a device", partial(noises.on_device, w.ansatz), 30),
        ],
        _AERS,
    ),
    "dynamic": Suite(
        [
            Case("teleportation", w.teleport_chain, 20, shots=10**4),
            Case("brickwork measured halfway", w.interrupted_brickwork, 24),
            Case("parity checks", w.parity_checks, 100),
            Case("ladder with resets", w.cleaned_ladder, 20),
            Case("oracle walk", w.oracle_walk, 100),
        ],
        _AERS,
        limit=5,
    ),
    "estimator": Suite(
        [
            replace(_SWEEP, size=12),
            _SWEEP,
            Case("QAOA energy", w.qaoa_cubic, 100, sweep=1, observable=observables.cut_energy),
            Case("kicked Ising", w.kicked_eagle, 127, sweep=1, observable=observables.mean_z),
        ],
        _AERS,
    ),
    "methods": Suite(
        [
            _VALUE("Pauli strings: XY quench", lattices.xy_quench, 50, peers=["monoprop"]),
            Case("tableau: surface code", w.surface_code, 7, noise=noises.relaxing, peers=["aer"]),
            _VALUE(
                "tolerance 1e-3: Ising grid",
                partial(w.ising_grid, steps=8),
                6,
                target_error=1e-3,
                peers=["aer_mps"],
            ),
            Case("measuring early: QAOA", _chip_qaoa, 156, peers=["maestro"]),
            Case("charges: XXZ", _xxz, 50, max_bond=128, peers=["maestro", "qevedo_mps"]),
            _VALUE(
                "network: kicked Ising",
                partial(w.kicked_eagle, steps=20, kick=0.4),
                127,
                target_error=1e-3,
                peers=["quimb"],
            ),
            *map(_GRADIENT, (12, 20, 100)),
        ],
        ("mpo", "aer", "aer_mps", "maestro", "qevedo_mps", "monoprop", "quimb", "qulacs"),
        limit=30,
    ),
    "ablation": Suite(
        [
            replace(case, form="mps")
            for case in (
                _QFT_ENTANGLED,
                _SIMON,
                replace(_FULL_ANSATZ, size=64),
                _QAOA,
                _GRID,
                _BRICKWORK,
            )
        ],
        _ABLATIONS,
    ),
    "scaling": Suite(
        [
            *(_QFT(128, shots) for shots in (10**5, 10**6)),
            *(_ADDERS(n) for n in (100, 1000)),
            *(Case("GHZ fan-out", w.ghz_fanout, n) for n in (2000, 20_000)),
        ],
        ("mpo",),
        limit=10,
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
    "adders": Suite([_ADDERS(2, shots=1000)], ("mpo", "aer")),
    "clifford": Suite([_SURFACE(3)], ("mpo", "aer", "stim")),
    "estimator": Suite([replace(_SWEEP, size=6, sweep=2)], ("mpo", "aer_mps")),
    "ablation": Suite([replace(_QFT_ENTANGLED, size=8, lowered=True, form="mps")], _ABLATIONS),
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
