"""Machine code for this CPU, made by llvmlite and kept in the user's cache."""

import contextlib
import ctypes
import hashlib
import threading
from collections.abc import Callable
from functools import cache
from typing import Any, NamedTuple

from tweekmc.backend.compiler.for_llvm import NAME
from tweekmc.cache import cache_folder, fetch, keep

Kernel = Callable[[int, int], None]
"""It takes the two addresses of `for_llvm.Source`."""

_SIGNATURE = ctypes.CFUNCTYPE(None, ctypes.c_void_p, ctypes.c_void_p)
_LOCK = threading.Lock()  # LLVM serves one thread at a time.


class _Compiler(NamedTuple):
    llvm: Any
    machine: Any
    engine: Any  # It holds all kernels, for as long as the process lives.
    identity: str  # All that the machine code depends on, beside its source.
    loaded: dict[str, Kernel]


@cache
def _compiler() -> _Compiler:
    import llvmlite.binding as llvm

    llvm.check_jit_execution()  # Where memory may not be made executable, a kernel would crash the process.
    llvm.initialize_native_target()
    llvm.initialize_native_asmprinter()
    triple = llvm.get_process_triple()
    cpu = llvm.get_host_cpu_name()
    features = llvm.get_host_cpu_features().flatten()

    def machine() -> Any:
        target = llvm.Target.from_triple(triple)
        return target.create_target_machine(cpu, features, opt=2, reloc="static", codemodel="jitdefault", jit=True)

    engine = llvm.create_mcjit_compiler(llvm.parse_assembly(""), machine())  # It takes that machine for its own.
    return _Compiler(llvm, machine(), engine, repr((llvm.llvm_version_info, triple, cpu, features)), {})


def kernel_of(label: str, text: str) -> Kernel:
    """The kernel with this source. It is compiled unless the cache has it."""
    with _LOCK:
        llvm, machine, engine, identity, loaded = _compiler()
        name = f"{label}_{hashlib.sha256((identity + text).encode()).hexdigest()[:32]}"
        if name not in loaded:
            path = cache_folder() / "kernels" / f"{name}.o"
            if not (code := fetch(path)):
                module = llvm.parse_assembly(text.replace(f"@{NAME}(", f"@{name}("))
                module.triple, module.data_layout = machine.triple, str(machine.target_data)
                module.verify()
                code = machine.emit_object(module)
                with contextlib.suppress(OSError):  # It then costs the next process a moment too.
                    keep(path, code)
            engine.add_object_file(llvm.ObjectFileRef.from_data(code))
            engine.finalize_object()
            loaded[name] = _SIGNATURE(engine.get_function_address(name))
        return loaded[name]
