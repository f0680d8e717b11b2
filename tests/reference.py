"""Independent truth: dense density matrices, one for each value of the clbits."""

import operator
from collections import defaultdict
from functools import cache

import numpy as np
import qiskit_aer  # noqa: F401  (adds the save methods to QuantumCircuit)
from qiskit.circuit import CASE_DEFAULT, Clbit
from qiskit.circuit.classical import expr
from qiskit.quantum_info import DensityMatrix, Kraus, Operator, Statevector
from qiskit_aer.noise import NoiseModel
from scipy import stats

from qiskit_mpo import MPOSimulator
from qiskit_mpo.primitives import EstimatorV2

_OPERATORS = {
    "BIT_XOR": operator.xor,
    "BIT_AND": operator.and_,
    "LESS": operator.lt,
    "EQUAL": operator.eq,
}
_PROJECTORS = [Operator(np.diag([1, 0])), Operator(np.diag([0, 1]))]


def _value(node, bits, index):
    if isinstance(node, tuple):
        return _value(node[0], bits, index) == node[1]
    if isinstance(node, expr.Var):
        return _value(node.var, bits, index)
    if isinstance(node, expr.Value):
        return node.value
    if isinstance(node, expr.Unary):
        return not _value(node.operand, bits, index)
    if isinstance(node, expr.Binary):
        sides = (_value(side, bits, index) for side in (node.left, node.right))
        return _OPERATORS[node.op.name](*sides)
    clbits = [node] if isinstance(node, Clbit) else node
    return sum((bits >> index[clbit] & 1) << place for place, clbit in enumerate(clbits))


def _with_bit(bits, clbit, value):
    return bits & ~(1 << clbit) | int(value) << clbit


def _merged(paths):
    """A path is (clbits, how it is leaving a loop or None, unnormalised density matrix)."""
    totals = {}
    for bits, leaving, rho in paths:
        key = bits, leaving
        totals[key] = totals[key] + rho if key in totals else rho
    return [(*key, rho) for key, rho in totals.items() if rho.trace().real > 1e-13]


class Dense:
    """`errors` maps an instruction's name to its error, and `readout` is a confusion matrix."""

    def __init__(self, errors=None, readout=None):
        self.errors, self.readout = errors or {}, np.eye(2) if readout is None else readout
        self._channel = cache(lambda name: self.errors[name].to_quantumchannel())

    def states(self, circuit):
        start = DensityMatrix.from_int(0, (2,) * circuit.num_qubits)
        bits = range(circuit.num_qubits), range(circuit.num_clbits)
        return {key: rho for key, _, rho in self._block(circuit, *bits, [(0, None, start)])}

    def distribution(self, circuit):
        return {bits: rho.trace().real for bits, rho in self.states(circuit).items()}

    def _block(self, circuit, qubits, clbits, paths):
        index = dict(zip([*circuit.qubits, *circuit.clbits], [*qubits, *clbits], strict=True))
        for item in circuit.data:
            wires = [index[q] for q in item.qubits], [index[c] for c in item.clbits]
            paths = _merged(
                new
                for path in paths
                for new in ([path] if path[1] else self._step(item.operation, *wires, index, path))
            )
        return paths

    def _noisy(self, name, qubits, rho):
        return rho if self.errors.get(name) is None else rho.evolve(self._channel(name), qubits)

    def _step(self, op, qubits, clbits, index, path):
        bits, _, rho = path
        if getattr(op, "blocks", None):
            return self._flow(op, qubits, clbits, index, path)
        if op.name == "measure":
            rho = self._noisy("measure", qubits, rho)
            return [
                (_with_bit(bits, clbits[0], read), None, rho.evolve(projector, qubits) * chance)
                for projector, row in zip(_PROJECTORS, self.readout, strict=True)
                for read, chance in enumerate(row)
            ]
        if op.name in ("break_loop", "continue_loop"):
            return [(bits, op.name, rho)]
        if op.name == "store":
            value = _value(op.rvalue, bits, index)
            return [(_with_bit(bits, index[op.lvalue.var], value), None, rho)]
        if op.name in ("reset", "initialize"):
            state = np.array(op.params or [1, 0], complex)
            rho = rho.evolve(Kraus([np.outer(state, row) for row in np.eye(len(state))]), qubits)
        elif op.name == "kraus":
            rho = rho.evolve(Kraus(list(op.params)), qubits)
        elif qubits and not op.name.startswith("save_"):
            rho = rho.evolve(Operator(op), qubits)
        return [(bits, None, self._noisy(op.name, qubits, rho))]

    def _flow(self, op, qubits, clbits, index, path):
        def run(block, paths):
            return self._block(block, qubits, clbits, paths)

        if op.name == "box":
            return run(op.blocks[0], [path])
        if op.name == "if_else":
            blocks = op.blocks[0 if _value(op.condition, path[0], index) else 1 :]
            return run(blocks[0], [path]) if blocks else [path]
        if op.name == "switch_case":
            cases = op.cases()
            return run(cases.get(_value(op.target, path[0], index), cases[CASE_DEFAULT]), [path])
        done, paths = [], [path]
        for count in op.params[0] if op.name == "for_loop" else range(40):
            body = op.blocks[0]
            if op.name == "for_loop":
                body = body.assign_parameters({op.params[1]: count})
            else:
                done += [path for path in paths if not _value(op.condition, path[0], index)]
                paths = [path for path in paths if _value(op.condition, path[0], index)]
            paths = run(body, paths)
            done += [(bits, None, rho) for bits, how, rho in paths if how == "break_loop"]
            paths = [(bits, None, rho) for bits, how, rho in paths if how != "break_loop"]
        return done + paths


