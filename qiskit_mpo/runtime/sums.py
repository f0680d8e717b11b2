"""Sums that come out the same in whatever order threads add their terms."""

from __future__ import annotations

import threading
from typing import Any, TypeAlias

import numpy as np

# A number or an array, and what rounding has left out of it: some 32 digits together.
Sum: TypeAlias = tuple[Any, Any]
ZERO: Sum = (0.0, 0.0)
# An event that was never drawn in n shots may well have the chance 6 / n, and it moves a mean by up
# to twice the size. With this floor, three errors cover that, and the skew of a few events too.
UNSEEN_EVENTS = 5


def added(first: Sum, second: Sum) -> Sum:
    """Knuth's sum of two floats, which also finds its own rounding error."""
    total = first[0] + second[0]
    part = total - first[0]
    return total, first[1] + second[1] + ((first[0] - (total - part)) + (second[0] - part))


def rounded(total: Sum) -> Any:
    return total[0] + total[1]


class Moments:
    """The mean and the variance of values that come from any thread, in constant memory."""

    def __init__(self) -> None:
        self._lock, self.count = threading.Lock(), 0
        self._sum = self._squares = ZERO
        # The only value so far and its count. Most runs have no other.
        self._first: tuple[Any, int] | None = None

    def add(self, value: Any, count: int) -> None:
        with self._lock:
            if not self.count:
                self._first = value, count
            else:
                if self._first:
                    self._take(*self._first)
                self._first = None
                self._take(value, count)
            self.count += count

    def _take(self, value: Any, count: int) -> None:
        self._sum = added(self._sum, (count * value, 0.0))
        self._squares = added(self._squares, (count * value**2, 0.0))

    def mean(self) -> Any:
        return self._first[0] if self._first else rounded(self._sum) / self.count

    def variance(self) -> Any:
        if self._first:
            return 0 * self._first[0]
        return np.maximum(rounded(self._squares) / self.count - self.mean() ** 2, 0)


def sampling_error(spread: Any, size: Any, shots: int) -> Any:
    """The error of a mean over `shots` of a value between −`size` and `size`.

    `spread` is the standard error that the shots showed. It misses the events that were too rare to
    be drawn, so the error has a floor.
    """
    return np.hypot(spread, UNSEEN_EVENTS * size / shots)
