"""Numba translates each function into LLVM's language, and is stopped before it makes machine code.

Nothing here runs what numba has made, so a release that changes these internals can only raise an error.
"""

import functools
from typing import Any

from llvmlite import ir
from numba import types
from numba.core import compiler
from numba.core.codegen import CodeLibrary
from numba.core.compiler_lock import global_compiler_lock
from numba.core.registry import cpu_target
from numba.core.typing.templates import AbstractTemplate, infer_global, signature
from numba.extending import lower_builtin

from ofdma_env.jit.dependencies import reached
from ofdma_env.jit.records import ENTRY, WORD, read_members, type_of
from ofdma_env.jit.tables import WORD_BYTES, Layout, count_words

_FLAGS = {
    "no_compile": True,
    "no_cpython_wrapper": True,
    "no_cfunc_wrapper": True,
    "nrt": False,  # no counting of references, which would cost more than a slot
    "error_model": "numpy",
    "forceinline": True,
}


class _Text(CodeLibrary):
    """What numba hands to a library, kept as it is. Its own would optimise and link it for each function."""

    def __init__(self) -> None:
        super().__init__(cpu_target.target_context.codegen(), "text")
        self.modules: list[str] = []
        self.needs: list[Any] = []

    def add_ir_module(self, module: Any) -> None:
        self.modules.append(str(module))

    def add_linking_library(self, library: Any) -> None:
        self.needs.append(library)

    def finalize(self, *_: Any) -> None:
        raise NotImplementedError("numba asked for machine code")

    get_function = get_llvm_str = get_asm_str = finalize


@global_compiler_lock
def translated(function: Any, layout: Layout, name: str) -> list[str]:
    """Modules in which `name` is a C function that takes the words of the arguments. It fails with −1."""
    for helper in reached(function)[1:]:
        _register(helper)
    result = _translate(function, tuple(type_of(argument) for argument in layout[2:]))
    libraries, modules = [result.library], [_entry(result, layout, name)]
    for library in libraries:
        if isinstance(library, _Text):
            modules += library.modules
            libraries += [one for one in dict.fromkeys(library.needs) if one not in libraries]
        else:
            modules.append(_text_of(library))
    return modules


@functools.cache
def _text_of(library: Any) -> str:
    """That of one of numba's own functions, such as `round`. Several may hold the same definition."""
    return str(library._get_module_for_linking())


@functools.cache
def _translate(function: Any, argument_types: tuple[Any, ...]) -> Any:
    flags = compiler.Flags()
    for name, value in _FLAGS.items():
        setattr(flags, name, value)  # which refuses a name that it does not know
    contexts = cpu_target.typing_context, cpu_target.target_context
    return compiler.compile_extra(*contexts, function, argument_types, None, flags, {}, _Text())


@functools.cache
def _register(helper: Any) -> None:
    @infer_global(helper)
    class Template(AbstractTemplate):
        def generic(self, arguments: Any, keywords: Any) -> Any:
            if keywords:
                return None
            kinds = tuple(map(types.unliteral, arguments))
            return signature(_translate(helper, kinds).signature.return_type, *kinds)

    @lower_builtin(helper, types.VarArg(types.Any))
    def call(context: Any, builder: Any, called: Any, arguments: Any) -> Any:
        result = _translate(helper, called.args)
        context.add_linking_libs([result.library])
        return context.call_internal(builder, result.fndesc, called, arguments)


def _entry(result: Any, layout: Layout, name: str) -> str:
    context, returned = result.target_context, result.signature.return_type
    if not isinstance(returned, types.NoneType | types.Boolean | types.Integer):
        raise TypeError(f"a kernel returns nothing or a whole number, not {returned}")
    entry = ir.Function(context.create_module(name), ENTRY, name)
    builder, (words,) = ir.IRBuilder(entry.append_basic_block()), entry.args
    words.attributes.dereferenceable, words.attributes.align = WORD_BYTES * count_words(layout), WORD_BYTES
    arguments = read_members(context, builder, layout[2:], words)
    status, value = context.call_internal_no_propagate(builder, result.fndesc, result.signature, arguments)
    value = WORD(0) if returned == types.none else context.cast(builder, value, returned, types.int64)
    builder.ret(builder.select(status.is_error, WORD(-1), value))
    return str(entry.module)
