"""Kernels: Python functions that numba compiles, and that then run without it.

Importing numba takes as long as a small job. So the machine code of each kernel, for each kind of arguments, is kept
in a file that is named after all that decides it. llvmlite links that, and ctypes calls it without the GIL.
"""

import ctypes
import hashlib
import marshal
import os
import struct
import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from functools import cache as once
from functools import update_wrapper
from pathlib import Path
from types import FunctionType
from typing import Any

import llvmlite.binding as llvm

from ftcdft.machine import cache
from ftcdft.machine.arguments import Kind, flattened, word_format
from ftcdft.machine.fingerprint import fingerprint

Listener = Callable[[FunctionType, Kind], None]

PARTS: list[Callable] = []  # that the compiler has yet to hear of
OPERATIONS: list[Callable] = []  # the same
LOADED: list[tuple[FunctionType, Kind]] = []  # in the order of first use
_LISTENERS: list[Listener] = []
_LOADING = threading.RLock()
_VARIABLES = ("CPU_NAME", "CPU_FEATURES", "ENABLE_AVX", "OPT", "BOUNDSCHECK")  # numba's, where they change the code
_ENTRY = ctypes.CFUNCTYPE(ctypes.c_int, ctypes.c_void_p, ctypes.c_void_p, ctypes.c_char_p)  # result, exception, words


def kernel(function: Any) -> Any:
    """A hot loop called from Python. It allocates nothing, and returns nothing or a number as it is annotated."""
    return update_wrapper(_Kernel(function), function)


def inline(function: Callable) -> Any:
    """A part of a kernel, merged into each caller so that constant arguments unroll its loops."""
    PARTS.append(function)
    return function


def operation(function: Callable) -> Any:
    """A part that emits its own instructions. Its callers leave out the first argument, llvmlite's builder.

    It gets arrays as pointers, integers of 64 bits, tuples as lists, and a `Constant` as a Python value.
    """
    OPERATIONS.append(function)
    return function


@contextmanager
def on_compiling(listener: Listener) -> Iterator[None]:
    """Tells of each kernel that is missing from the cache."""
    _LISTENERS.append(listener)
    try:
        yield
    finally:
        _LISTENERS.remove(listener)


class _Kernel:
    def __init__(self, function: FunctionType) -> None:
        self._function = function
        self._result = function.__annotations__.get("return", float)
        self._code: dict[Kind, tuple[Callable, Callable, Any]] = {}

    def __call__(self, *arguments: Any) -> Any:
        words: list[float] = []
        kind = flattened(arguments, words)
        if kind not in self._code:
            self.prepare(kind)
        entry, pack, _ = self._code[kind]
        result = (ctypes.c_double * 2)()
        if entry(result, ctypes.byref(result, 8), pack(*words)):
            raise RuntimeError(f"the kernel {self._function.__name__} failed")
        return self._result and self._result(result[0])

    def prepare(self, kind: Kind, wait: bool = True) -> None:
        """Loads the machine code. Without `wait`, not if another process is making it."""
        name = f"kernels/{self._function.__name__}-{fingerprint(self._function, kind, _toolchain())}"
        with _LOADING:
            if kind not in self._code and (content := cache.read(name) or self._compiled(name, kind, wait)):
                symbol, images = marshal.loads(content)
                library = llvm.JITLibraryBuilder().add_current_process().export_symbol(symbol)
                for image in images:
                    library.add_object_img(image)
                linked = library.link(_linker(), f"{name} {len(LOADED)}")
                self._code[kind] = _ENTRY(linked[symbol]), struct.Struct(word_format(kind)).pack, linked
                LOADED.append((self._function, kind))

    def _compiled(self, name: str, kind: Kind, wait: bool) -> bytes | None:
        with cache.claim(name, wait) as ours:
            if (content := cache.read(name)) or not ours:
                return content
            for listener in _LISTENERS:
                listener(self._function, kind)
            from ftcdft.machine.compiler import machine_code

            cache.write(name, content := marshal.dumps(machine_code(self._function, kind)))
            return content


@once
def _linker() -> Any:
    llvm.initialize_native_target()
    llvm.initialize_native_asmprinter()
    return llvm.create_lljit_compiler()


@once
def _toolchain() -> str:
    """The CPU, the sources that a kernel does not name, and the size of an array object's head."""
    cpu = [llvm.get_process_triple(), llvm.get_host_cpu_name()]
    with suppress(RuntimeError):  # LLVM cannot tell on every system
        cpu.append(llvm.get_host_cpu_features().flatten())
    sources = b"".join(Path(__file__).with_name(f"{name}.py").read_bytes() for name in ("compiler", "loops", "simd"))
    variables = [os.environ.get(f"NUMBA_{name}") for name in _VARIABLES]
    facts = [cpu, llvm.llvm_version_info, object.__basicsize__, variables]
    return hashlib.sha256(sources + repr(facts).encode()).hexdigest()
