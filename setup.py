"""Build the Cython kernels. Everything else about the package is in pyproject.toml."""

import os
import sys
from pathlib import Path

from Cython.Build import cythonize
from setuptools import Extension, setup

CHECKED = bool(os.environ.get("QISKIT_MPO_CHECKED"))
JOBS = os.cpu_count() or 1

extensions = [
    Extension(
        ".".join(path.with_suffix("").parts),
        [path.as_posix()],
        include_dirs=["qiskit_mpo/tensor"],
        depends=["qiskit_mpo/tensor/rows.h"],
        # Cython's own complex product is four multiplications; C99's also checks for NaN.
        define_macros=[("CYTHON_CCOMPLEX", "0")],
        extra_compile_args=[] if sys.platform == "win32" else ["-O3", "-g0", "-fno-math-errno"],
    )
    for path in sorted(Path("qiskit_mpo").rglob("*.pyx"))
]

setup(
    ext_modules=cythonize(
        extensions,
        build_dir="build/checked" if CHECKED else "build/cython",
        compiler_directives={
            "language_level": 3,
            "boundscheck": CHECKED,
            "initializedcheck": CHECKED,
            "wraparound": False,
            "cdivision": True,
            "auto_pickle": False,
        },
    ),
    options={"build_ext": {"parallel": JOBS}},
)
