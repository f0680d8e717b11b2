"""The chooser at real widths, by counted work and never by the clock."""

from contextlib import contextmanager, suppress
from unittest import mock

import numpy as np
import pytest
from qiskit import QuantumCircuit
from qiskit.circuit import Parameter
from qiskit.circuit.library import efficient_su2, real_amplitudes
from qiskit.quantum_info import DensityMatrix, Pauli, SparseObservable, SparsePauliOp
from qiskit_aer import noise

from benchmarks.lattices import xxz_quench
from qiskit_mpo import InputError, MemoryLimitError, MPOError, MPOSimulator
from qiskit_mpo.dispatch import targets
from qiskit_mpo.methods import METHODS, choose
from qiskit_mpo.methods.cones.method import Cones
from qiskit_mpo.methods.protocol import CHAINS_HEAD_START
from qiskit_mpo.methods.tries import Try
from qiskit_mpo.primitives import EstimatorV2
from qiskit_mpo.runtime._guard import StoppedError
from qiskit_mpo.runtime.meter import Meter

from ..circuits import layered, pick
from ..cliffords import scrambled
from ..reference import assert_samples, estimate, measured, run
from ..tunings import preferring

FORMS = "mps", "statevector", "density_matrix", "clifford", "paulis"
CAP = "matrix_product_state_max_bond_dimension"
SHOTS = 1024
# The nanoseconds that the first tries of all methods may take together.
FIRST_TRIES = 1e7
RING_ORDER = [*range(0, 400, 2), *range(1, 400, 2)]


@contextmanager
def counting(most=np.inf):
    """Gives a list that gets the work of each trial. One that takes more than `most` is stopped."""
    works = []

    def counted(question):
        with Meter(question.engine.guard, most) as meter:
            meter.is_contested = most < np.inf
            outcome = choose.choose(question)
        works.append(meter.spent)
        return outcome

    with mock.patch.object(targets, "choose", counted):
        yield works


def misled(factors):
    def forecast(entry):
        return entry.price(max(entry.bid.work * factors.get(entry.bid.name, 1), entry.asked))

    return mock.patch.object(Try, "forecast", forecast)


def term(letters, qubits, width):
    return SparsePauliOp.from_sparse_list([(letters, qubits, 1)], width)


def bound(ansatz, rng):
    return ansatz.assign_parameters(rng.uniform(0, 6, ansatz.num_parameters))


