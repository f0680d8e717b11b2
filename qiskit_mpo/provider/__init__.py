"""Qiskit's interfaces: the backend with its options, target, job and result.

It imports `execution` and all below it.
"""
