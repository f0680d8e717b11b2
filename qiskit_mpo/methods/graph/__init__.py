"""A tensor for each qubit and a bond for each coupler (Tindall et al., arXiv:2306.14887)."""
