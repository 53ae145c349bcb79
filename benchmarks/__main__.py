"""Run the benchmarks: every module here that has `run(quick) -> Iterator[Figure]`."""

import argparse
import compileall
import dataclasses
import importlib
import json
import os
import sys
from pathlib import Path

from benchmarks.harness import Figure


def _names() -> list[str]:
    files = Path(__file__).parent.glob("[a-z]*.py")
    return sorted(file.stem for file in files if "\ndef run(" in file.read_text(encoding="utf-8"))


def _line(figure: Figure) -> str:
    bounds = ((">=", figure.at_least), ("<=", figure.at_most))
    target = " and ".join(f"{sign} {bound:g}" for sign, bound in bounds if bound is not None)
    verdict = f"[{target}: {'met' if figure.met else 'MISSED'}]" if target else ""
    value = f"{figure.value:,.0f}" if abs(figure.value) >= 1000 else f"{figure.value:.4g}"
    rest = " ".join(part for part in (figure.unit, verdict, figure.note) if part)
    return f"  {figure.name:<64} {value:>9} {rest}".rstrip()


def main() -> int:
    parser = argparse.ArgumentParser(prog="python -m benchmarks", description=__doc__)
    parser.add_argument("names", nargs="*", metavar="NAME", help=", ".join(_names()))
    parser.add_argument("--quick", action="store_true", help="small sizes, for a smoke test")
    parser.add_argument("--json", action="store_true", help="one JSON object a figure")
    options = parser.parse_args()
    if unknown := set(options.names) - set(_names()):
        parser.error(f"no benchmark {', '.join(sorted(unknown))}; there are {', '.join(_names())}")
    # One core for us and for the peers alike. This must come before NumPy loads.
    for library in ("OMP", "OPENBLAS", "MKL", "NUMBA"):
        os.environ[f"{library}_NUM_THREADS"] = "1"
    # As pip does for the peers. A checkout may otherwise compile its source at every start.
    compileall.compile_dir(Path(__file__).parents[1] / "arrayd", quiet=2)
    missed = False
    for name in options.names or _names():
        if not options.json:
            print(name, flush=True)
        for figure in importlib.import_module(f"benchmarks.{name}").run(options.quick):
            row = {"benchmark": name, **dataclasses.asdict(figure), "met": figure.met}
            print(json.dumps(row, default=float) if options.json else _line(figure), flush=True)
            missed |= figure.met is False
    return int(missed and not options.quick)


if __name__ == "__main__":
    sys.exit(main())
