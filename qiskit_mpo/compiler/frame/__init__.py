"""The Clifford frame: a circuit becomes bit operations, and Pauli rotations of a small core.

The state is F·C·|φ⟩. The Clifford C exists only here, F is a Pauli for each shot, and the core φ
is an ordinary circuit on the active qubits. The others are dormant, in |0⟩.
"""
