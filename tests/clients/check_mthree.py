import mthree
import pytest
from qiskit_aer.noise import NoiseModel

from qiskit_mpo import MPOSimulator, library


@pytest.mark.parametrize("method", [None, "balanced", "marginal"])
def test_calibration_undoes_readout_errors(method):
    model = NoiseModel()
    model.add_all_qubit_readout_error([[0.95, 0.05], [0.1, 0.9]])
    backend = MPOSimulator(noise_model=model, seed_simulator=1)
    circuit = library.ghz_circuit(4).measure_all(inplace=False)
    counts = backend.run(circuit, shots=20_000).result().get_counts()
    mitigation = mthree.M3Mitigation(backend)
    mitigation.cals_from_system(range(4), method=method)
    corrected = mitigation.apply_correction(counts, range(4))
    assert counts["0000"] + counts["1111"] < 16_000
    assert corrected["0000"] + corrected["1111"] == pytest.approx(1, abs=0.03)