def drawn_job(seed):
    """A function of the options that gives values, their standard errors and whether exact."""
    rng = np.random.default_rng(seed)
    width, depth = pick(rng, [4, 8, 12, 16, 24, 40, 100]), pick(rng, [1, 2, 3, 5])
    circuit = pick(
        rng,
        [
            lambda: bound(efficient_su2(width, reps=depth, entanglement="circular"), rng),
            lambda: layered("brickwork", width, 3 * depth, seed),
            lambda: layered("qaoa", width, min(depth, 2), seed),
            lambda: scrambled(width, 2 * depth, seed, t_gates=3),
        ],
    )()
    model = noise.NoiseModel()
    if rng.random() < 0.3:
        model.add_all_qubit_quantum_error(noise.depolarizing_error(0.002, 2), ["cx", "cz", "rzz"])
    fields = sum(term("Z", [qubit], width) for qubit in range(width)) / width
    observable = pick(rng, [None, term("ZX", [width // 2 - 1, width // 2], width), fields])

    def answer(**options):
        options |= {"noise_model": model, "max_memory_mb": 500, "shots": SHOTS}
        if observable is not None:
            data = estimate(circuit, observable, **options).data
            return data.evs, data.stds, not data.stds
        shots = run(measured(circuit), memory=True, **options).get_memory()
        return np.mean([list(map(int, shot)) for shot in shots], axis=0), 0.5 / SHOTS**0.5, True

    return answer


def assert_same(first, second):
    assert np.all(abs(first[0] - second[0]) <= 6 * np.hypot(first[1], second[1]) + 1e-6)


@pytest.mark.parametrize("seed", range(40))
def test_a_wrong_forecast_costs_bounded_work_and_never_the_answer(seed):
    answer, forced = drawn_job(seed), {}
    for form in FORMS:
        with suppress(MPOError, StoppedError), counting(1e7) as works:
            forced[form] = answer(form=form), works[0]
    least = min((work for found, work in forced.values() if found[2]), default=None)
    if least is None:
        pytest.skip("No forced form answers this job quickly.")
    with counting() as works:
        honest = answer()
    assert works[0] < 4 * least + FIRST_TRIES
    assert honest[2]
    for found, _ in forced.values():
        assert_same(honest, found)
    names, rng = [method.name for method in METHODS], np.random.default_rng(seed)
    for powers in [-6] * len(names), [6] * len(names), rng.choice([-6, 6], len(names)):
        with misled(dict(zip(names, 10.0 ** np.array(powers), strict=True))), counting() as works:
            assert_same(answer(), honest)
        assert works[0] < 8 * choose.SHARE * least + 10 * FIRST_TRIES


@pytest.mark.parametrize(("width", "pattern", "reps"), [(40, "reverse_linear", 5), (24, "sca", 3)])
def test_a_wide_cone_is_not_sent_to_a_vector(width, pattern, reps):
    ansatz = efficient_su2(width, reps=reps, entanglement=pattern)
    circuit, observable = bound(ansatz, np.random.default_rng(0)), term("Z", [0], width)
    with counting() as works:
        values = [estimate(circuit, observable, form=form).data.evs for form in ("mps", "auto")]
    assert values[0] == pytest.approx(values[1], abs=1e-7)
    assert works[1] < 3 * works[0] + FIRST_TRIES


def test_a_noisy_scan_costs_the_same_in_either_order():
    gamma, circuit, model = Parameter("gamma"), QuantumCircuit(12), noise.NoiseModel()
    circuit.h(range(12))
    for _ in range(2):
        for gap in 1, 3, 5:
            circuit.rzz(gamma, range(12), [(qubit + gap) % 12 for qubit in range(12)])
        circuit.rx(0.4, range(12))
    model.add_all_qubit_quantum_error(noise.amplitude_damping_error(0.002), "rx")
    with counting() as works:
        for values in [0.7, 0.0], [0.0, 0.7]:
            run(measured(circuit), noise_model=model, parameter_binds=[{gamma: values}])
    assert 0.5 < sum(works[:2]) / sum(works[2:]) < 2


def test_a_value_stays_exact_after_a_set_of_zeros():
    angle, circuit = Parameter("a"), QuantumCircuit(7).compose(layered("brickwork", 6, 4), range(6))
    for step in range(18):
        circuit.cry(angle, step % 6, 6)
        circuit.reset(6)
        circuit.rx(0.4, step % 6)
    observable = term("ZZ", [1, 2], 7)
    truth = DensityMatrix(circuit.assign_parameters([0.7])).expectation_value(observable).real
    data = estimate(circuit, observable, [[0.0], [0.7]]).data
    assert (data.evs[1], data.stds[1]) == (pytest.approx(truth, abs=1e-8), 0)


def test_a_rare_branch_that_is_dear_on_the_chain_changes_the_choice():
    circuit = QuantumCircuit(14, 14)
    circuit.ry(0.5, 0)
    circuit.measure(0, 0)
    with circuit.if_test((0, 1)):
        circuit.compose(layered("pairs", 14, 30), inplace=True)
        circuit.measure(1, 1)
    circuit.ry(0.3, range(14))
    circuit.append(noise.depolarizing_error(1e-3, 1), [3])
    circuit.measure(range(1, 14), range(1, 14))
    result = run(circuit, shots=500)
    assert result.results[0].metadata["form"] == "statevector"
    assert_samples(first_bits(result), [0.9388, 0.0612])


def first_bits(result):
    counts = result.get_counts()
    return {bit: sum(n for key, n in counts.items() if key[-1] == bit) for bit in "01"}


def test_the_work_of_a_frame_is_linear_in_its_saves():
    with counting() as works:
        for count in 50, 400:
            circuit = QuantumCircuit(30)
            for index in range(count):
                circuit.compose(scrambled(30, 1, index), inplace=True)
                circuit.save_expectation_value(Pauli("Z"), [0], label=str(index))
            assert len(run(circuit, form="clifford").data()) == count
    assert works[1] < 10 * works[0]


def test_a_wide_projector_is_not_multiplied_out_before_it_pays():
    circuit = scrambled(18, 4, 0, t_gates=4)
    with counting() as works:
        values = [
            estimate(circuit, SparseObservable("0" * 18), form=form).data.evs
            for form in ("statevector", "auto")
        ]
    assert values[0] == pytest.approx(values[1], abs=1e-12)
    assert works[1] < 3 * works[0] + FIRST_TRIES


def test_the_error_leads_with_the_way_out_and_advises_nothing_that_is_set():
    circuit = measured(layered("pairs", 40, 12))
    for options, advised in ({}, True), ({CAP: 5000}, False):
        with pytest.raises(MemoryLimitError) as failure:
            run(circuit, max_memory_mb=3, **options)
        first, *others = str(failure.value).splitlines()
        assert "Raise max_memory_mb" in first
        assert len(others) <= 3
        assert (CAP in str(failure.value)) == advised
        assert "'auto'" not in str(failure.value)
    with pytest.raises(InputError, match=r"(?s)form='paulis'.*no counts.*form='auto'"):
        run(circuit, form="paulis")


def test_a_vector_answers_when_the_chain_that_was_asked_for_lacks_memory():
    circuit = measured(layered("pairs", 16, 12))
    options = {"qubit_order": "given", "max_memory_mb": 1.5}
    assert run(circuit, **options).results[0].metadata["form"] == "statevector"


def test_the_plan_shows_the_bids():
    plan = MPOSimulator(max_memory_mb=1000).plan(measured(layered("pairs", 20, 4)))
    bids = {bid.method: bid for bid in plan.bids}
    assert list(bids) == [method.name for method in METHODS]
    assert bids["state vector"].seconds == plan.costs["statevector"]
    assert (bids["state vector"].megabytes, bids["state vector"].quality) == (16, "exact")
    assert "20 qubits" in bids["density matrix"].reason
    assert "bid of state vector: exact" in repr(plan)


@pytest.mark.parametrize(("width", "observed"), [(12, False), (20, False), (16, True)])
def test_a_plan_says_what_it_knows(width, observed):
    circuit, observable = layered("pairs", width, 6), term("ZZ", [0, 5], width)
    plan = MPOSimulator().plan(*((circuit, observable) if observed else [measured(circuit)]))
    bids = {bid.method: bid for bid in plan.bids}
    assert (bids["Pauli strings"].reason is None) == observed
    assert "chain: exact, at least" in repr(plan)
    assert "state vector: exact, about" in repr(plan)
    with pytest.raises(InputError, match="width"):
        MPOSimulator().plan(circuit, "ZZ")


@pytest.mark.parametrize("option", [{"target_fidelity": 0.999}, {"target_fidelity": 0.5}])
@pytest.mark.parametrize("circuit", [scrambled(100, 10, 0), layered("pairs", 20, 12)])
def test_permitting_a_loss_slows_no_counts(circuit, option):
    with counting() as works:
        run(measured(circuit))
        run(measured(circuit), **option)
    assert works[1] < 2 * works[0] + FIRST_TRIES


def test_a_precision_slows_no_value_on_a_ring():
    ansatz = real_amplitudes(400, entanglement=[(q, (q + 1) % 400) for q in RING_ORDER], reps=3)
    fields = SparsePauliOp.from_sparse_list([("Z", [q], 1 / 400) for q in range(400)], 400)
    pub = bound(ansatz, np.random.default_rng(0)), fields
    with counting() as works:
        for precision in 0, 0.01:
            EstimatorV2().run([pub], precision=precision).result()
    assert works[1] < 2 * works[0] + FIRST_TRIES


def test_a_cap_gives_the_chain_a_head_start_and_no_more():
    with counting() as works:
        result = run(measured(scrambled(100, 30, 0)), **{CAP: 512})
    assert result.results[0].metadata["form"] == "clifford"
    assert works[0] < 1.5 * CHAINS_HEAD_START


def test_a_lost_try_leaves_the_vector_its_memory():
    circuit = measured(layered("pairs", 20, 12))
    for options in {}, {"target_fidelity": 0.999}:
        result = run(circuit, max_memory_mb=18, **options)
        assert result.results[0].metadata["form"] == "statevector"


def test_the_work_of_a_noisy_lines_cones_is_linear_in_its_width():
    model = noise.NoiseModel()
    model.add_all_qubit_quantum_error(noise.depolarizing_error(1e-3, 2), "rzz")
    with counting() as works, preferring(Cones):
        for width in 200, 2000:
            circuit = QuantumCircuit(width)
            for start in 0, 1, 0, 1:
                circuit.rx(0.6, range(width))
                circuit.rzz(0.5, range(start, width - 1, 2), range(start + 1, width, 2))
            fields = SparsePauliOp.from_sparse_list([("X", [q], 1) for q in range(width)], width)
            assert estimate(circuit, fields, noise_model=model).data.stds == 0
    assert works[1] < 12 * works[0]


def test_charges_get_their_turn_in_a_light_cone_narrower_than_the_circuit():
    circuit, observable = xxz_quench(40, 6, xy=0.39, zz=0.39), term("ZZ", [19, 20], 40)
    with counting() as works:
        forced, free = (estimate(circuit, observable, form=form) for form in ("mps", "auto"))
    assert free.data.evs == pytest.approx(forced.data.evs, abs=1e-7)
    assert works[1] < 3 * works[0]
