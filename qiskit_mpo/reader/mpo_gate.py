"""A gate that is given as an MPO."""

from __future__ import annotations

from typing import Any

import numpy as np
from qiskit.circuit import AnnotatedOperation, Gate

from ..errors import InputError
from ..runtime.types import Array
from ..tensor.mpo import MPO


class MPOGate(Gate):
    """A unitary MPO in a circuit. Core k acts on the gate's k-th qubit, and is applied as it is.

    The gate has no definition, so it runs on `MPOSimulator` only.

    Args:
        mpo: The operator.
        label: The gate's label, which a noise model may refer to.

    Raises:
        InputError: If `mpo` is no `MPO`, or is not unitary.

    Example:
        >>> from qiskit import QuantumCircuit
        >>> circuit = QuantumCircuit(4)
        >>> _ = circuit.x([1, 2])
        >>> _ = circuit.append(MPOGate(library.full_adder_mpo()), range(4))
        >>> circuit.measure_all()
        >>> MPOSimulator().run(circuit, shots=5).result().get_counts()
        {'1110': 5}
    """

    def __init__(self, mpo: MPO, label: str | None = None) -> None:
        if not isinstance(mpo, MPO):
            raise InputError(f"MPOGate takes an MPO, not {type(mpo).__name__}.")
        if not mpo.is_unitary():
            raise InputError(
                "The MPO is not unitary, so it is no gate. Apply it to a state with `mpo @ mps`."
            )
        super().__init__("mpo", mpo.num_qubits, [], label=label)
        self._mpo = mpo

    @property
    def mpo(self) -> MPO:
        """The operator."""
        return self._mpo

    def __eq__(self, other: object) -> bool:
        return (
            isinstance(other, MPOGate)
            and self.mpo.ranks == other.mpo.ranks
            and all(map(np.array_equal, self.mpo.cores, other.mpo.cores))
        )

    def __array__(self, dtype: Any = None, copy: bool | None = None) -> Array:
        return np.asarray(self.mpo.to_matrix(), dtype)

    def inverse(self, annotated: bool = False) -> Gate | AnnotatedOperation:
        """Invert the gate.

        Args:
            annotated: Whether to wrap this gate, and not to make a new one.

        Returns:
            An `AnnotatedOperation`, or the `MPOGate` of the adjoint.
        """
        return super().inverse(annotated=True) if annotated else MPOGate(self.mpo.adjoint())

    def control(
        self,
        num_ctrl_qubits: int = 1,
        label: str | None = None,
        ctrl_state: int | str | None = None,
        annotated: bool | None = None,
    ) -> AnnotatedOperation:
        """Add controls to the gate.

        Args:
            num_ctrl_qubits: How many.
            label: Not used by an annotated operation.
            ctrl_state: The value on which they fire, or None for all ones.
            annotated: Has no effect, as an MPO has no definition to add controls to.

        Returns:
            An `AnnotatedOperation`, whose first qubits are the controls.

        Raises:
            CircuitError: If `ctrl_state` does not fit the controls.
        """
        return super().control(num_ctrl_qubits, label, ctrl_state, annotated=True)
