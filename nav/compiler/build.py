"""The process that compiles: numba turns kernels into LLVM's language, and LLVM into an object file.

Left to itself numba optimises and emits every function together with all that it calls, so a kernel that is
ten calls deep is compiled ten times. The quick way keeps each function's module as it is, and optimises once.
"""

import gc
import os
import pickle
import sys
import threading
from typing import Any

import numba
from llvmlite import binding, ir
from numba.extending import overload, register_jitable

from nav.compiler import cache, intrinsics
from nav.compiler.entry import Entry
from nav.compiler.marks import KERNELS, LOWERED
from nav.compiler.toolchain import target_machine

# Without its reference-counting runtime numba cannot allocate: a kernel that tried would not compile.
_OPTIONS: Any = {"error_model": "numpy", "_nrt": False, "fastmath": {"contract"}}
_RESULTS = {None: numba.void, int: numba.int64, float: numba.float64}


def _defer_linking() -> None:
    from numba.core import codegen
    from numba.core.registry import cpu_target
    from numba.core.runtime import rtsys

    class Unlinked(codegen.JITCodeLibrary):
        def add_ir_module(self, ir_module: Any) -> None:
            self.add_llvm_module(binding.parse_assembly(str(ir_module)))

        def add_llvm_module(self, ll_module: Any) -> None:
            vars(self).setdefault("modules", []).append(ll_module)

        def finalize(self) -> None:
            self._finalized = True

        def get_pointer_to_function(self, name: str) -> int:
            return 1  # nothing is called in this process

        def get_llvm_str(self) -> str:
            whole, seen, waiting = self._final_module.clone(), {self}, [self]
            while waiting:
                library = waiting.pop()
                for module in getattr(library, "modules", None) or [library._get_module_for_linking()]:
                    whole.link_in(_shareable(module.clone()))
                waiting += [each for each in dict.fromkeys(library._linking_libraries) if each not in seen]
                seen.update(library._linking_libraries)
            return str(whole)

    rtsys.initialize(cpu_target.target_context)
    codegen.JITCPUCodegen._library_class = Unlinked
    codegen.JITCPUCodegen.set_env = lambda *_: None  # type: ignore[method-assign]


def _shareable(module: Any) -> Any:
    for function in module.functions:
        if not function.is_declaration and function.linkage.name in ("external", "linkonce_odr"):
            function.linkage = "weak_odr"
    return module


def _c_function(entry: Entry) -> Any:
    """The entry behind a signature of integers and floats."""
    scope: dict[str, Any] = {"function": entry.function}
    words, arguments = {}, []
    for i, parameter in enumerate(entry.parameters):
        words[f"p{i}"] = numba.float64 if parameter is float else numba.int64
        if isinstance(parameter, type):
            arguments.append(f"p{i}")
            continue
        dtype, rank = parameter if isinstance(parameter, tuple) else (parameter, 0)
        scope[f"view{i}"], lengths = intrinsics.viewer(dtype), [f"p{i}_{axis}" for axis in range(rank)]
        words |= dict.fromkeys(lengths, numba.int64)
        arguments.append(f"view{i}(p{i}, ({', '.join(lengths) or 1},))" + "[0]" * (not rank))
    outer = eval(f"lambda {', '.join(words)}: function({', '.join(arguments)})", scope)
    return numba.cfunc(_RESULTS[entry.returns](*words.values()), **_OPTIONS)(outer)


def _gateway(entry: Entry, symbol: str, callee: str) -> Any:
    """Numba's own wrapper reports exceptions through numba, which the loader would then have to import.

    A kernel raises nothing, so this one stops the process instead.
    """
    word, real = ir.IntType(64), ir.DoubleType()
    words = [real if each is float else word for each in entry.words]
    result = {None: word.as_pointer(), int: word, float: real}[entry.returns]
    module = ir.Module()
    outer = ir.Function(module, ir.FunctionType(result, words), symbol)
    outer.attributes.add("noinline")
    builder = ir.IRBuilder(outer.append_basic_block())
    slots = builder.alloca(result), builder.alloca(word.as_pointer())
    inner = ir.Function(module, ir.FunctionType(ir.IntType(32), [*(s.type for s in slots), *words]), callee)
    status = builder.call(inner, [*slots, *outer.args])
    with builder.if_then(builder.icmp_signed(">", status, status.type(0)), likely=False):
        builder.call(ir.Function(module, ir.FunctionType(ir.VoidType(), []), "abort"), [])
    builder.ret(builder.load(slots[0]))
    _add_builtin(module, outer, entry)
    return binding.parse_assembly(str(module))


