"""Runs the examples that end with a score, and keeps their tables. `make examples` calls it.

Usage: python benchmarks/publish/examples.py [NAME...]. Without names it runs all.
"""

import runpy
import sys
from contextlib import chdir
from pathlib import Path
from tempfile import TemporaryDirectory

from tables import EXAMPLES, RESULTS

ROOT = Path(__file__).resolve().parents[2]

if __name__ == "__main__":
    (folder := RESULTS / "examples").mkdir(parents=True, exist_ok=True)
    for script in sys.argv[1:] or EXAMPLES:
        sys.argv = [script]
        with TemporaryDirectory() as scratch, chdir(scratch):
            table = runpy.run_path(str(ROOT / "examples" / f"{script}.py"), run_name="__main__")["table"]
        table.to_json(folder / f"{script}.json", orient="records", indent=2)
