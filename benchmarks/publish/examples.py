"""Runs an example that ends with a score, and prints only its table, as JSON.

Usage: python benchmarks/publish/examples.py NAME
"""

import runpy
import sys
from contextlib import redirect_stdout
from pathlib import Path

if __name__ == "__main__":
    script = Path(__file__).resolve().parents[2] / "examples" / f"{sys.argv.pop()}.py"
    with redirect_stdout(sys.stderr):
        table = runpy.run_path(str(script), run_name="__main__")["table"]
    print(table.to_json(orient="records", indent=2))
