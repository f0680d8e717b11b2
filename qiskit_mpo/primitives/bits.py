"""Packed shots as the sampler's `BitArray`s."""

from __future__ import annotations

from collections.abc import Mapping, Sequence

import numpy as np
from qiskit.primitives import BitArray

from ..runtime.types import Array, Words

BITS_AT_ONCE = 1 << 22


def _write(rows: Words, clbits: list[int], out: Array) -> None:
    """The given clbits of each row as big-endian bytes. `out` may lie at the start of `rows`."""
    count, step = len(clbits), max(BITS_AT_ONCE // (64 * rows.shape[1]), 1)
    is_aligned = clbits[0] % 8 == 0 and clbits == list(range(clbits[0], clbits[0] + count))
    for start in range(0, len(rows), step):
        octets = rows[start : start + step].astype("<u8", copy=False).view(np.uint8)
        if is_aligned:
            chosen = octets[:, clbits[0] // 8 : clbits[-1] // 8 + 1].copy()
            chosen[:, -1] &= 0xFF >> -count % 8
        else:
            bits = np.unpackbits(octets, axis=1, bitorder="little")[:, clbits]
            chosen = np.packbits(bits, axis=1, bitorder="little")
        out[start : start + step] = chosen[:, ::-1]


def bit_arrays(
    samples: Sequence[Words | None],
    registers: Mapping[str, list[int]],
    shape: tuple[int, ...],
    shots: int,
) -> dict[str, BitArray]:
    """Each register's array. A single sample is used up: the widest register takes its memory."""
    arrays, names = {}, sorted(registers, key=lambda name: len(registers[name]))
    for name in names:
        clbits, only = registers[name], samples[0] if len(samples) == 1 else None
        whole = *shape, shots, (len(clbits) + 7) // 8
        if name == names[-1] and only is not None:
            packed = only.reshape(-1).view(np.uint8)[: shots * whole[-1]].reshape(whole)
        else:
            packed = np.zeros(whole, np.uint8)
        for index, rows in zip(np.ndindex(shape), samples, strict=True):
            if rows is not None and clbits:
                _write(rows, clbits, packed[index])
        arrays[name] = BitArray(packed, len(clbits))
    return {name: arrays[name] for name in registers}
