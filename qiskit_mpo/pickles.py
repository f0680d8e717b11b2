"""Keep pickles readable when code moves.

A class is stored under the top of the package, not under the module that defines it. Release 0.1
stored the defining modules, so those that have moved since still answer to their old names.
"""

from __future__ import annotations

import sys

from .reader import mpo_gate

sys.modules[f"{__package__}.compiler.mpo_gate"] = mpo_gate


def store_publicly(*things: object) -> None:
    """Let pickles, and `help`, name each class as an attribute of the package itself."""
    for thing in things:
        if isinstance(thing, type):
            thing.__module__ = __name__.rpartition(".")[0]
