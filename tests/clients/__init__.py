"""Libraries built on Aer. Each `check_*.py` has a tox environment of its own."""
