"""Each piece of numba's internals that `jit` leans on, and what happens when a release breaks one."""

import copy
import gc
import os
import pickle
import pty
import subprocess
import sys
from pathlib import Path
from typing import NamedTuple

import numpy as np
import pytest

import ofdma_agents
import ofdma_bench
import ofdma_env
from ofdma_env.jit import machine_code
from ofdma_env.jit.kernels import inline, kernel
from ofdma_env.jit.notice import NOTICE
from ofdma_env.jit.primitives import flat, members, shaped, transpose_square
from ofdma_env.jit.program import Program, Step
from ofdma_env.jit.tables import Constant, Table, address_of


class Inner(NamedTuple):
    nothing: None
    cube: np.ndarray
    pair: tuple


class Outer(NamedTuple):
    flag: bool
    whole: int
    inline: Inner
    table: Inner
    small: np.float32
    fixed: int


@inline
def corner(inner):
    return inner.cube[1, 2, 3] + flat(inner.cube)[-2] + shaped(inner.cube, (4, 6))[2, 1]


@kernel
def read_all(outer, out):
    out[0], out[1], out[2], out[3] = outer.flag, outer.whole, outer.small, outer.fixed
    out[4], out[5] = corner(outer.inline), corner(outer.table)
    out[6], out[7] = members(outer.inline)[2]
    return round(outer.small) + 7  # one of numba's own functions


def test_a_kernel_reads_every_kind_of_value_as_python_does():
    cube, (compiled, plain) = np.arange(24, dtype=np.int16).reshape(2, 3, 4), np.zeros((2, 8))
    for fixed in (Constant(3), Constant(4), 5):
        table = Table(Inner(None, cube**2, ()))
        outer = Outer(
            True, -(2**40), Inner(None, cube, (0.25, np.uint64(9))), table, np.float32(-1.75), fixed
        )
        assert read_all(outer, compiled) == read_all.function(outer, plain) == 5
        assert compiled.tolist() == plain.tolist() and compiled[3] == fixed


@kernel
def turn(source, target):
    transpose_square(source, (1, 3), target, (2, 0))


def test_a_square_is_transposed_and_nothing_else_is_written():
    source, (compiled, plain, expected) = np.arange(35, dtype="f").reshape(5, 7), np.zeros((3, 6, 9), "f")
    turn(source, compiled), turn.function(source, plain)
    expected[2:, :4] = source[1:, 3:].T
    assert compiled.tolist() == plain.tolist() == expected.tolist()


def test_an_arrays_address_is_the_one_that_numpy_gives():
    for values in (np.zeros(5)[2:], np.zeros((0, 3)), np.frombuffer(b"12345678"), np.ma.zeros(3)):
        assert address_of(values) == values.ctypes.data


class Counter(NamedTuple):
    seen: np.ndarray
    last_slot: int


@kernel
def note(own, state, slot):
    state.seen[0] = 10 * state.seen[0] + slot
    return slot == own.last_slot


def test_a_program_calls_its_steps_in_order_until_one_ends_it():
    state = Table(Counter(np.zeros(1, int), 0))
    program = Program([Step(note, Table(Counter(np.zeros(1, int), 4)))], state, then=[Step(note, state)])
    assert program.run(1, 2) and state.seen == 1223
    assert not program.run(3, 9) and state.seen == 1223344


@pytest.mark.parametrize("twin_of", [copy.deepcopy, lambda one: pickle.loads(pickle.dumps(one))])
def test_a_table_keeps_its_arrays_alive_and_a_copy_has_its_own(twin_of):
    state = Table(Counter(np.zeros(1, int), 0))
    program = Program([Step(note, state)], state)
    state.seen = np.ones(1, int)
    program.run(2)
    twin, twins_state = twin_of((program, state))
    gc.collect()
    twin.run(3)
    assert (state.seen, twins_state.seen) == (12, 123)
    with pytest.raises(TypeError, match="cannot take"):
        state.seen = np.ones(1, np.int8)


@pytest.mark.parametrize(
    "value", [np.zeros(4)[::2], np.zeros(17, np.uint8)[1:].view(float), "text", [1], 2**70]
)
def test_what_a_kernel_could_misread_is_refused(value):
    with pytest.raises((TypeError, OverflowError)):
        note(value, value, 0)


def test_no_kernel_writes_into_an_array_that_is_read_only():
    (seen := np.zeros(1, int)).flags.writeable = False
    with pytest.raises(RuntimeError, match="readonly"):
        note(Counter(seen, 0), Counter(seen, 0), 0)


def test_code_that_needs_a_missing_function_is_not_loaded():
    with pytest.raises(RuntimeError, match="needs numba_gone"):
        machine_code.load(b"exp numba_gone\n", "kernel")


def test_only_jit_imports_numba():
    roots = (Path(package.__path__[0]) for package in (ofdma_env, ofdma_agents, ofdma_bench))
    texts = {path: path.read_text() for root in roots for path in root.rglob("*.py")}
    marks = ("import numba", "from numba", "import llvmlite", "from llvmlite")
    assert {path.parent.name for path, text in texts.items() if any(mark in text for mark in marks)} == {
        "jit"
    }


ONE_KERNEL = """
import numpy as np
from ofdma_env.simulator.radio import clipped_log
for factors in (None, np.ones(1, np.float32)):
    clipped_log(np.ones(1, np.float32), factors)
"""


@pytest.mark.long
@pytest.mark.parametrize(
    "change",
    [
        "del numba.core.codegen.CodeLibrary",
        "del numba.core.compiler.Flags.no_compile",
        "numba.core.compiler.Flags.no_compile = property(lambda _: False, lambda *_: None)",
        "numba.core.compiler.Flags.no_cpython_wrapper = property(lambda _: 1 / 0, lambda *_: None)",
        "del numba.core.base.BaseContext.call_internal_no_propagate",
        "numba.core.codegen.CPUCodeLibrary._get_module_for_linking = lambda _: 'no code'",
    ],
)
def test_a_numba_with_other_internals_gives_a_clear_error(change, python, tmp_path):
    code = f"import numba; {change}\n{ONE_KERNEL}"
    printed = python("-c", code, exit_code=1, env={"OFDMA_CACHE_DIR": str(tmp_path)}).stderr
    assert "could not compile" in printed and "tested with numba 0.61 to" in printed
    assert not list(tmp_path.glob("kernels/*/*"))


def test_a_terminal_is_told_once_of_compiling_and_not_of_a_cached_start(tmp_path):
    def told(code):
        ours, terminal = pty.openpty()
        settings = os.environ | {"OFDMA_CACHE_DIR": str(tmp_path)}
        subprocess.run([sys.executable, "-c", code], stderr=terminal, env=settings, check=True)
        os.write(terminal, b"end\n")
        with os.fdopen(ours) as lines:
            return list(iter(lambda: lines.readline().strip(), "end"))

    in_workers = f"""
import multiprocessing as mp
workers = [mp.get_context("fork").Process(target=exec, args=({ONE_KERNEL!r},)) for _ in range(2)]
[one.start() for one in workers], [one.join() for one in workers]"""
    assert [told(in_workers), told(ONE_KERNEL)] == [[NOTICE], []]


@pytest.mark.parametrize("in_notebook", [False, True])
def test_a_notebook_is_told_and_a_pipe_is_not(in_notebook, python, tmp_path):
    notebook = "import sys; from unittest.mock import Mock; sys.modules['IPython'] = Mock()" * in_notebook
    printed = python("-c", notebook + ONE_KERNEL, env={"OFDMA_CACHE_DIR": str(tmp_path)}).stderr
    assert printed.splitlines() == [NOTICE] * in_notebook
