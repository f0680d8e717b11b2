"""The backend and its provider."""

from __future__ import annotations

import copy
import datetime
import sys
import time
from collections.abc import Callable, Iterable, Mapping, Sequence
from typing import Any

from qiskit.circuit import Parameter, QuantumCircuit
from qiskit.providers import BackendV2, Options, QiskitBackendNotFoundError
from qiskit.transpiler import CouplingMap, Target

from ..compiler.plan import Plan
from ..dispatch.batch import Batch
from ..dispatch.request import Request
from ..errors import InputError
from ..execution.goals import Samples, Trial
from ..execution.outcome import Outcome
from ..runtime._random import derive_seed
from ..version import __version__
from .binds import circuit_list, parameter_sets
from .configuration import NOMINAL_WIDTH, Configuration
from .job import MPOJob, new_job_id
from .options import (
    DEFAULTS,
    SHAPING,
    UNSET,
    Unset,
    checked,
    merged,
    seed_of,
    settings_of,
    spread_of,
)
from .planning import make_plan
from .result import MPOResult, experiment_result, header_of
from .single import Single
from .sums import sums_of
from .target import build_target, checked_shape, with_extras
from .task import Task

NAME = "mpo_simulator"


class MPOSimulator(BackendV2):
    """A tensor-network simulator that stands in for `AerSimulator`.

    Options have Aer's names. Give them here, to `set_options`, or to `run` for one job; None
    restores a default. The options that tune Aer's own engine are accepted and have no effect.

    Args:
        provider: The provider that made this backend, if any.
        target: A device's `Target`. It only guides `transpile`, as do the next three.
        basis_gates: The names of the gates to transpile to.
        coupling_map: The pairs of qubits that may share a gate.
        n_qubits: The widest circuit to transpile. By default there is no limit.
        shots: How often to run each circuit. Default 1024.
        memory: Whether to keep each shot's outcome, for `get_memory`.
        seed_simulator: An integer that repeats the result within one release.
        noise_model: Aer's `NoiseModel`.
        form: "auto", or one to force: "mps", "statevector", "density_matrix", "clifford",
            "paulis" or "graph".
        matrix_product_state_max_bond_dimension: The bond cap. By default there is none.
        matrix_product_state_truncation_threshold: Each cut drops its smallest Schmidt weights while
            their sum stays below this. By default values and saves lose only weights under 1e-22,
            and counts what their shots cannot show.
        target_fidelity: The fidelity estimate to reach, with as much truncation as that allows.
        target_error: The absolute error that each expectation value may have.
        precision: "double", or "single" for faster work on large states.
        qubit_order: "auto", "given", or a list of the qubits by site.
        max_memory_mb: The limit on states, shots and saved data. By default half of the free
            memory; −1 means none.
        max_parallel_threads: The most threads to use. By default all cores.
        max_loop_iterations: A while loop that passes this fails. Default 10,000.
        zero_threshold: Saved dictionaries leave out entries up to this size. Default 1e-10.
        progress: Whether to show a progress bar. By default it appears after 3 s, in a terminal or
            a notebook.
        executor: A `concurrent.futures.Executor` or a Dask `Client` to spread the job over.
        max_job_size: The most parameter sets in one task of the executor.
        max_shot_size: The most noisy shots in one task of the executor.
        method: Any of Aer's methods. It forces no form, but "density_matrix" asks for exact
            noisy saves and estimates.
        device: Only "CPU".
        meas_level: Only 2, for counts.

    Raises:
        InputError: If an option has a wrong name or value.

    Example:
        >>> circuit = library.ghz_circuit(200)
        >>> circuit.measure_all()
        >>> result = MPOSimulator().run(circuit, shots=100).result()
        >>> sorted(key.count("1") for key in result.get_counts())
        [0, 200]
    """

    def __init__(
        self, *, provider: Any = None, target: Target | None = None, **options: Any
    ) -> None:
        description = "Runs circuits as matrix product operators on a matrix product state"
        super().__init__(provider, NAME, description, backend_version=__version__)
        self._device = None if target is None else with_extras(target)
        self._shape = dict.fromkeys(SHAPING)
        self._built: tuple[Any, Target] | None = None
        self.set_options(**options)

    @classmethod
    def from_backend(cls, backend: BackendV2, **options: Any) -> MPOSimulator:
        """A simulator of a device.

        Args:
            backend: The device, whose target is taken and, unless `noise_model` is given, its
                noise.
            **options: As for the constructor.

        Returns:
            A new simulator.

        Raises:
            InputError: If `backend` is no `BackendV2`, or its noise is wanted and Aer is missing.
        """
        if not isinstance(backend, BackendV2):
            raise InputError(f"from_backend takes a BackendV2, not {type(backend).__name__}.")
        if "noise_model" not in options:
            options["noise_model"] = _noise_of(backend)
        simulator = cls(target=backend.target, **options)
        simulator.name = f"{NAME}_from({backend.name})"
        return simulator

    @classmethod
    def _default_options(cls) -> Options:
        return Options(**DEFAULTS)

    def set_options(self, **fields: Any) -> None:
        """Set options for later runs.

        Args:
            **fields: The options of the constructor. None restores a default.

        Raises:
            InputError: If one has a wrong name or value. Then none is set.
        """
        shape = {name: fields.pop(name) for name in SHAPING if name in fields}
        options, shape = checked(fields), checked_shape(shape, self._device is not None)
        self._options.update_options(**options)
        if shape:
            self._shape, self._built = self._shape | shape, None

    def clear_options(self) -> None:
        """Restore the default of every option."""
        self.set_options(**dict.fromkeys([*DEFAULTS, *SHAPING]))

    @property
    def target(self) -> Target:
        """As in Aer, a noise model limits the gates to those of its basis."""
        if self._device is not None:
            return self._device
        if _is_asked_by_aer() and self._shape["coupling_map"] is None:
            width = self._shape["n_qubits"] or NOMINAL_WIDTH
            return build_target(self._shape["basis_gates"], None, width)
        basis = self._shape["basis_gates"]
        if basis is None and self.options.noise_model is not None:
            basis = self.options.noise_model.basis_gates
        if self._built is None or self._built[0] != basis:
            target = build_target(basis, self._shape["coupling_map"], self._shape["n_qubits"])
            self._built = copy.copy(basis), target
        return self._built[1]

    @property
    def num_qubits(self) -> int:
        """The target's width. Without one it is a nominal 1024, which limits nothing."""
        width = self.target.num_qubits
        return NOMINAL_WIDTH if width is None else width

    @property
    def coupling_map(self) -> CouplingMap | None:
        """The pairs of qubits that the target couples, or None if it couples all."""
        edges = self.target.build_coupling_map()
        return CouplingMap() if edges is None and _is_asked_by_aer() else edges

    def configuration(self) -> Configuration:
        """Describe the backend as Aer does, for libraries that ask.

        Returns:
            An object with `n_qubits`, `basis_gates`, `coupling_map`, `simulator` and so on.
        """
        edges = self.coupling_map
        return Configuration(
            self.name,
            self.backend_version,
            self.description,
            self.num_qubits,
            sorted(self.operation_names),
            None if edges is None else [list(edge) for edge in edges],
            self.dt,
        )

    @property
    def max_circuits(self) -> None:
        """None, as a job may hold any number of circuits."""
        return None

    def run(
        self,
        circuits: QuantumCircuit | Iterable[QuantumCircuit],
        parameter_binds: Sequence[Mapping[Parameter, Sequence[float]]] | None = None,
        **options: Any,
    ) -> MPOJob:
        """Start a job. The circuits are read before this returns, and are not changed.

        Args:
            circuits: One circuit or several, transpiled or not.
            parameter_binds: For each circuit a dictionary {parameter: [values]}. The result then
                has one experiment for each circuit and set of values.
            **options: Those of the constructor but `target` and `provider`, for this job alone.

        Returns:
            The running job. Its `result` raises what goes wrong from here on.

        Raises:
            InputError: If a circuit, a value or an option cannot be honoured.
            MemoryLimitError: If a save would not fit.
        """
        start, job_id = time.perf_counter(), new_job_id()
        listed, chosen = circuit_list(circuits), merged(vars(self.options), options)
        requests, seed = [], seed_of(chosen)
        labels: list[tuple[dict[str, Any], int]] = []
        for circuit, sets in zip(listed, parameter_sets(listed, parameter_binds), strict=True):
            trials = []
            for values in sets:
                trial_seed = derive_seed(seed, len(labels)) >> 1 if labels else seed
                trials.append(Trial.whole(Samples, values, trial_seed, int(chosen["shots"])))
                labels.append((header_of(circuit, values), trial_seed))
            requests.append(Request(circuit, trials))

        def finish(outcomes: list[list[Outcome]]) -> MPOResult:
            flat = (outcome for trials in outcomes for outcome in trials)
            return MPOResult(
                backend_name=self.name,
                backend_version=self.backend_version,
                job_id=job_id,
                success=True,
                results=[
                    experiment_result(outcome, *label, bool(chosen["memory"]))
                    for outcome, label in zip(flat, labels, strict=True)
                ],
                date=datetime.datetime.now().isoformat(),
                status="COMPLETED",
                time_taken=time.perf_counter() - start,
                metadata={},
            )

        batch = Batch(requests, settings_of(chosen), spread_of(chosen))
        return MPOJob(self, job_id, Task(batch, finish, self))

    def plan(self, circuit: QuantumCircuit, observables: Any = None, **options: Any) -> Plan:
        """Compile a circuit without simulating it.

        Args:
            circuit: The circuit. Free parameters are given values that make no gate trivial.
            observables: One or several, as for the estimator, whose job is then the one planned.
            **options: As for `run`.

        Returns:
            Its site order, its groups and bounds on its bonds, each method's bid, and what is
            left of it in a Clifford frame.

        Raises:
            InputError: If the circuit or an option cannot be honoured.

        Example:
            >>> MPOSimulator().plan(library.ghz_circuit(200)).max_bond_bound
            2
        """
        chosen = merged(vars(self.options), options)
        asked: dict[str, Any] = {}
        if observables is not None:
            sums = sums_of(observables)
            if sums.stand_in.num_qubits != circuit_list([circuit])[0].num_qubits:
                raise InputError("The observables must have the width of the circuit.")
            asked = {"observed": sums.qubits, "observables": sums.chosen(tuple(range(sums.count)))}
        return make_plan(Single(circuit, chosen, generic=True, form="auto", **asked))

    def __getstate__(self) -> dict[str, Any]:
        """The target is left out. Unset options pickle as plain numbers, so they are listed."""
        unset = [name for name in UNSET if isinstance(self._options[name], Unset)]
        return {**vars(self), "_built": None, "_unset": unset}

    def __setstate__(self, state: dict[str, Any]) -> None:
        """An earlier release may have had fewer options."""
        self.__dict__.update(state, _built=None)
        unset = {name: UNSET[name] for name in self.__dict__.pop("_unset", ())}
        self._options = Options(**DEFAULTS | dict(state["_options"].items()) | unset)

    def __repr__(self) -> str:
        return f"MPOSimulator('{self.name}')"


