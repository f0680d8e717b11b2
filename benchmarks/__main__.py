"""Time qiskit_mpo beside whichever peers are installed, and check that the answers agree.

Timed: from a circuit in the simulator's own input form to a dictionary of counts.
Not timed: imports, building or converting the circuit, and one warm-up on a small circuit.
Peers: pip install qiskit-aer qoro-maestro qevedo-simulator mqt.ddsim stim monoprop quimb qulacs
"""

from __future__ import annotations

import argparse
import sys
from functools import partial
from pathlib import Path

from qiskit.exceptions import QiskitError
from tqdm import tqdm

from . import report
from .cases import QUICK_SUITES, SUITES, Case, Suite, read_qasm
from .measure import agree, measure
from .simulators import SIMULATORS, version_of


def _parser() -> argparse.ArgumentParser:
    parser = argparse.ArgumentParser(
        "python -m benchmarks", description=__doc__, formatter_class=argparse.RawTextHelpFormatter
    )
    add = parser.add_argument
    add("suites", nargs="*", help=f"any of {', '.join(SUITES)} (default: all)")
    add("--quick", action="store_true", help="a few small cases, to see that everything works")
    add("--qasm", nargs="+", type=Path, default=[], metavar="FILE", help="run OpenQASM files")
    add("--shots", type=int, default=1000, help="for --qasm")
    add("--max-bond", type=int, help="for --qasm")
    add("--threshold", type=float, default=1e-16, help="for --qasm")
    add("--limit", type=float, help="seconds before a run is stopped (default: by suite)")
    add("--memory-mb", type=float, default=12_000, help="megabytes at which a run is stopped")
    add("--seed", type=int, default=0, help="which instance of each random circuit")
    add("--out", type=Path, default=Path("benchmark-results"), help="the folder to write to")
    return parser


def _chosen(parser: argparse.ArgumentParser, args: argparse.Namespace) -> dict[str, Suite]:
    known = QUICK_SUITES if args.quick else SUITES
    if unknown := set(args.suites) - set(known):
        parser.error(f"there is no suite {', '.join(unknown)}; choose from {', '.join(known)}")
    suites = {name: known[name] for name in args.suites or ([] if args.qasm else known)}
    cases = []
    for path in args.qasm:
        try:
            width = read_qasm(path).num_qubits
        except (OSError, ValueError, QiskitError) as error:
            parser.error(f"cannot read {path}: {error}")
        limits = args.shots, args.max_bond, args.threshold
        cases.append(Case(path.name, partial(read_qasm, path), width, *limits))
    return suites | ({"qasm": Suite(cases)} if cases else {})


def _run(title: str, suite: Suite, limit: float, args: argparse.Namespace) -> report.Rows:
    packages = {name: SIMULATORS[name].package for name in suite.simulators}
    names = [
        name for name, package in packages.items() if package == "qiskit-mpo" or version_of(package)
    ]
    rows: report.Rows = [(case, {}) for case in suite.cases]
    runs = [
        (*entry, name)
        for entry in rows
        for name in names
        if name in ("mpo", *(entry[0].peers or names))
    ]
    bar = tqdm(runs, title, leave=False)
    for case, row, name in bar:
        bar.set_postfix_str(f"{case.name}: {name}")
        measurement = row[name] = measure(case, name, args.seed, limit, args.memory_mb)
        if name != "mpo" and measurement.summary and row["mpo"].summary:
            measurement.agrees = agree(case, row["mpo"], measurement)
        if measurement.trouble.startswith("failed"):
            bar.write(f"{name} on {case.name} {measurement.trouble}", sys.stderr)
    return rows


def main() -> int:
    """Returns 1 if qiskit_mpo failed on a case, or if every other answer differs from its own."""
    parser = _parser()
    args = parser.parse_args()
    suites = _chosen(parser, args)
    args.out.mkdir(parents=True, exist_ok=True)
    results, sections, doubtful = {}, [], []
    for title, suite in suites.items():
        limit = args.limit or suite.limit
        rows = results[title] = _run(title, suite, limit, args)
        sections.append(f"## {title}\n\n{report.table(rows, limit)}\n")
        print(sections[-1], flush=True)
        (args.out / "results.md").write_text("\n".join(sections), encoding="utf-8")
        report.write_json(
            args.out / "results.json", results, {"seed": args.seed, "limit": args.limit}
        )
        report.plot(args.out / f"{title}.png", rows, limit)
        for case, row in rows:
            verdicts = {measurement.agrees for measurement in row.values()} - {None}
            if row["mpo"].trouble.startswith("failed") or verdicts == {False}:
                doubtful.append(case.name)
    print(f"Times are in seconds; ≠ marks an answer that differs from mpo's. See {args.out}.")
    if doubtful:
        print("Failed, or confirmed by no other answer:", "; ".join(doubtful), file=sys.stderr)
    return bool(doubtful)


if __name__ == "__main__":
    sys.exit(main())
