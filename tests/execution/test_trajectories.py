"""Trajectories against density matrices, with each way of drawing a channel forced."""

from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
from qiskit import QuantumCircuit, transpile
from qiskit.circuit.library import RXGate, RZXGate
from qiskit.quantum_info import Kraus, Operator, random_quantum_channel
from qiskit_aer import noise

from qiskit_mpo import MPOSimulator
from qiskit_mpo.primitives import EstimatorV2
from qiskit_mpo.reader.noise.channels import channels_of
from qiskit_mpo.runtime._guard import Guard
from qiskit_mpo.runtime._tuning import TUNING
from qiskit_mpo.runtime.engine import Engine

from ..circuits import layered
from ..reference import Dense, assert_samples, measured, noise_and_truth, run
from ..sizes import sized
from ..tunings import NEVER, tuned

METHODS = {"drift": 0, "identity": NEVER}


def _pair(error):
    return error.tensor(error)


def _relaxing(ratio):
    return lambda rate: _pair(noise.thermal_relaxation_error(1, ratio, rate))


def _random_kraus(rate):
    """A random channel, as a small change to the identity or a large one."""
    strong = Kraus(random_quantum_channel(4, rank=3, seed=5)).data
    stacked = np.vstack([np.eye(4) + rate * strong[0], *(2 * rate**0.5 * k for k in strong[1:])])
    left, _, right = np.linalg.svd(stacked, full_matrices=False)
    return noise.kraus_error(list((left @ right).reshape(3, 4, 4)))


ERRORS = {
    "T2 = T1 / 2": _relaxing(0.5),
    "T2 = T1": _relaxing(1),
    "T2 = 1.5 T1": _relaxing(1.5),
    "T2 = 2 T1": _relaxing(2),
    "damping": lambda rate: _pair(noise.amplitude_damping_error(rate)),
    "device": lambda rate: noise.depolarizing_error(rate / 2, 2).compose(_relaxing(1.7)(rate)),
    "coherent": lambda rate: noise.coherent_unitary_error(
        Operator(RZXGate(rate)).compose(RXGate(rate), [1])
    ),
    "Kraus": _random_kraus,
}


def echo(rate):
    """Pairs of CX that cancel, so many that the errors add up to about the same at any rate."""
    circuit = QuantumCircuit(3)
    circuit.ry(2.4, [0, 1, 2])
    for _ in range(max(round(0.25 / rate), 1)):
        circuit.cx([2, 2, 0], [0, 0, 1])
        circuit.cx(0, 1)
    circuit.ry(0.4, 1)
    return measured(circuit)


def model_of(error):
    model = noise.NoiseModel()
    model.add_all_qubit_quantum_error(error, "cx")
    return model


# At the low rate a vector takes the same steps, but many more of them.
@pytest.mark.parametrize(
    ("rate", "form"),
    [(0.03, "mps"), (0.35, "mps"), (0.35, "statevector"), *sized([], [(0.03, "statevector")])],
)
@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize("name", ERRORS)
def test_counts_tell_a_rate_to_a_tenth(name, rate, method, form):
    circuit, error = echo(rate), ERRORS[name]
    with tuned(identity_margin=METHODS[method]):
        counts = run(
            circuit,
            shots=60_000 if name == "Kraus" else 120_000,
            noise_model=model_of(error(rate)),
            form=form,
            max_parallel_threads=1,
        ).get_counts()
    assert_samples(counts, Dense({"cx": error(rate)}).distribution(circuit))
    with pytest.raises(AssertionError):
        assert_samples(counts, Dense({"cx": error(1.1 * rate)}).distribution(circuit))


@pytest.mark.parametrize(("method", "drifts"), [("drift", 1), ("identity", 0)])
def test_each_method_is_taken_when_forced(method, drifts):
    with tuned(identity_margin=METHODS[method]):
        ((channel, _),) = channels_of(noise.thermal_relaxation_error(1, 1.5, 0.01))
        assert len(channel.events.drift) == drifts
    assert 0.98 < channel.events.quiet < 1


