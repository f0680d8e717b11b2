"""Jobs as pieces of work: batches, sweeps, executors and progress.

It imports `methods` and all below it.
"""
