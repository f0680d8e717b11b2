"""What the package assumes of compilers and libraries, and what it leaves of their settings."""

import re
import shutil
import subprocess
import threading
import tomllib
from pathlib import Path

import pytest
from packaging.requirements import Requirement
from packaging.version import Version
from threadpoolctl import threadpool_info, threadpool_limits

from qiskit_mpo.runtime.blas import blas_threads

ROOT = Path(__file__).parents[2]
PACKAGE = ROOT / "qiskit_mpo"
pytestmark = pytest.mark.skipif(not PACKAGE.exists(), reason="It needs a checkout.")


def test_the_headers_compile_without_gnu_c():
    """The compilers of Windows do not define __GNUC__."""
    if not (compiler := shutil.which("cc")):
        pytest.skip("It needs a C compiler.")
    used = {
        (path.parent, name)
        for path in [*PACKAGE.rglob("*.pyx"), *PACKAGE.rglob("*.pxd")]
        for name in re.findall(r'extern from "(\w+\.h)"', path.read_text("utf-8"))
    }
    assert (PACKAGE / "linalg", "small.h") in used
    standard = "".join(f"#include <{name}.h>\n" for name in ["math", "stdint", "stdlib", "string"])
    for folder, name in sorted(used):
        flags = [f"-I{folder}", f"-I{PACKAGE / 'runtime'}", "-Werror=implicit-function-declaration"]
        source = f'{standard}#undef __GNUC__\n#include "{name}"\n'
        command = [compiler, *flags, "-fsyntax-only", "-xc", "-"]
        done = subprocess.run(command, input=source, capture_output=True, text=True, check=False)
        assert done.returncode == 0, done.stderr


def test_the_lowest_versions_are_those_that_are_tested():
    project = tomllib.loads((ROOT / "pyproject.toml").read_text("utf-8"))["project"]
    listed = sum(project["optional-dependencies"].values(), project["dependencies"])
    pins = dict(re.findall(r"([\w-]+)(?:\[\w+])?==(\S+)", (ROOT / "tox.ini").read_text("utf-8")))
    for requirement in map(Requirement, listed):
        (lowest,) = (each.version for each in requirement.specifier if each.operator == ">=")
        assert Version(pins[requirement.name]).release[:2] == (*Version(lowest).release, 0)[:2]


def test_overlapping_runs_restore_the_threads_of_blas():
    """The run that began first ends first."""
    has_begun, may_end = threading.Event(), threading.Event()

    def later_run():
        with blas_threads:
            has_begun.set()
            may_end.wait()

    with threadpool_limits(2, "blas"):
        before, thread = threadpool_info(), threading.Thread(target=later_run)
        with blas_threads:
            thread.start()
            has_begun.wait()
        may_end.set()
        thread.join()
        assert threadpool_info() == before
