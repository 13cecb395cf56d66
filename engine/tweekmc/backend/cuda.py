"""CuPy itself: importing it, finding devices, and launching our kernels."""

import re
from functools import cache
from importlib import resources
from typing import Any

THREADS_PER_BLOCK = 128
PLAN_CACHE_BYTES = 256 << 20
"""CuPy's cache of FFT plans has no byte limit of its own."""

INSTALL_HINT = (
    "It needs an NVIDIA GPU with its driver, and CuPy: in the checkout run "
    "`pip install '.[cuda12]'` or `pip install '.[cuda13]'`, to match the CUDA version in `nvidia-smi`."
)


def cupy() -> Any:
    """The CuPy module, imported on first use."""
    import cupy

    return cupy


def find_devices() -> tuple[int, str]:
    """The number of usable GPUs and, if it is zero, the reason."""
    try:
        module = cupy()
    except ImportError:
        return 0, "CuPy is not installed"
    try:
        count = module.cuda.runtime.getDeviceCount()
    except RuntimeError as error:
        return 0, f"CuPy finds no GPU ({error})"
    return count, "" if count else "CuPy finds no GPU"


def describe_device(number: int = 0) -> str:
    """The name, compute capability and memory of a GPU."""
    found = cupy().cuda.runtime.getDeviceProperties(number)
    memory = found["totalGlobalMem"] / 2**30
    return f"{found['name'].decode()} (sm_{found['major']}{found['minor']}, {memory:.0f} GiB)"


def cap_plan_cache() -> None:
    """Limit the FFT plans that this thread keeps on the current device."""
    cupy().fft.config.get_plan_cache().set_memsize(PLAN_CACHE_BYTES)


def free_bytes() -> int:
    """Device memory that new arrays can take: the driver's, and what lies idle in CuPy's pool."""
    module = cupy()
    return module.cuda.runtime.memGetInfo()[0] + module.get_default_memory_pool().free_bytes()


def release_memory() -> None:
    """Hand idle memory and FFT plans back to the driver."""
    module = cupy()
    module.fft.config.get_plan_cache().clear()
    module.get_default_memory_pool().free_all_blocks()


def is_out_of_memory(error: Exception) -> bool:
    """Whether `error` is CuPy's pool, or one of CUDA's libraries, failing to allocate."""
    signs = ("ALLOC_FAILED", "cudaErrorMemoryAllocation", "OUT_OF_MEMORY")
    return isinstance(error, MemoryError) or any(sign in str(error) for sign in signs)


def kernel_source(name: str) -> str:
    """The CUDA source of the kernel `name`, with our own headers written out in it."""

    def text_of(file: str) -> str:
        return (resources.files("tweekmc.backend") / "kernels" / file).read_text(encoding="utf-8")

    return re.sub(r'#include "(.*)"', lambda found: text_of(found[1]), text_of(f"{name}.cu"))


@cache
def _kernel(module: Any, name: str) -> Any:
    return module.RawKernel(kernel_source(name), name)


def launch(name: str, threads: int, *arguments: Any) -> None:
    """Run a kernel on at least `threads` threads.

    A kernel sees bare pointers and bytes: arrays must be contiguous, and scalars NumPy's sized ones.
    """
    blocks = -(-threads // THREADS_PER_BLOCK)
    _kernel(cupy(), name)((blocks,), (THREADS_PER_BLOCK,), arguments)