def _add_builtin(module: Any, gateway: Any, entry: Entry) -> None:
    """The same as a function of Python's C interface, which costs a tenth of a call through ctypes."""
    word, real, thing = ir.IntType(64), ir.DoubleType(), ir.IntType(8).as_pointer()

    def python(name: str, result: Any, *given: Any) -> Any:
        kind = ir.FunctionType(result, [each.type for each in given])
        return builder.call(module.globals.get(name) or ir.Function(module, kind, name), given)

    outer = ir.Function(
        module, ir.FunctionType(thing, [thing, thing.as_pointer(), word]), f"{gateway.name}_py"
    )
    builder = ir.IRBuilder(outer.append_basic_block())
    with builder.if_then(builder.icmp_signed("!=", outer.args[2], word(len(entry.words))), likely=False):
        python("PyErr_BadArgument", ir.IntType(32))
        builder.ret(thing(None))
    words = []
    for i, kind in enumerate(entry.words):
        given = builder.load(builder.gep(outer.args[1], [word(i)]))
        words.append(
            python("PyFloat_AsDouble", real, given)
            if kind is float
            else python("PyLong_AsLongLong", word, given)
        )
    with builder.if_then(
        builder.icmp_unsigned("!=", python("PyErr_Occurred", thing), thing(None)), likely=False
    ):
        builder.ret(thing(None))
    result = builder.call(gateway, words)
    if entry.returns is float:
        builder.ret(python("PyFloat_FromDouble", thing, result))
    else:
        builder.ret(python("PyLong_FromLongLong", thing, result if entry.returns else word(0)))


def _object_code(entry: Entry, symbol: str) -> bytes:
    function, machine = _c_function(entry), target_machine()
    module = binding.parse_assembly(function.inspect_llvm())
    module.link_in(_gateway(entry, symbol, function.native_name.removeprefix("cfunc.")))
    module.triple, module.data_layout = machine.triple, str(machine.target_data)
    for value in (*module.functions, *module.global_variables):
        if not (value.is_declaration or value.name.startswith((symbol, "llvm."))):
            value.linkage = "internal"
    tuning = binding.create_pipeline_tuning_options(speed_level=3)
    tuning.loop_vectorization = tuning.slp_vectorization = False  # the loops are short; rows have intrinsics
    passes = binding.create_pass_builder(machine, tuning)
    passes.getModulePassManager().run(module, passes)
    return machine.emit_object(module)


def _leave_with_parent() -> None:
    os.read(0, 1)
    os._exit(1)


def main() -> None:
    gc.set_threshold(200_000, 2, 10)  # numba makes many small objects
    entries, symbols, folders, claims, mode = pickle.load(sys.stdin.buffer)
    threading.Thread(target=_leave_with_parent, daemon=True).start()
    for function in KERNELS:
        register_jitable(**_OPTIONS)(function)
    for function, name in LOWERED.items():
        overload(function, jit_options=_OPTIONS, strict=False)(intrinsics.implementation(name))
    if mode == "quick":
        _defer_linking()
    while claimed := os.read(claims, 1):
        entry, symbol = entries[claimed[0]], symbols[claimed[0]]
        # This process has read the source anew, and must not file new code under the old name.
        if entry.symbol != symbol:
            name = entry.function.__name__
            print(f"{name} or something that it uses has changed since it was imported", file=sys.stderr)
            os._exit(1)
        cache.write(symbol, _object_code(entry, symbol), folders)
    os._exit(0)  # freeing all that numba holds would take a second
