"""The MPO chain: one run at the accuracy of the options, or a ladder of runs to a tolerance."""
