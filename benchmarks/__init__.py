"""Time qiskit_mpo beside its peers: `python -m benchmarks --help`."""
