"""The bid of the tableau, and the channels that it can draw."""

from __future__ import annotations

from dataclasses import replace
from functools import lru_cache
from typing import Any

import numpy as np
from qiskit.exceptions import QiskitError
from qiskit.quantum_info import Clifford, Operator

from ....compiler.program import Program
from ....execution.goals import Trial
from ....execution.outcome import Outcome
from ....execution.simulation import Simulation
from ....operators.channel import Action, Channel
from ....reader.saves import OF_STABILIZERS
from ....reader.steps import Load, LoadMixture, Save, Step
from ....runtime._tuning import TUNING
from ....runtime.engine import Engine
from ....runtime.meter import Meter
from ....states.accuracy import worst_of
from ...branching import count_branches, pilot
from ...protocol import Bid, Question
from .._lowering import unfit
from ..decompose import ROUNDING, Decomposer, caution_for, lowering_work
from ._moves import Moves
from ._stabilizers import Stabilizers
from .state import TableauState

_SAVES = OF_STABILIZERS | {
    "save_amplitudes_sq",
    "save_density_matrix",
    "save_expval",
    "save_expval_var",
    "save_probabilities",
    "save_probabilities_dict",
}
_RESET = np.array([[[1, 0], [0, 0]], [[0, 1], [0, 0]]])
_H, _CZ = Operator.from_label("H").data[None], np.diag([1, 1, 1, -1 + 0j])[None]
_PAULIS = [Operator.from_label(letter).data[None] for letter in "XZ"]
# The nanoseconds of a move for each word of a string, of a step, and of Python for a value.
PER_WORD, PER_STEP, PER_VALUE = 1.5, 60, 4000


@lru_cache(1024)
def _clifford_gates(matrix: bytes, width: int) -> list[tuple[Any, tuple[int, ...]]]:
    """As gates on one qubit and CZ, each with its positions."""
    given = np.frombuffer(matrix, complex).reshape(2**width, -1)
    try:
        circuit = Clifford.from_matrix(given).to_circuit()
    except QiskitError:
        circuit = None
    if circuit is None or not Operator(circuit).equiv(given, ROUNDING, ROUNDING):
        raise unfit("noise that is no mixture of Cliffords and resets")
    gates: list[tuple[Any, tuple[int, ...]]] = []
    for item in circuit.data:
        pins = tuple(circuit.find_bit(qubit).index for qubit in item.qubits)
        for pair in {"cx": [pins], "swap": [pins, pins[::-1], pins]}.get(item.name, []):
            gates += (_H, pair[1:]), (_CZ, pair), (_H, pair[1:])
        gates += [(item.matrix[None], pins)] if len(pins) == 1 else []
    return gates


def _simple_actions(action: Action) -> list[Action]:
    operators, positions = action.operators, action.positions
    if operators.shape == _RESET.shape and np.array_equal(operators, _RESET):
        return [action]
    if len(operators) > 1:
        raise unfit("noise that is no mixture of Cliffords and resets")
    gates = _clifford_gates(operators.astype(complex).tobytes(), len(positions))
    if len(positions) == 1:
        return [action]
    return [Action(matrix, tuple(positions[k] for k in pins)) for matrix, pins in gates]


