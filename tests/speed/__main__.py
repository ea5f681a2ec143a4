"""Run the speed benchmarks: `python -m tests.speed [NAME ...]`."""

import os
import sys
from importlib import import_module
from pathlib import Path

from tabulate import tabulate

for variable in ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS", "PJRT_NPROC"):
    os.environ[variable] = "1"

found = sorted(path.stem.removeprefix("bench_") for path in Path(__file__).parent.glob("bench_*"))
rows = []
for name in sys.argv[1:] or found:
    print(f"measuring {name}", file=sys.stderr)
    rows += import_module(f"tests.speed.bench_{name}").measure()
cells = [(row.work, row.measured, row.required + ("" if row.met else " (MISSED)")) for row in rows]
print(tabulate(cells, ["Work", "Measured", "Required"], tablefmt="github"))
sys.exit(not all(row.met for row in rows))
