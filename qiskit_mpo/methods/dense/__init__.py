"""The state vector and the density matrix. Their state is in `states/dense`."""
