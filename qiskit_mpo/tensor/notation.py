"""The paper's core notation: each core is a matrix whose entries are 2×2 blocks."""

from __future__ import annotations

from collections.abc import Sequence
from itertools import zip_longest
from typing import NamedTuple

import numpy as np

from ..runtime.types import Array

# Longer operators show only this many cores at each end, and thicker cores only their shape.
SHOWN_CORES = 12
SHOWN_RANK = 12
LINE_WIDTH = 100
# Entries under this share of their block's largest are rounding noise.
NOISE = 1e-10


class _Name(NamedTuple):
    text: str
    latex: str
    matrix: Array


_SIGNS: dict[complex, str] = {1: "", -1: "-"}
_NAMES = [
    _Name("I", "I", np.eye(2)),
    _Name("X", "X", np.array([[0, 1], [1, 0]])),
    _Name("Y", "Y", np.array([[0, -1j], [1j, 0]])),
    _Name("Z", "Z", np.diag([1, -1])),
    _Name("H", "H", np.array([[1, 1], [1, -1]]) / np.sqrt(2)),
    _Name("C₀", "C_0", np.diag([1, 0])),
    _Name("C₁", "C_1", np.diag([0, 1])),
    _Name("XC₀", "XC_0", np.array([[0, 0], [1, 0]])),
    _Name("XC₁", "XC_1", np.array([[0, 1], [0, 0]])),
    _Name("C₀H", "C_0H", np.array([[1, 1], [0, 0]]) / np.sqrt(2)),
    _Name("C₁H", "C_1H", np.array([[0, 0], [1, -1]]) / np.sqrt(2)),
    _Name("HC₀H", "HC_0H", np.array([[1, 1], [1, 1]]) / 2),
    _Name("HC₁H", "HC_1H", np.array([[1, -1], [-1, 1]]) / 2),
    _Name("(X−I)", "(X-I)", np.array([[-1, 1], [1, -1]])),
    *(
        _Name(f"R{'₂₃₄₅₆₇₈₉'[k - 2]}{mark}", f"R_{k}{tex}", np.diag([1, 1j ** (sign * 4 / 2**k)]))
        for k in range(2, 10)
        for sign, mark, tex in [(1, "", ""), (-1, "†", r"^\dagger")]
    ),
]


def _number(value: complex, scale: float) -> str:
    real, imag = (part if abs(part) > NOISE * scale else 0 for part in (value.real, value.imag))
    if not imag:
        return f"{real:.4g}"
    return f"({real:.4g}{imag:+.4g}i)" if real else f"{imag:.4g}i"


def _block(block: Array, scale: float, latex: bool) -> str:
    """A multiple of a named block, or else the four entries."""
    size = np.abs(block).max()
    if size <= 1e-13 * scale:
        return "0"
    multiples = [(np.vdot(n.matrix, block) / np.vdot(n.matrix, n.matrix), n) for n in _NAMES]
    for factor, name in sorted(multiples, key=lambda pair: abs(pair[0] - 1) > NOISE):
        if np.abs(block - factor * name.matrix).max() < NOISE * size:
            prefix = _SIGNS.get(np.round(factor, 9), _number(factor, abs(factor)) + " ")
            return prefix + (name.latex if latex else name.text)
    a, b, c, d = (_number(value, size) for value in block.flat)
    if latex:
        return rf"\left(\begin{{smallmatrix}} {a} & {b} \\ {c} & {d} \end{{smallmatrix}}\right)"
    return f"({a} {b}; {c} {d})"


def _tables(cores: Sequence[Array], latex: bool) -> list[list[list[str]]]:
    def table(core: Array) -> list[list[str]]:
        if max(core.shape) > SHOWN_RANK:
            return [[remark(f"{len(core)} by {core.shape[3]} blocks")]]
        scale = np.abs(core).max()
        return [[_block(block, scale, latex) for block in row] for row in np.moveaxis(core, 3, 1)]

    def remark(words: str) -> str:
        return rf"\text{{{words}}}" if latex else words

    hidden = len(cores) - 2 * SHOWN_CORES
    if hidden <= 1:
        return [table(core) for core in cores]
    gap = [[remark(f"{hidden} more cores")]]
    return [*map(table, cores[:SHOWN_CORES]), gap, *map(table, cores[-SHOWN_CORES:])]


def _boxed(table: list[list[str]]) -> list[str]:
    widths = [max(map(len, column)) for column in zip(*table, strict=True)]
    rows = ["  ".join(map(str.center, row, widths)) for row in table]
    sides = ["⎡⎤", *["⎢⎥"] * (len(rows) - 2), "⎣⎦"] if len(rows) > 1 else ["[]"]
    return [f"{side[0]}{row}{side[1]}" for side, row in zip(sides, rows, strict=True)]


def as_text(cores: Sequence[Array]) -> str:
    paragraphs: list[list[str]] = [[""]]
    for index, table in enumerate(_tables(cores, latex=False)):
        first, *rest = _boxed(table)
        box = [" ⊗ " + first, *("   " + line for line in rest)] if index else [first, *rest]
        if index and len(paragraphs[-1][0]) + len(box[0]) > LINE_WIDTH:
            paragraphs.append([""])
        width = len(paragraphs[-1][0])
        paragraphs[-1] = [
            old.ljust(width) + new for old, new in zip_longest(paragraphs[-1], box, fillvalue="")
        ]
    return "\n\n".join("\n".join(line.rstrip() for line in lines) for lines in paragraphs)


def as_latex(cores: Sequence[Array]) -> str:
    return r" \otimes ".join(
        r"\begin{bmatrix} " + r" \\ ".join(map(" & ".join, table)) + r" \end{bmatrix}"
        for table in _tables(cores, latex=True)
    )
