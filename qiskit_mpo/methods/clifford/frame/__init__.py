"""The Clifford frame. The state is F·C·|φ⟩: a Pauli for each shot, a tableau, and a core.

The core is a question of its own, for the other methods.
"""
