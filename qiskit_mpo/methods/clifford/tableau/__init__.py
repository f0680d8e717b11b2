"""A stabilizer tableau for each branch: any Clifford circuit, with any control flow and resets.

The inverse tableau is kept, as in Stim (arXiv:2103.02202), so a certain measurement costs O(n).
"""
