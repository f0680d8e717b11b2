"""The package as a whole: its layers, its imports, its docs and its commands."""

import json
import re
import shutil
import subprocess
import sys
from pathlib import Path

import pytest

from benchmarks.cases import Case, read_qasm
from benchmarks.measure import Measurement, agree, frequencies, measure
from benchmarks.workloads import quantum_volume
from qiskit_mpo.methods import GRADIENTS, METHODS

ROOT = Path(__file__).parent.parent
PACKAGE = ROOT / "qiskit_mpo"
LAYERS = [
    {"errors", "version"},
    {"runtime"},
    {"linalg"},
    {"operators"},
    {"states"},
    {"tensor"},
    {"reader"},
    {"compiler"},
    {"execution"},
    {"methods"},
    {"dispatch"},
    {"provider"},
    {"convert", "primitives", "plot", "library", "pickles"},
    {"__init__", "__main__"},
]
QASM = 'OPENQASM 2.0;\ninclude "qelib1.inc";\n// café\nqreg q[2];\nh q[0];\ncx q[0],q[1];\n'


def python(*arguments, cwd=ROOT):
    command = [sys.executable, *map(str, arguments)]
    return subprocess.run(command, cwd=cwd, capture_output=True, text=True, check=False)


def imports():
    """Pairs (module, what it imports), as tuples of names under the package."""
    for path in PACKAGE.rglob("*.p[xy]*"):
        if path.suffix != ".pyc":
            source, text = path.relative_to(PACKAGE).with_suffix("").parts, path.read_text("utf-8")
            for dots, name in re.findall(r"^ *from (\.+|qiskit_mpo\.)([\w.]*)", text, re.MULTILINE):
                start = source[: -len(dots)] if dots.startswith(".") else ()
                yield source, (*start, *filter(None, name.split(".")))


def test_imports_run_one_way():
    levels = {name: level for level, names in enumerate(LAYERS) for name in names}
    edges = {(source[0], other[0]) for source, other in imports() if source[0] != other[0]}
    assert {("compiler", "reader"), ("states", "operators"), ("operators", "runtime")} <= edges
    assert [(source, target) for source, target in edges if levels[target] >= levels[source]] == []
    assert {source for source, target in edges if target == "library"} == {"__main__"}
    for folder in {source for source, _ in edges} & {path.name for path in PACKAGE.iterdir()}:
        assert "imports" in (PACKAGE / folder / "__init__.py").read_text("utf-8")


def test_a_form_is_seen_only_through_its_state():
    forms = {("states", path.parent.name) for path in PACKAGE.glob("states/*/state.py")}
    edges = {(source, other) for source, other in imports() if source[:2] != other[:2] in forms}
    users = {
        ("methods", "chain", "method"),
        ("methods", "charges", "_sparse"),
        ("methods", "charges", "evolve"),
        ("methods", "dense", "method"),
        ("methods", "gradient", "chain"),
        ("methods", "gradient", "vector"),
        ("tensor", "mps"),
        ("states", "dense", "state"),
    }
    assert {source for source, _ in edges} == users
    # The blocks of conserved charges are written straight into the cores of a chain.
    assert {other[2:] for source, other in edges if "charges" not in source} == {("state",)}


def test_the_chooser_knows_no_method_and_no_method_knows_another():
    owners = {method.__module__.split(".")[2] for method in METHODS + GRADIENTS}
    edges = {
        (source[1], other[1]) for source, other in imports() if source[0] == "methods" == other[0]
    }
    assert {("cones", "choose"), ("__init__", "chain")} <= edges
    assert {source for source, other in edges if source != other in owners} == {"__init__"}
    assert all((PACKAGE / "methods" / owner).is_dir() for owner in owners)


def test_it_runs_without_the_extras():
    blocked = "import sys; sys.modules.update(qiskit_aer=None, matplotlib=None, distributed=None)"
    done = python("-c", f"{blocked}; from qiskit_mpo.__main__ import main; main()")
    assert done.returncode == 0, done.stderr
    assert done.stdout.count("MPOSimulator") == 3


def test_an_unbuilt_checkout_says_how_to_build_it(tmp_path):
    shutil.copytree(
        PACKAGE, tmp_path / "qiskit_mpo", ignore=shutil.ignore_patterns("*.so", "*.pyd")
    )
    assert "pip install -e ." in python("-S", "-c", "import qiskit_mpo", cwd=tmp_path).stderr


@pytest.mark.parametrize(
    "page", [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))], ids=lambda page: page.name
)
def test_examples_run_and_links_lead_somewhere(page, capsys):
    """A `text` block right after an example is what that example prints."""
    text, namespace = page.read_text(encoding="utf-8"), {}
    for code, printed in re.findall(
        r"```python\n(.*?)```(?:\n\n```text\n(.*?)```)?", text, re.DOTALL
    ):
        exec(compile(code, page.name, "exec"), namespace)
        output = capsys.readouterr().out
        assert output == printed or not printed
    links = re.findall(r"\]\((?!https:)([^)#]+)", text)
    assert [link for link in links if not (page.parent / link).exists()] == []


def test_the_quick_benchmarks(tmp_path):
    done = python("-m", "benchmarks", "--quick", "--limit", 300, "--out", tmp_path)
    assert done.returncode == 0, done.stderr
    results = json.loads((tmp_path / "results.json").read_text())["results"]
    assert all(row["seconds"] and row["agrees"] for row in results if row["simulator"] != "mpo")
    assert "| QFT 16 |" in (tmp_path / "results.md").read_text(encoding="utf-8")
    assert (tmp_path / "qft.png").exists()


def test_the_benchmarks_notice_a_different_answer_and_stop_a_run():
    def answer(counts):
        return Measurement(summary=frequencies(counts, 2, False))

    case, bell = Case("hopeless", quantum_volume, 40), answer({"00": 500, "11": 500})
    assert agree(case, bell, answer({"00": 480, "11": 520}))
    assert not agree(case, bell, answer({"01": 500, "10": 500}))
    assert measure(case, "mpo", 0, limit=0.2, memory_mb=5000).trouble == ">0.2"


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "cp1252"])
def test_qasm_files_as_windows_saves_them(tmp_path, encoding):
    path = tmp_path / "bell.qasm"
    path.write_text(QASM, encoding, newline="\r\n")
    assert [item.name for item in read_qasm(path).data] == [
        "h",
        "cx",
        "barrier",
        "measure",
        "measure",
    ]