@pytest.mark.parametrize("form", ["mps", "statevector"])
def test_a_long_drift_does_not_underflow(form):
    circuit, model = QuantumCircuit(1), noise.NoiseModel()
    for _ in range(sized(4000, 20_000)):
        circuit.x(0)
    model.add_all_qubit_quantum_error(noise.amplitude_damping_error(0.4), "x")
    counts = run(measured(circuit), shots=100, noise_model=model, form=form).get_counts()
    assert_samples(counts, [1 / 1.6, 0.6 / 1.6])


def _wide_case(form):
    circuit, model = layered("brickwork", 8, 4), noise.NoiseModel()
    for qubit in range(7):
        circuit.cx(qubit, qubit + 1)
    model.add_all_qubit_quantum_error(ERRORS["device"](0.05), "cx")
    return circuit, {"noise_model": model, "form": form, "shots": 1500, "seed_simulator": 3}


@pytest.mark.parametrize("form", ["mps", "statevector"])
def test_a_seed_gives_the_same_on_any_threads_and_blocks(form):
    circuit, options = _wide_case(form)
    sampled = measured(circuit)
    sampled.measure_all()
    sampled.compose(circuit, inplace=True)

    def memory(**more):
        return run(sampled, memory=True, **options, **more).get_memory()

    def values(threads):
        estimator = EstimatorV2(
            options={"run_options": options | {"max_parallel_threads": threads}}
        )
        return estimator.run([(circuit, ["Z" * 8, "XI" * 4])]).result()[0].data.evs.tolist()

    alone = memory(max_parallel_threads=1)
    TUNING.methods_taken()
    assert memory(max_parallel_threads=2) == alone
    assert "shared branches" in TUNING.methods_taken()
    assert memory(max_memory_mb=-1) == alone
    with ThreadPoolExecutor(2) as pool:
        assert memory(executor=pool, max_shot_size=400) == alone
    assert values(1) == values(2)


def test_a_thread_that_lacks_memory_leaves_the_run_to_one(monkeypatch):
    circuit, options = _wide_case("mps")
    expected = run(measured(circuit), max_parallel_threads=1, **options).get_counts()
    helpers = Engine.helpers
    monkeypatch.setattr(
        Engine, "helpers", lambda engine, work, _: helpers(engine, work, [Guard(100)])
    )
    assert run(measured(circuit), max_parallel_threads=2, **options).get_counts() == expected


@pytest.mark.parametrize("rounds", [1, 16, 40])
def test_certain_resets_take_no_spare(rounds):
    circuit = QuantumCircuit(3, 3)
    circuit.ry(1.0, 0)
    for turn in range(20 + rounds):
        circuit.cx(0, 2)
        circuit.cry(0.1, 2, 1)
        circuit.cx(0, 2)
        circuit.reset(2)
        if turn % 7 == 0:
            circuit.measure(1, turn % 3)
    result = MPOSimulator(form="mps", seed_simulator=1).run(circuit, shots=3000).result()
    assert len(result.results[0].metadata["bond_dimensions"]) < 3 + circuit.count_ops()["measure"]
    assert_samples(result.get_counts(), Dense().distribution(circuit))


@pytest.mark.filterwarnings("ignore::qiskit_mpo.TruncationWarning")
@pytest.mark.parametrize("layers", [1, 8])
def test_a_noisy_chain_fits_across_quiet_channels_whatever_the_other_shots_do(layers):
    """The cap binds, so a shot would change with the groups that are fused for it."""
    circuit = measured(transpile(layered("brickwork", 10, 8), basis_gates=["u", "cx"]))
    model, _ = noise_and_truth({"cx": noise.depolarizing_error(0.01, 2)}, None)
    options = {"noise_model": model, "form": "mps", "shots": 24, "memory": True}
    options["matrix_product_state_max_bond_dimension"] = 6
    with tuned(large=8, lot_layers=layers), ThreadPoolExecutor(1) as executor:
        TUNING.methods_taken()
        whole = run(circuit, **options).get_memory()
        assert {"thick fusion", "fit"} <= TUNING.methods_taken()
        assert run(circuit, executor=executor, max_shot_size=5, **options).get_memory() == whole