def _simple_channel(channel: Channel) -> Channel:
    """The same channel in Cliffords on one qubit, CZ gates and resets."""
    actions = [action for listed in channel.alternatives for action in listed]
    if any(len(action.operators) > 1 for action in actions) and channel.paulis:
        errors, chance, _ = channel.paulis
        strings = [[Action(_PAULIS[k % 2], (k // 2,)) for k in places] for _, places in errors]
        weights = tuple(weight for weight, _ in errors)
        return Channel(channel.width, 1 - chance, weights, tuple(map(tuple, strings)))
    simple = [
        [part for action in listed for part in _simple_actions(action)]
        for listed in channel.alternatives
    ]
    if simple == list(map(list, channel.alternatives)):
        return channel
    return replace(channel, alternatives=tuple(map(tuple, simple)))


class Tableau(Bid):
    name, forms = "stabilizer tableau", ("auto", "clifford")

    def __init__(self, question: Question) -> None:
        super().__init__(question)
        circuit = question.circuit
        if circuit.kinds & {Load, LoadMixture}:
            raise unfit("a state that is set by its entries")
        self._saves = [s for s in circuit.steps if type(s) is Save] if Save in circuit.kinds else []
        if others := {save.name for save in self._saves} - _SAVES:
            raise unfit(f"'{min(others)}'")
        self.let_the_chain_go_first()
        self._program: Program | None = None
        self._words = 1 + circuit.gates.width / 32
        # The frame takes all shots at once, and so should have the first try where they part.
        guess = 1 if circuit.is_certain else min(question.trial.all_shots, 100)
        self.work = lowering_work(circuit) + guess * self._branch_work(3 * len(circuit.gates))
        self.work *= caution_for(circuit)

    def _branch_work(self, moves: int) -> float:
        question, width = self.question, self.question.circuit.gates.width
        values = question.trial.terms + sum(
            4 ** min(width, 8) if "density" in save.name else 10 + len(save.params) * width / 20
            for save in self._saves
        )
        reading = len(question.circuit.reading.final) * width / 8
        return PER_WORD * self._words * (moves + reading) + PER_VALUE * values

    def study(self) -> None:
        circuit, observed = self.question.circuit, not self.question.keeps_clbits
        self.guard.pay(lowering_work(circuit))
        simple: dict[Step, Step] = {}
        for step in set(circuit.steps) if Channel in circuit.kinds else ():
            if isinstance(step, Channel):
                self.guard.pay(PER_VALUE * len(step.alternatives))
                simple[step] = _simple_channel(step)
        reading, wires = circuit.reading, list(range(circuit.gates.width))
        moves = Moves(len(wires), self.guard)
        moves.follow(circuit.gates, reading.steps, Decomposer(moves, reading.blocks), -1)
        moves.finish(circuit.ends if observed else ())
        steps = [simple.get(step, step) for step in moves.steps]
        self._moves, ends, stops = moves, circuit.ends, moves.stops
        self._program = Program.of(
            reading, ends, wires, wires, "clifford", moves, stops, steps, moves.step_wires
        )
        shots = max(self.question.trial.all_shots, 2)
        self._branches = branches = count_branches(steps, shots, self.question.chances)
        collapses = branches.steps * (PER_STEP + self._words * len(wires) / 8)
        self.work = branches.last * self._branch_work(len(self._moves)) + branches.mean * collapses
        self.work += 20 * shots * self._words

    def planned_work(self) -> tuple[float, bool]:
        return self.work / self._branches.last, not self._branches.is_one

    def _new_state(self, engine: Engine) -> Any:
        return TableauState(Stabilizers(self._moves, engine.guard), engine.guard)

    def _paid_run(self, trial: Trial) -> Outcome:
        question = self.question
        assert self._program
        self.simulation = Simulation(
            self._program, self._new_state, question.settings, question.engine
        )
        with Meter(self.guard):
            outcome = self.simulation(trial)
        TUNING.note("tableau")
        outcome.accuracy = worst_of([], outcome.accuracy.shots, question.circuit.reading.qubits)
        return outcome

    def run(self) -> Outcome:
        question = self.question
        self.study()
        if question.wants_values and not (
            self._branches.is_one or Channel in question.circuit.kinds
        ):
            # Whether its measurements are certain decides whether it is exact.
            self.guard.pay(self.work / self._branches.last)
            outcome, is_answer = pilot(question, self._paid_run)
            if is_answer:
                return outcome
        self.report(self.work, self._branches.is_one)
        self.guard.pay(self.work)
        return self._paid_run(question.trial)