def _is_asked_by_aer() -> bool:
    """Whether a `from_backend` of Aer's reads the property that calls this.

    Aer calls `backend.coupling_map.get_edges()` and `range(backend.target.num_qubits)`, so neither
    may be None. `transpile` reads the same two properties, and only None means no limit to it:
    with any coupling map, even an empty one, it refuses gates on three qubits, and with any width
    it pads a circuit that has an `initial_layout` to that width. No value suits both callers.
    """
    caller = sys._getframe(2)
    is_aers = caller.f_globals.get("__name__", "").startswith("qiskit_aer.")
    return is_aers and caller.f_code.co_name == "from_backend"


def _noise_of(backend: BackendV2) -> Any:
    try:
        from qiskit_aer.noise import NoiseModel
    except ImportError:
        raise InputError(
            "A device's noise model comes from Aer: install qiskit-mpo[aer], "
            "or pass noise_model=None to take only its target."
        ) from None
    model = getattr(backend.options, "noise_model", None) or NoiseModel.from_backend(backend)
    return None if model.is_ideal() else model


class MPOProvider:
    """Hands out `MPOSimulator` by name, as Qiskit's providers do."""

    def backends(
        self, name: str | None = None, filters: Callable[[MPOSimulator], bool] | None = None
    ) -> list[MPOSimulator]:
        """List the backends.

        Args:
            name: Only those of this name, or None for all.
            filters: Only those for which this function is true.

        Returns:
            A new `MPOSimulator`, or nothing, in a list.
        """
        named = [MPOSimulator(provider=self)] if name in (None, NAME) else []
        return list(filter(filters, named)) if filters else named

    def get_backend(self, name: str = NAME, **options: Any) -> MPOSimulator:
        """Make a backend.

        Args:
            name: Its name, which must be "mpo_simulator".
            **options: As for `MPOSimulator`.

        Returns:
            A new simulator.

        Raises:
            QiskitBackendNotFoundError: For any other name.
            InputError: If an option has a wrong name or value.
        """
        if name != NAME:
            raise QiskitBackendNotFoundError(f"There is no backend '{name}', only '{NAME}'.")
        return MPOSimulator(provider=self, **options)