def noise_and_truth(errors, readout):
    model = NoiseModel()
    for name, error in errors.items():
        model.add_all_qubit_quantum_error(error, name)
    if readout is not None:
        model.add_all_qubit_readout_error(readout)
    return model, Dense(errors, readout)


def true_vector(circuit):
    """Gate by gate through `Operator`, which knows annotated operations."""
    state = Statevector.from_int(0, 2**circuit.num_qubits) * np.exp(1j * circuit.global_phase)
    for item in circuit.data:
        qubits, matrix = [circuit.find_bit(q).index for q in item.qubits], Operator(item.operation)
        state = state.evolve(matrix, qubits) if qubits else state * matrix.data[0, 0]
    return state.data


def estimate(circuit, observables, values=None, **options):
    estimator = EstimatorV2(options={"run_options": {"seed_simulator": 1, **options}})
    return estimator.run([(circuit, observables, values)]).result()[0]


def run(circuit, **options):
    return MPOSimulator(seed_simulator=1).run(circuit, **options).result()


def simulate(circuit, **options):
    """Our state vector, exact unless the options say otherwise, and the run's metadata."""
    saving = circuit.copy()
    saving.save_statevector()
    result = run(saving, **{"matrix_product_state_truncation_threshold": 0, "shots": 1} | options)
    return result.get_statevector().data, result.results[0].metadata


def measured(circuit):
    return circuit.measure_all(inplace=False)


def assert_samples(counts, distribution):
    """Each outcome's count, and their spread as a whole, must be plausible at the 1e-7 level."""
    if not isinstance(distribution, dict):
        distribution = dict(enumerate(distribution))
    seen = defaultdict(int)
    for key, count in counts.items():
        seen[int(key.replace(" ", ""), 2)] += count
    keys, shots = sorted({*seen, *distribution}), sum(seen.values())
    found = np.array([seen[key] for key in keys])
    chances = np.clip([distribution.get(key, 0) for key in keys], 0, 1 - 1e-15)
    tails = np.minimum(
        stats.binom.cdf(found, shots, chances), stats.binom.sf(found - 1, shots, chances)
    )
    assert tails.min() > 1e-7 / len(keys), (keys[tails.argmin()], dict(seen), distribution)
    common = shots * chances > 20
    spread = ((found - shots * chances)[common] ** 2 / (shots * chances[common])).sum()
    assert stats.chi2.sf(spread, max(common.sum(), 1)) > 1e-7
