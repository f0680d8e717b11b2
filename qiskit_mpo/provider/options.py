"""The options of a run: their defaults, their checks, and what they mean to the engine."""

from __future__ import annotations

import difflib
import secrets
from collections.abc import Callable, Mapping
from itertools import compress
from operator import is_not
from typing import Any, NamedTuple

import numpy as np

from ..dispatch.spread import Spread
from ..errors import InputError
from ..execution.settings import FORMS, Settings
from ..runtime.checks import is_integer, is_real
from ..runtime.types import NO_CAP
from ..states.accuracy import Truncation


class Unset:
    """Marks a default that means more than its value: the user has left the matter to us."""

    def __copy__(self) -> Unset:
        return self

    def __deepcopy__(self, memo: dict[int, Any]) -> Unset:
        return self


# Both pickle as plain numbers, as a pickle may name only public modules.
class _UnsetInt(Unset, int):
    def __reduce__(self) -> tuple[Any, ...]:
        return int, (int(self),)


class _UnsetFloat(Unset, float):
    def __reduce__(self) -> tuple[Any, ...]:
        return float, (float(self),)


class _Option(NamedTuple):
    default: Any
    wanted: str
    accepts: Callable[[Any], bool]


def _count(default: int | None, least: int) -> _Option:
    wanted = f"an integer of at least {least}{', or None' if default is None else ''}"
    return _Option(default, wanted, lambda value: is_integer(value, least, 2**62))


def _choice(*choices: str) -> _Option:
    wanted = " or ".join(map(repr, choices))
    return _Option(choices[0], wanted, lambda value: isinstance(value, str) and value in choices)


def _share(default: float) -> _Option:
    return _Option(
        default, "at least 0 and below 1", lambda value: is_real(value) and 0 <= value < 1
    )


def _is_order(value: Any) -> bool:
    if isinstance(value, str):
        return value in ("auto", "given")
    return (
        isinstance(value, list | tuple | range | np.ndarray)
        and np.ndim(np.array(value, object)) == 1
        and all(is_integer(qubit, 0) for qubit in value)
    )


_FLAG = _Option(
    False,
    "True or False",
    lambda value: isinstance(value, bool | np.bool_) or is_integer(value, 0, 1),
)
# While these are unset, an estimate may take more shots, and truncation is ours to choose.
UNSET: dict[str, Any] = {
    "shots": _UnsetInt(1024),
    "matrix_product_state_truncation_threshold": _UnsetFloat(1e-16),
}
_OPTIONS = {
    "shots": _count(UNSET["shots"], 1),
    "memory": _FLAG,
    "seed_simulator": _Option(None, "an integer, or None", is_integer),
    "matrix_product_state_max_bond_dimension": _count(None, 1),
    "matrix_product_state_truncation_threshold": _share(
        UNSET["matrix_product_state_truncation_threshold"]
    ),
    "target_fidelity": _Option(
        None, "above 0 and at most 1, or None", lambda value: is_real(value) and 0 < value <= 1
    ),
    "target_error": _Option(
        None, "a number above 0, or None", lambda value: is_real(value) and value > 0
    ),
    "form": _choice(*FORMS),
    "precision": _choice("double", "single"),
    "qubit_order": _Option("auto", "'auto', 'given' or a list of qubits", _is_order),
    "noise_model": _Option(
        None, "Aer's NoiseModel, or None", lambda value: hasattr(value, "_local_quantum_errors")
    ),
    "max_memory_mb": _Option(
        None, "a number of megabytes, or None", lambda v: is_real(v) and (v >= 0 or v == -1)
    ),
    "max_parallel_threads": _count(None, 0),
    "max_loop_iterations": _count(10_000, 1),
    "zero_threshold": _share(1e-10),
    "progress": _FLAG._replace(default=None),
    "executor": _Option(
        None,
        "a concurrent.futures.Executor, a Dask Client or None",
        lambda value: callable(getattr(value, "submit", None)) and not isinstance(value, type),
    ),
    "max_job_size": _count(None, 1),
    "max_shot_size": _count(None, 1),
    "device": _choice("CPU"),
    "meas_level": _Option(2, "2, as there are no pulses to measure", lambda value: value == 2),
    "method": _choice(
        "automatic", "matrix_product_state", "statevector", "density_matrix", "stabilizer",
        "extended_stabilizer", "unitary", "superop", "tensor_network",
    ),
}  # fmt: skip

