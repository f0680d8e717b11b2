"""A circuit in, a `Reading` out. Only this folder knows Qiskit's and Aer's instructions.

It imports `tensor`, `operators` and `runtime`.
"""
