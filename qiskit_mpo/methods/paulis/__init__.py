"""Push observables back through gates and channels, as sums of Pauli strings."""