# These tune Aer's own engine or a device. They are accepted with any value and have no effect.
WITHOUT_EFFECT = """
    init_qubits job_name job_tags meas_return rep_delay use_measure_esp
    extended_stabilizer_norm_estimation_default_samples fusion_allow_kraus fusion_allow_superop
    fusion_cost_factor fusion_parallelization_threshold library_dir memory_blocking_bits
    superoperator_parallel_threshold target_gpus unitary_parallel_threshold
    accept_distributed_results batched_shots_gpu batched_shots_gpu_max_qubits blocking_enable
    blocking_qubits chop_threshold chunk_swap_buffer_qubits cuStateVec_enable enable_truncation
    extended_stabilizer_approximation_error extended_stabilizer_metropolis_mixing_time
    extended_stabilizer_norm_estimation_repetitions extended_stabilizer_norm_estimation_samples
    extended_stabilizer_parallel_threshold extended_stabilizer_probabilities_snapshot_samples
    extended_stabilizer_sampling_method fusion_enable fusion_max_qubit fusion_threshold
    fusion_verbose max_parallel_experiments max_parallel_shots mps_lapack mps_log_data
    mps_omp_threads mps_parallel_threshold mps_sample_measure_algorithm mps_swap_direction
    num_threads_per_device runtime_parameter_bind_enable shot_branching_enable
    shot_branching_sampling_enable stabilizer_max_snapshot_probabilities
    statevector_parallel_threshold statevector_sample_measure_opt
    tensor_network_num_sampling_qubits use_cuTensorNet_autotuning validation_threshold
""".split()  # noqa: SIM905

DEFAULTS = dict.fromkeys(WITHOUT_EFFECT) | {name: o.default for name, o in _OPTIONS.items()}
_NAMES = list(DEFAULTS)
# These shape the target, and so have no effect on a run.
SHAPING = ("basis_gates", "coupling_map", "n_qubits")
# Names from other simulators, which no spelling check would match.
_SYNONYMS = {
    "seed": "seed_simulator",
    "max_bond": "matrix_product_state_max_bond_dimension",
    "max_bond_dimension": "matrix_product_state_max_bond_dimension",
    "bond_dimension": "matrix_product_state_max_bond_dimension",
    "threshold": "matrix_product_state_truncation_threshold",
    "truncation_threshold": "matrix_product_state_truncation_threshold",
}


def checked(options: Mapping[str, Any]) -> dict[str, Any]:
    """The options, with None replaced by the default. Raises for a wrong name or value."""
    result = {}
    for name, value in options.items():
        if name not in DEFAULTS:
            guesses = difflib.get_close_matches(name, [*DEFAULTS, *_SYNONYMS], 1)
            hint = f"Did you mean '{_SYNONYMS.get(guesses[0], guesses[0])}'?" if guesses else ""
            raise InputError(
                f"There is no option '{name}'. {hint or 'The options are: ' + ', '.join(_OPTIONS)}"
            )
        if value is None or value is DEFAULTS[name]:
            value = DEFAULTS[name]
        elif name in _OPTIONS and not _OPTIONS[name].accepts(value):
            if not (is_real(value) and value == int(value) and _OPTIONS[name].accepts(int(value))):
                raise InputError(f"{name} must be {_OPTIONS[name].wanted}, not {value!r}.")
            value = int(value)
        result[name] = value
    return result


def merged(standing: Mapping[str, Any], given: Mapping[str, Any]) -> dict[str, Any]:
    """The options of one run. Qiskit's primitives pass None for shots or a seed they do not set."""
    if "seed" in given and given.get("seed_simulator") is None:
        given = {**given, "seed_simulator": given["seed"]}
    unset = {name for name in ("shots", "seed_simulator") if given.get(name) is None}
    unset.update(SHAPING, ["seed"])
    for_run = checked({name: given[name] for name in given.keys() - unset})
    # The standing ones were checked when set, unless that was done on the options themselves.
    if list(standing) == _NAMES:
        changed = compress(standing.items(), map(is_not, standing.values(), DEFAULTS.values()))
        return DEFAULTS | checked(dict(changed)) | for_run
    return DEFAULTS | checked(standing) | for_run


def settings_of(options: Mapping[str, Any]) -> Settings:
    order, threshold = options["qubit_order"], "matrix_product_state_truncation_threshold"
    return Settings(
        truncation=Truncation(
            threshold=float(options[threshold]),
            max_bond=min(int(options["matrix_product_state_max_bond_dimension"] or NO_CAP), NO_CAP),
            single_precision=options["precision"] == "single",
        ),
        target_fidelity=options["target_fidelity"],
        qubit_order=order if isinstance(order, str) else [int(qubit) for qubit in order],
        noise_model=options["noise_model"],
        # As in Aer, 0 asks for the default and −1 for no limit.
        max_memory_mb=float("inf") if options["max_memory_mb"] == -1 else options["max_memory_mb"],
        max_parallel_threads=options["max_parallel_threads"],
        max_loop_iterations=options["max_loop_iterations"],
        zero_threshold=options["zero_threshold"],
        progress=options["progress"] if options["progress"] is None else bool(options["progress"]),
        method=options["method"],
        form=options["form"],
        target_error=options["target_error"] and float(options["target_error"]),
        may_add_shots=isinstance(options["shots"], Unset),
        is_truncation_unset=isinstance(options[threshold], Unset)
        and not (options["matrix_product_state_max_bond_dimension"] or options["target_fidelity"]),
    )


def spread_of(options: Mapping[str, Any]) -> Spread | None:
    if options["executor"] is None:
        return None
    return Spread(options["executor"], options["max_job_size"], options["max_shot_size"])


def seed_of(options: Mapping[str, Any]) -> int:
    seed = options["seed_simulator"]
    return secrets.randbits(63) if seed is None else int(seed) % 2**64
