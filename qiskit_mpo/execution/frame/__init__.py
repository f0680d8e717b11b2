"""Run a circuit in a Clifford frame. Its core is an experiment of its own, in any other form."""
