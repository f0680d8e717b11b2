"""The public matrix product state.

●──●──●──●      Core k belongs to qubit k and has the legs (left, physical, right).
│  │  │  │      No canonical form and no norm is assumed.
"""

from __future__ import annotations

import math
import secrets
from collections.abc import Iterable, Mapping, Sequence
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from qiskit.exceptions import QiskitError
from qiskit.quantum_info import Operator, SparseObservable, SparsePauliOp

from ..errors import InputError
from ..operators import arrays
from ..operators.cores import diagonal_cores, multiply_cores, orthonormalise, split_vector
from ..runtime import checks
from ..runtime._tally import Spelling
from ..runtime.blas import blas_threads
from ..runtime.engine import Engine, default_guard
from ..runtime.machine import thread_count
from ..runtime.types import NO_CAP, Array
from ..states.chain.state import ChainState
from ..states.observables import Observables
from ..states.readout import Readout, Sheet, empty_rows
from .train import TensorTrain

# Rounding alone can give an impossible bit this probability.
IMPOSSIBLE = 1e-24


class MPS(TensorTrain):
    """A vector on qubits, as a chain of cores. It is immutable: methods return new states.

    Bit strings and dense arrays follow Qiskit's order, with qubit 0 lowest. The norm need not be 1.

    Args:
        cores: One array for each qubit, shaped (left, 2, right), with a bond of 1 at each end. They
            are copied.
        fidelity_estimate: How close this is to the state that it approximates. It is kept as an
            attribute, and multiplied by that of each later truncation.

    Raises:
        InputError: If the shapes do not match, or an entry is not finite.

    Example:
        >>> bell = MPS.from_vector([0.5**0.5, 0, 0, 0.5**0.5])
        >>> bell.ranks
        (1, 2, 1)
        >>> round(bell.expectation_value("XX"), 9)
        1.0
    """

    def __init__(self, cores: Iterable[ArrayLike], *, fidelity_estimate: float = 1.0) -> None:
        super().__init__(cores, (2,))
        if not checks.is_real(fidelity_estimate):
            raise InputError(f"fidelity_estimate must be a number, not {fidelity_estimate!r}.")
        self.fidelity_estimate = fidelity_estimate

    @classmethod
    def from_vector(cls, vector: ArrayLike) -> MPS:
        """Split a dense vector into cores, exactly.

        Args:
            vector: The 2ⁿ amplitudes, with n ≥ 1.

        Returns:
            The state, with the smallest bonds that hold it.

        Raises:
            InputError: If the length is no power of 2, or an entry is not finite.
            MemoryLimitError: If the work does not fit in half of the free memory.
        """
        array = checks.finite_array(vector, "The vector")
        qubits = checks.dense_qubits(array, 1, "The vector")
        return cls(split_vector(array, range(qubits), default_guard()))

    @blas_threads
    def _normalised(self, engine: Engine | None = None) -> tuple[ChainState, float]:
        """This state with norm 1, and the logarithm of the norm it had."""
        cores, log_norm = orthonormalise(self._cores)
        if log_norm == -math.inf:
            raise InputError("The state is zero, so it cannot be normalised.")
        return ChainState.of(cores, engine or Engine(default_guard())), log_norm

    def _derived(self, cores: Sequence[Array], fidelity: float = 1.0) -> MPS:
        return MPS(cores, fidelity_estimate=self.fidelity_estimate * fidelity)

    def to_vector(self) -> Array:
        """Multiply the cores out.

        Returns:
            All 2ⁿ amplitudes.

        Raises:
            MemoryLimitError: If they do not fit in half of the free memory.
        """
        return arrays.vector(self._cores, range(self.num_qubits), default_guard())

    def amplitude(self, bitstring: str) -> complex:
        """The entry of one basis state. Costs O(n r²).

        Args:
            bitstring: A 0 or 1 for each qubit, with qubit 0 rightmost.

        Returns:
            The amplitude, which is not normalised.

        Raises:
            InputError: If the string has another length or other characters.
        """
        index = checks.bit_string(bitstring, "The basis state", self.num_qubits)
        sites = range(self.num_qubits)
        return complex(arrays.amplitudes(self._cores, sites, [index], default_guard())[0])

    def inner(self, other: MPS) -> complex:
        """The inner product with another state. Costs O(n r³).

        Args:
            other: The ket.

        Returns:
            ⟨self|other⟩.

        Raises:
            InputError: If `other` is no `MPS` on as many qubits.
        """
        if not isinstance(other, MPS) or other.num_qubits != self.num_qubits:
            raise InputError(f"An inner product needs another MPS on {self.num_qubits} qubits.")
        # The cores as given may share their scale so unevenly that their products overflow.
        (bras, log_bra), (kets, log_ket) = map(orthonormalise, (self._cores, other._cores))
        environment, log_scale = np.ones((1, 1), complex), log_bra + log_ket
        if log_scale == -math.inf:
            return 0j
        for bra, ket in zip(bras, kets, strict=True):
            joined = np.tensordot(environment, ket, 1)  # (bra's left, physical, ket's right)
            environment = np.tensordot(bra.conj(), joined, ([0, 1], [0, 1]))
            largest = np.abs(environment).max()
            if largest == 0:
                return 0j
            environment, log_scale = environment / largest, log_scale + math.log(largest)
        return complex(environment[0, 0] * np.exp(log_scale))

    def norm(self) -> float:
        """The length of the vector. Costs O(n r³).

        Returns:
            The root of ⟨ψ|ψ⟩.
        """
        return float(np.exp(orthonormalise(self._cores)[1]))

    def expectation_value(self, observable: Any) -> float | complex:
        """The mean of an observable in the normalised state.

        Args:
            observable: A label such as "ZZI", a `Pauli`, `SparsePauliOp`, `SparseObservable` or
                `Operator`, on all qubits.

        Returns:
            ⟨ψ|O|ψ⟩ / ⟨ψ|ψ⟩, as a float if every coefficient of O is real.

        Raises:
            InputError: If the observable cannot be read or has another width, or the state is zero.
        """
        try:
            if isinstance(observable, Operator):
                observable = SparsePauliOp.from_operator(observable, atol=0, rtol=0)
            sparse = SparseObservable(observable)
        except (QiskitError, TypeError, ValueError) as error:
            raise InputError(f"Cannot read the observable: {error}") from None
        if sparse.num_qubits != self.num_qubits:
            raise InputError(
                f"The observable has {sparse.num_qubits} qubits and the state {self.num_qubits}."
            )
        terms = sparse.to_sparse_list()
        sites = list(range(self.num_qubits))
        (value,) = self._normalised()[0].expectations(Observables([terms]), sites)
        return complex(value) if any(term[2].imag for term in terms) else float(value.real)

    @blas_threads
    def schmidt_values(self) -> list[Array]:
        """The Schmidt spectrum of each cut, in the normalised state.

        Returns:
            Arrays of descending values, whose squares add up to 1. Entry k cuts after qubit k.

        Raises:
            InputError: If the state is zero.
        """
        return self._normalised()[0].schmidt_form(range(self.num_qubits))[1]

    def entropies(self) -> Array:
        """The entanglement entropy of each cut.

        Returns:
            The entropies in bits. Entry k cuts after qubit k.

        Raises:
            InputError: If the state is zero.
        """
        weights = [values**2 for values in self.schmidt_values()]
        return np.array([-(weight * np.log2(weight)).sum() for weight in weights]).clip(min=0)

    def left_orthonormalize(self) -> MPS:
        """Bring the cores into left-canonical form.

        Returns:
            The same state, with all cores but the last left-orthonormal.

        Raises:
            InputError: If the norm is 0, or too far from 1 for one core to hold.
        """
        return self._derived(_orthonormal_but_last(self._cores))

    def right_orthonormalize(self) -> MPS:
        """Bring the cores into right-canonical form.

        Returns:
            The same state, with all cores but the first right-orthonormal.

        Raises:
            InputError: If the norm is 0, or too far from 1 for one core to hold.
        """
        mirrored = _orthonormal_but_last([core.T for core in self._cores[::-1]])
        return self._derived([core.T for core in mirrored[::-1]])

    def truncate(self, max_bond: int | None = None, threshold: float = 0.0) -> MPS:
        """Approximate the state with smaller bonds.

        Args:
            max_bond: The largest bond to keep, or None for any.
            threshold: Each cut drops its smallest Schmidt weights while their sum stays below this.

        Returns:
            A state of the same norm, whose `fidelity_estimate` includes this loss.

        Raises:
            InputError: If an argument is out of range, or the state is zero.
        """
        cap = NO_CAP if max_bond is None else min(checks.integer(max_bond, "max_bond", 1), NO_CAP)
        if not (checks.is_real(threshold) and 0 <= threshold < 1):
            raise InputError(f"threshold must be at least 0 and below 1, not {threshold!r}.")
        state, log_norm = self._normalised()
        state.truncate(threshold, cap)
        cores = [core * math.exp(log_norm / self.num_qubits) for core in state.cores()]
        return self._derived(cores, state.fidelity)

    def sample_counts(
        self, shots: int, qubits: Iterable[int] | None = None, seed: int | None = None
    ) -> dict[str, int]:
        """Measure the normalised state many times.

        Args:
            shots: How often.
            qubits: The qubits to read, or None for all. The first one listed is the rightmost bit.
            seed: An integer that repeats the result, or None for a random one.

        Returns:
            How often each bit string was seen.

        Raises:
            InputError: If an argument is out of range, or the state is zero.
            MemoryLimitError: If the shots do not fit in half of the free memory.
        """
        shots = checks.integer(shots, "shots", 1)
        listed = checks.qubit_list(qubits, self.num_qubits)
        seed = secrets.randbits(64) if seed is None else checks.integer(seed, "seed", 0) % 2**64
        if not listed:
            return {"": shots}
        readout = Readout(len(listed), listed, range(len(listed)))
        with Engine(default_guard(), thread_count(None)) as engine:
            state, _ = self._normalised(engine)
            rows = empty_rows(shots, len(listed), engine.guard)
            state.sample(Sheet(readout, seed, rows, 0), np.arange(shots), 0)
        return Spelling([len(listed)]).count_into({}, rows)

    def probabilities(self, qubits: Iterable[int] | None = None) -> Array:
        """The exact marginal of the normalised state.

        Args:
            qubits: The qubits to keep, or None for all. The first one listed is the lowest bit.

        Returns:
            The probability of each of their outcomes.

        Raises:
            InputError: If a qubit does not exist or is listed twice, or the state is zero.
            MemoryLimitError: If the outcomes do not fit in half of the free memory.
        """
        listed = checks.qubit_list(qubits, self.num_qubits)
        return self._normalised()[0].probabilities(listed)

    def probability_tensor(self) -> MPS:
        """The paper's probability tensor, diag(ψ̄)ψ.

        Returns:
            The chain whose amplitude at x is |ψ(x)|². Its ranks are the squares of these.

        Raises:
            MemoryLimitError: If that does not fit in half of the free memory.
        """
        conjugate = diagonal_cores([core.conj() for core in self._cores])
        return self._derived(multiply_cores(conjugate, self._cores, default_guard()))

    def postselect(self, outcome: Mapping[int, int]) -> MPS:
        """Keep the part of the state in which some qubits have given bits.

        Args:
            outcome: The bit of each of those qubits, as {qubit: bit}.

        Returns:
            The normalised state, on the same qubits.

        Raises:
            InputError: If a qubit does not exist, or a bit has a probability under 1e-24.
        """
        if not isinstance(outcome, Mapping):
            raise InputError(f"The outcome must be a dictionary {{qubit: bit}}, not {outcome!r}.")
        state, _ = self._normalised()
        for qubit in sorted(checks.qubit_list(outcome, self.num_qubits)):
            bit = checks.integer(outcome[qubit], f"The bit of qubit {qubit}", 0, 1)
            if state.density_matrix([qubit])[bit, bit].real < IMPOSSIBLE:
                raise InputError(
                    f"The outcome has probability 0: qubit {qubit} cannot be {bit} there. "
                    "See `probabilities` for the possible ones."
                )
            state.transform(np.diag([1 - bit, bit]).astype(complex), [qubit])
        state.truncate(0.0, NO_CAP)
        return self._derived(state.cores())


def _orthonormal_but_last(cores: Sequence[Array]) -> list[Array]:
    result, log_norm = orthonormalise(cores)
    if not abs(log_norm) < 700:
        raise InputError("The norm of the state is 0, or too far from 1 for a single core to hold.")
    return [*result[:-1], result[-1] * math.exp(log_norm)]
