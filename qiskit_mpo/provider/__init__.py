"""The Qiskit interface: backend, provider, target, options, job and result."""
