"""From a kernel's Python function to machine code for this processor."""

import ctypes
import functools
import os
import threading
from collections.abc import Callable
from typing import Any

import numpy as np
from llvmlite import binding
from numpy.typing import DTypeLike

from chanfw.base import explain
from chanfw.base.errors import CompileError
from chanfw.numerics.jit import listing
from chanfw.numerics.jit.memory import Memory
from chanfw.numerics.jit.vectors import Vector

binding.initialize_native_target()
binding.initialize_native_asmprinter()
_CPU = os.environ.get("NUMBA_CPU_NAME") or binding.get_host_cpu_name()
_FEATURES = os.environ.get(
    "NUMBA_CPU_FEATURES", "" if _CPU == "generic" else binding.get_host_cpu_features().flatten()
)
REGISTER_BYTES = 64 if "+avx512f" in _FEATURES else 32 if "+avx" in _FEATURES else 16
_C_TYPES = {"ptr": ctypes.c_void_p, "i64": ctypes.c_int64, "double": ctypes.c_double}
_lock = threading.Lock()
if hasattr(os, "register_at_fork"):
    os.register_at_fork(
        before=_lock.acquire, after_in_parent=_lock.release, after_in_child=_lock.release
    )


def _kind(dtype: DTypeLike) -> str:
    own = np.dtype(dtype)
    return f"{'f' if own.kind in 'fc' else 'i'}{own.itemsize // (1 + (own.kind == 'c'))}"


def lanes(dtype: DTypeLike) -> int:
    """Return how many real numbers of this precision fill a vector register."""
    return REGISTER_BYTES // int(_kind(dtype)[1])


class Argument:
    """What machine code has to know of an array or a number. Making it ahead saves time."""

    def __init__(self, given: Any) -> None:
        self._owner = given  # of the memory
        self.signature: Any = "f8" if isinstance(given, float) else "i8"
        self.numbers = [given]
        if isinstance(given, np.ndarray):
            self.signature = given.dtype, given.ndim, given.strides[-1] == given.itemsize
            self.numbers = [given.ctypes.data, *given.shape, *given.strides]


def _stand_in(signature: Any, parameters: list[str]) -> Any:
    def scalar(kind: str = "i8") -> Vector:
        parameters.append(f"{(value := Vector(listing.new_name(), kind))}")
        return value

    if isinstance(signature, str):
        return scalar(signature)
    dtype, axes, packed = signature
    parameters.append(f"ptr {(address := listing.new_name())}")
    shape, strides = (tuple(scalar() for _ in range(axes)) for _ in range(2))
    known = (*strides[:-1], dtype.itemsize) if packed else strides
    return Memory(address, shape, known, _kind(dtype), dtype.kind == "c")


def _compile(function: Callable[..., None], signatures: tuple[Any, ...]) -> Any:
    listing.clear()
    parameters: list[str] = []
    function(*(_stand_in(each, parameters) for each in signatures))
    target = binding.Target.from_triple(binding.get_process_triple())
    machine = target.create_target_machine(cpu=_CPU, features=_FEATURES, opt=2, jit=True)
    module = binding.parse_assembly(listing.function(parameters))
    module.triple, module.data_layout = machine.triple, str(machine.target_data)
    module.verify()
    passes = binding.create_new_module_pass_manager()
    passes.add_sroa_pass()
    passes.add_instruction_combine_pass()
    passes.add_loop_rotate_pass()
    passes.add_simplify_cfg_pass()
    passes.run(module, binding.create_pass_builder(machine, binding.PipelineTuningOptions(2)))
    engine = binding.create_mcjit_compiler(module, machine)
    engine.finalize_object()
    prototype = ctypes.CFUNCTYPE(None, *(_C_TYPES[each.split()[0]] for each in parameters))
    compiled: Any = prototype(engine.get_function_address("kernel"))
    compiled.engine = engine  # which owns the code
    return compiled


def kernel(function: Callable[..., None]) -> Callable[..., None]:
    """Make a function of arrays and numbers compile on first use. It runs without the GIL."""
    known: dict[tuple[Any, ...], Any] = {}

    @functools.wraps(function)
    def run(*given: Any) -> None:
        arguments = [each if isinstance(each, Argument) else Argument(each) for each in given]
        signatures = tuple([each.signature for each in arguments])
        if (key := (REGISTER_BYTES, signatures)) not in known:
            with _lock:
                try:
                    known[key] = known.get(key) or _compile(function, signatures)
                except Exception as error:
                    raise CompileError(explain(error)) from error
        known[key](*[number for each in arguments for number in each.numbers])

    return run
