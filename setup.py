"""Build the Cython kernels. Everything else about the package is in pyproject.toml."""

import gc
import os
import sys
from pathlib import Path

from Cython.Build import cythonize
from setuptools import Extension, setup

CHECKED = bool(os.environ.get("QISKIT_MPO_CHECKED"))
SANITIZERS = "-fsanitize=address,undefined"
RUNTIME = Path("qiskit_mpo", "runtime")
JOBS = os.cpu_count() or 1
# Only these have loops over numbers, which -O3 vectorises. The rest compile faster without it.
VECTORISED = (
    "_chain _edge _frames _gemm _half _pairs _path _pauli _product _push _sample _sectors _sketch"
    " _split _sweep _tableau"
)
# These run once for each gate or shot, and do enough each time for -O2 to show.
HOT = (
    "_draw _formulas _fusion _order _paths _paulis _probes _scan _simplify _site"
    " _stabilizers _strings _tally _tiles"
)


def extension(path: Path) -> Extension:
    level = 3 if path.stem in VECTORISED.split() else 2 if path.stem in HOT.split() else 1
    flags = [f"-O{level}", "-g0", "-fno-math-errno"]
    if CHECKED:
        flags += ["-g", SANITIZERS, "-fno-sanitize-recover=all", "-fno-wrapv"]
        # A paused try's stack is copied, which the marks around its variables would not survive.
        flags += ["--param=asan-stack=0"]
    return Extension(
        ".".join(path.with_suffix("").parts),
        [path.as_posix()],
        include_dirs=[path.parent.as_posix(), RUNTIME.as_posix()],
        depends=[header.as_posix() for header in (*path.parent.glob("*.h"), *RUNTIME.glob("*.h"))],
        # Cython's own complex product is four multiplications; C99's also checks for NaN.
        define_macros=[("CYTHON_CCOMPLEX", "0")],
        extra_compile_args=[] if sys.platform == "win32" else flags,
        extra_link_args=[SANITIZERS] if CHECKED else [],
    )


# Cython frees little, and would spend two fifths of its time on looking for garbage.
gc.disable()

# Cython's workers import this file again where processes are spawned.
if __name__ == "__main__":
    setup(
        ext_modules=cythonize(
            [extension(path) for path in sorted(Path("qiskit_mpo").rglob("*.pyx"))],
            build_dir="build/checked" if CHECKED else "build/cython",
            nthreads=min(JOBS, 4),
            compiler_directives={
                "language_level": 3,
                "boundscheck": CHECKED,
                "wraparound": False,
                "cdivision": True,
                "auto_pickle": False,
                "binding": False,
                "emit_code_comments": False,
                "optimize.unpack_method_calls": False,
            },
        ),
        options={
            "build": {"build_base": "build/checked" if CHECKED else "build"},
            "build_ext": {"parallel": JOBS},
        },
    )
