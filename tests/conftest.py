import os
import subprocess
import sys

import hypothesis
import pytest

hypothesis.settings.register_profile(
    "seeded", derandomize=True, deadline=None, max_examples=40, database=None
)
hypothesis.settings.load_profile("seeded")
# Test workers already fill the cores.
os.environ.update(MPLBACKEND="Agg", OMP_NUM_THREADS="1", OPENBLAS_NUM_THREADS="1")


@pytest.fixture
def python(tmp_path):
    """Runs a new interpreter in an empty folder, and checks its exit code."""

    def run(*arguments, exit_code=0, env=None):
        command = [sys.executable, *map(str, arguments)]
        done = subprocess.run(
            command, cwd=tmp_path, env=os.environ | (env or {}), capture_output=True, text=True
        )
        assert done.returncode == exit_code, done.stderr
        return done

    return run


@pytest.fixture
def ofdma(monkeypatch, capsys):
    """Runs the command in this process, and returns what it printed."""
    from ofdma_bench.cli import main

    def run(*arguments, exit_code=0):
        monkeypatch.setattr(sys, "argv", ["ofdma", *map(str, arguments)])
        with pytest.raises(SystemExit) as ending:
            main()
        printed = capsys.readouterr()
        assert (ending.value.code or 0) == exit_code, printed.err
        return printed

    return run
