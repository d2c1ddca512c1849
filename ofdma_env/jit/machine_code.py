"""From LLVM's language to an object file for this processor, and from that to an address.

Numba would optimise each function twice, and again in each caller. Here a whole kernel is optimised once.
"""

import functools
import os
import re
import sys
from typing import Any

import llvmlite.binding as llvm

_FUSABLE = re.compile(r"= (fadd|fsub|fmul) ")
# The first would wait for a lock of Python's for ever, and no seed decides the second.
_REFUSED = {
    "numba_gil": "call Python, as `print` does",
    "numba_get_": "draw NumPy's or Python's random numbers",
}


@functools.cache
def processor() -> tuple[str, str, str]:
    """NUMBA_CPU_NAME and NUMBA_CPU_FEATURES choose another, as they do for numba."""
    name = os.environ.get("NUMBA_CPU_NAME", llvm.get_host_cpu_name())
    try:
        features = "" if name == "generic" else llvm.get_host_cpu_features().flatten()
    except RuntimeError:  # LLVM cannot tell on every platform
        features = ""
    return llvm.get_process_triple(), name, os.environ.get("NUMBA_CPU_FEATURES", features)


def optimised(modules: list[str], entry: str, is_fused: bool, is_unrolled: bool) -> bytes:
    """The names of the functions that it needs from outside, a line break, and the object file."""
    machine, context = _new_machine(), llvm.create_context()
    whole, *others = (
        llvm.parse_assembly(_FUSABLE.sub(r"= \1 contract ", text) if is_fused else text, context)
        for text in modules
    )
    for module in others:
        whole.link_in(module)
    whole.verify()
    for value in (*whole.functions, *whole.global_variables):
        if value.name != entry and not value.is_declaration:
            value.linkage = "internal"
    tuning = llvm.create_pipeline_tuning_options(speed_level=3)
    tuning.loop_vectorization = tuning.slp_vectorization = True
    tuning.loop_unrolling = tuning.loop_interleaving = is_unrolled
    passes = llvm.create_pass_builder(machine, tuning)
    passes.getModulePassManager().run(whole, passes)
    needed = [one.name for one in (*whole.functions, *whole.global_variables) if one.is_declaration]
    for prefix, deed in _REFUSED.items():
        if any(name.startswith(prefix) for name in needed):
            raise TypeError(f"a kernel cannot {deed}")
    code = machine.emit_object(whole)
    return " ".join(name for name in needed if not name.startswith("llvm.")).encode() + b"\n" + code


def load(code: bytes, entry: str) -> int:
    """LLVM would end the process over a function that it cannot find, so they are looked for first."""
    engine, (names, _, object_file) = _engine(), code.partition(b"\n")
    needed = names.decode().split()
    if sys.platform != "linux" or not all(map(llvm.address_of_symbol, needed)):
        from numba.core.registry import cpu_target

        cpu_target.target_context.refresh()  # which makes numba's own C functions known
    if missing := [name for name in needed if not llvm.address_of_symbol(name)]:
        raise RuntimeError(f"Compiled code needs {', '.join(missing)}, which this numba does not provide.")
    engine.add_object_file(llvm.ObjectFileRef.from_data(object_file))
    engine.finalize_object()
    return engine.get_function_address(entry)


def _new_machine() -> Any:
    llvm.initialize_native_target()
    llvm.initialize_native_asmprinter()
    triple, name, features = processor()
    target = llvm.Target.from_triple(triple)
    placement = {"x86": "static", "ppc": "pic"}.get(target.name[:3], "default")
    return target.create_target_machine(name, features, opt=3, reloc=placement, jit=True)


@functools.cache
def _engine() -> Any:
    return llvm.create_mcjit_compiler(llvm.parse_assembly(""), _new_machine())
