"""Both states in one vector of twice the length."""

from __future__ import annotations

import numpy as np

from ...compiler.dense import dense_program
from ...errors import UnfitError
from ...execution.outcome import Outcome
from ...operators._script import Script
from ...runtime._guard import Guard
from ...runtime.meter import Meter
from ...states.dense.state import MOST_BITS, PER_ENTRY, VectorState
from ..protocol import Question
from .adjoint import PER_PROBE, PER_STOP, Adjoint, RoundTrip


class VectorGradient(Adjoint):
    name, forms = "adjoint on a vector", ("auto", "statevector")

    def __init__(self, question: Question) -> None:
        super().__init__(question)
        settings, width = question.settings, question.circuit.width
        self._dtype = np.complex64 if settings.truncation.single_precision else np.complex128
        self.memory = np.dtype(self._dtype).itemsize << (width + 1)
        what = f"A pair of state vectors on {width} qubits"
        Guard(self.guard.whole).require_output(self.memory, what, "Raise the limit.")
        if width >= MOST_BITS:
            raise UnfitError(f"No machine holds two state vectors on {width} qubits.")
        self.let_the_chain_go_first()
        self.work = self._price(1, self.slopes.probes)

    def _price(self, stops: int, strings: int) -> float:
        """The way back has twice the entries, and so has each stop and each string there."""
        circuit = self.question.circuit
        sweeps = 3 * circuit.sweeps + 2 * self.observables.terms + 6 * stops + 1.5 * strings
        overhead = PER_STOP * (stops + 2) + PER_PROBE * self.slopes.probes
        return PER_ENTRY * sweeps * 2**circuit.width + overhead

    def run(self) -> Outcome:
        self.guard.require(self.memory)
        self.guard.pay(PER_PROBE * self.slopes.probes)
        trip = RoundTrip(self.question.circuit)
        program = dense_program(trip.normal, self.guard, mixed=False, keeps_clbits=False)
        sites = trip.lay_out(program.end_sites)
        self.report(self._price(trip.stops, trip.strings))
        self.guard.pay(self.work)
        assert isinstance(program.gates, Script)
        with Meter(self.guard):
            state = VectorState(
                program.gates, program.stops, program.wide, program.sites, self._dtype,
                self.question.engine,
            )  # fmt: skip
            state.advance(0, 0)
            state.pair_with(*self.observables.total(sites))
            probes = trip.go_back(state.advance, state.means)
        accuracy = state.accuracy(self.question.trial.all_shots)
        return self.outcome(probes, accuracy, "statevector", program.qubit_order)
