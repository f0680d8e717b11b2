"""Find the particle numbers that a circuit conserves, and write its gates in their terms."""
