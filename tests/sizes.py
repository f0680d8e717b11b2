"""How much the tests try. Setting FUZZ_EXAMPLES, to 2000 say, turns them into a long hunt."""

import os

EXAMPLES = int(os.environ.get("FUZZ_EXAMPLES") or 20)


def sized(usual, long):
    return long if os.environ.get("FUZZ_EXAMPLES") else usual
