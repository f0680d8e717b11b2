"""The public matrix product operator.

│  │  │  │  out
■──■──■──■          Core k belongs to qubit k and has the legs (left, out, in, right).
│  │  │  │  in
"""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from numbers import Number
from typing import Any, overload

import numpy as np
from numpy.typing import ArrayLike

from ..errors import InputError
from ..operators import algebra, arrays
from ..operators.algebra import Balanced
from ..operators.cores import (
    adjoint_cores,
    diagonal_cores,
    echelon_form,
    multiply_cores,
    split_matrix,
)
from ..runtime import checks
from ..runtime.blas import blas_threads
from ..runtime.engine import default_guard
from ..runtime.lazy import cached_property
from ..runtime.types import Array
from . import notation
from .mps import MPS
from .train import TensorTrain

# Up to this width, U†U is cheaper as a matrix than as an MPO of squared rank.
DENSE_CHECK_QUBITS = 9
WORST_CONDITION = 1e9


class MPO(TensorTrain):
    """An operator on qubits, as a chain of cores. It is immutable.

    `a @ b`, `a @ mps`, `a + b`, `a - b` and `2 * a` work as for matrices. Dense matrices follow
    Qiskit's order, with qubit 0 lowest. `print` shows the paper's core notation, with qubit 0
    first.

    Args:
        cores: One array for each qubit, shaped (left, out, in, right), with a bond of 1 at each
            end. They are copied.

    Raises:
        InputError: If the shapes do not match, or an entry is not finite.

    Example:
        >>> plus = MPO([[[[[0.5], [0.5]], [[0.5], [0.5]]]]] * 100)
        >>> mirror = MPO.identity(100) - 2 * plus
        >>> mirror.equiv(MPO.identity(100)), (mirror @ mirror).equiv(MPO.identity(100))
        (False, True)
    """

    # Makes NumPy's scalars leave `*` to this class.
    __array_ufunc__ = None

    def __init__(self, cores: Iterable[ArrayLike]) -> None:
        super().__init__(cores, (2, 2))
        self._known_unitary = False

    @classmethod
    def from_matrix(cls, matrix: ArrayLike) -> MPO:
        """Split a dense matrix into cores, exactly.

        Args:
            matrix: A 2ⁿ × 2ⁿ matrix, with n ≥ 1.

        Returns:
            The operator, with the smallest ranks that hold it.

        Raises:
            InputError: If the shape is another, or an entry is not finite.
            MemoryLimitError: If the work does not fit in half of the free memory.
        """
        array = checks.finite_array(matrix, "The matrix")
        qubits = checks.dense_qubits(array, 2, "The matrix")
        return cls(echelon_form(split_matrix(array, range(qubits), default_guard())))

    @classmethod
    def identity(cls, num_qubits: int) -> MPO:
        """The operator that does nothing.

        Args:
            num_qubits: Its width.

        Returns:
            An operator of rank 1.

        Raises:
            InputError: If the width is no positive integer.
        """
        count = checks.integer(num_qubits, "num_qubits", 1)
        return unitary_mpo([np.eye(2).reshape(1, 2, 2, 1)] * count)

    @classmethod
    def diag(cls, state: MPS) -> MPO:
        """Put a vector on the diagonal.

        Args:
            state: The vector.

        Returns:
            The diagonal operator whose entries are its amplitudes, with the same ranks.

        Raises:
            InputError: If `state` is no `MPS`.
        """
        if not isinstance(state, MPS):
            raise InputError(f"diag takes an MPS, not {type(state).__name__}.")
        return cls(diagonal_cores(state.cores))

    def __str__(self) -> str:
        return notation.as_text(self._cores)

    def _repr_latex_(self) -> str:
        return f"$${notation.as_latex(self._cores)}$$"

    def __getstate__(self) -> dict[str, Any]:
        return {name: value for name, value in vars(self).items() if name != "_balanced"}

    @cached_property
    @blas_threads
    def _balanced(self) -> Balanced:
        """The form that all computing starts from, as `cores` may be in any basis."""
        return algebra.balance(self._cores, default_guard())

    def _check_width(self, other: MPO | MPS) -> None:
        if other.num_qubits != self.num_qubits:
            raise InputError(
                f"The two sides have {self.num_qubits} and {other.num_qubits} qubits. "
                "Widen one with `tensor`."
            )

    def to_matrix(self) -> Array:
        """Multiply the cores out.

        Returns:
            The 2ⁿ × 2ⁿ matrix.

        Raises:
            MemoryLimitError: If it does not fit in half of the free memory.
        """
        return arrays.matrix(self._cores, default_guard())

    @overload
    def __matmul__(self, other: MPO) -> MPO: ...
    @overload
    def __matmul__(self, other: MPS) -> MPS: ...
    def __matmul__(self, other: MPO | MPS) -> MPO | MPS:
        """The matrix product.

        Args:
            other: The operator that acts first, or a state.

        Returns:
            An `MPO`, or an `MPS` that is not renormalised.

        Raises:
            InputError: If the widths differ, or the terms in the cores cancel so nearly that
                rounding leaves fewer than six digits.
            MemoryLimitError: If the product of the ranks does not fit in half of the free memory.
        """
        if not isinstance(other, MPO | MPS):
            return NotImplemented
        self._check_width(other)
        with blas_threads:
            if isinstance(other, MPO):
                unitary = self._known_unitary and other._known_unitary
                cores = algebra.product(
                    self._balanced, other._balanced, default_guard(), unitary=unitary
                )
                return unitary_mpo(echelon_form(cores), cores) if unitary else _tidy(cores)
            cores = multiply_cores(balanced_cores(self), other.cores, default_guard())
        state = MPS(cores, fidelity_estimate=other.fidelity_estimate)
        return state.truncate() if state.norm() else state

    def __add__(self, other: MPO) -> MPO:
        if not isinstance(other, MPO):
            return NotImplemented
        self._check_width(other)
        with blas_threads:
            return _tidy(algebra.total(self._balanced, other._balanced, default_guard()))

    def __mul__(self, factor: complex) -> MPO:
        if not isinstance(factor, Number):
            return NotImplemented
        return MPO([*self._cores[:-1], self._cores[-1] * factor])

    __rmul__ = __mul__

    def __neg__(self) -> MPO:
        return self * -1

    def __sub__(self, other: MPO) -> MPO:
        return self + -other

    def tensor(self, other: MPO) -> MPO:
        """The tensor product.

        Args:
            other: The operator on the low qubits, as in Qiskit.

        Returns:
            self ⊗ other.

        Raises:
            InputError: If `other` is no `MPO`.
        """
        if not isinstance(other, MPO):
            raise InputError(f"tensor takes an MPO, not {type(other).__name__}.")
        cores = [*other._cores, *self._cores]
        if not (self._known_unitary and other._known_unitary):
            return MPO(cores)
        return unitary_mpo(cores, [*balanced_cores(other), *balanced_cores(self)])

    def adjoint(self) -> MPO:
        """The conjugate transpose.

        Returns:
            An operator of the same ranks.
        """
        cores = adjoint_cores(self._cores)
        return self._with_cores(cores, self._balanced.adjoint())

    def _with_cores(self, cores: Sequence[Array], balanced: Balanced) -> MPO:
        """An operator that is unitary if this one is."""
        operator = MPO(cores)
        operator._known_unitary, operator._balanced = self._known_unitary, balanced
        return operator

    def change_basis(self, cut: int, matrix: ArrayLike) -> MPO:
        """Write one bond in another basis.

        Args:
            cut: The bond's index in `ranks`, from 1 to n − 1.
            matrix: An invertible Q. The core on the left is multiplied by Q, and the one on the
                right by Q⁻¹.

        Returns:
            The same operator, with other cores.

        Raises:
            InputError: If there is no such cut, or the matrix does not fit it or is singular.
        """
        cut = checks.integer(cut, "cut", 1, self.num_qubits - 1)
        basis, rank = checks.finite_array(matrix, "The basis"), self.ranks[cut]
        if basis.shape != (rank, rank) or not np.linalg.cond(basis) < WORST_CONDITION:
            raise InputError(f"The basis of cut {cut} must be an invertible {rank}×{rank} matrix.")
        cores = list(self._cores)
        cores[cut - 1] = cores[cut - 1] @ basis
        cores[cut] = np.tensordot(np.linalg.inv(basis), cores[cut], 1)
        return self._with_cores(cores, self._balanced)

    def equiv(self, other: MPO, *, up_to_phase: bool = True) -> bool:
        """Compare two operators, to about six digits of the spectral norm.

        A difference on a single state counts, however small its Frobenius weight is.

        Args:
            other: The other operator.
            up_to_phase: Whether a global phase is ignored.

        Returns:
            Whether they are the same. Operators of different widths are not.

        Raises:
            InputError: If `other` is no `MPO`, or the terms in the cores cancel so nearly that
                rounding hides the answer.
        """
        if not isinstance(other, MPO):
            raise InputError(f"equiv takes an MPO, not {type(other).__name__}.")
        if other.num_qubits != self.num_qubits:
            return False
        with blas_threads:
            return algebra.are_equal(
                self._balanced, other._balanced, default_guard(), up_to_phase=up_to_phase
            )

    def is_unitary(self) -> bool:
        """Compare U†U with the identity, which costs the square of the ranks.

        Operators from circuits and from the library are known to be unitary, and cost nothing.

        Returns:
            Whether they agree to about six digits.

        Raises:
            InputError: If the terms in the cores cancel so nearly that rounding hides the answer.
            MemoryLimitError: If the squared ranks do not fit in half of the free memory.
        """
        if self._known_unitary:
            return True
        if abs(self._balanced.trusted().exponent) > algebra.MODEST_EXPONENT:
            return False
        if self.num_qubits <= DENSE_CHECK_QUBITS:
            singular = np.linalg.svd(self.to_matrix(), compute_uv=False)
            return bool(np.abs(singular - 1).max() <= algebra.TOLERANCE)
        return (self.adjoint() @ self).equiv(MPO.identity(self.num_qubits), up_to_phase=False)


def unitary_mpo(cores: Iterable[Any], balanced: Sequence[Array] | None = None) -> MPO:
    """An MPO that is unitary by construction, and so need not be checked at its squared rank.

    `balanced` are cores of the same operator that fit `Balanced`, if `cores` might not.
    """
    operator = MPO(cores)
    operator._known_unitary = True
    operator._balanced = Balanced(operator.cores if balanced is None else balanced)
    return operator


def balanced_cores(operator: MPO) -> list[Array]:
    """Cores of `operator` whose bond vectors are of like size, as the engine needs them."""
    return operator._balanced.trusted().plain()


def _tidy(cores: Sequence[Array]) -> MPO:
    return MPO(echelon_form(cores))
