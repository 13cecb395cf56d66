"""CuPy itself: importing it, finding devices, and launching our kernels."""

from functools import cache, lru_cache
from importlib import resources
from typing import Any

THREADS_PER_BLOCK = 128
MOST_PLANS, PLANS_SHARE = 512, 0.2
"""CuPy keeps only 16 FFT plans, of any size. Our fits use a few for each rounded number of rows, so it is told to
keep this many, within this part of the device's memory."""

NOT_INSTALLED = "CuPy is not installed"

INSTALL_HINT = (
    "It needs an NVIDIA GPU with its driver, and CuPy: run `pip install 'tweekmc[cuda12]'` or "
    "`pip install 'tweekmc[cuda13]'` here, to match the CUDA version in `nvidia-smi`."
)


def cupy() -> Any:
    """The CuPy module, imported on first use."""
    import cupy

    return cupy


def find_devices() -> tuple[int, str]:
    """The number of usable GPUs and, if it is zero, the reason."""
    try:
        module = cupy()
    except Exception as error:
        if isinstance(error, ModuleNotFoundError) and error.name == "cupy":
            return 0, NOT_INSTALLED
        return 0, f"CuPy is installed but cannot be imported ({' '.join(str(error).split()):.300})"
    try:
        count = module.cuda.runtime.getDeviceCount()
    except (RuntimeError, OSError, ImportError) as error:
        return 0, f"CuPy finds no GPU ({error})"
    return count, "" if count else "CuPy finds no GPU"


def describe_device(number: int = 0) -> str:
    """The name, compute capability and memory of a GPU."""
    found = cupy().cuda.runtime.getDeviceProperties(number)
    memory = found["totalGlobalMem"] / 2**30
    return f"{found['name'].decode()} (sm_{found['major']}{found['minor']}, {memory:.0f} GiB)"


def size_plan_cache() -> None:
    """Set how many FFT plans this thread keeps on the current device."""
    module = cupy()
    plans = module.fft.config.get_plan_cache()
    plans.set_size(MOST_PLANS)
    plans.set_memsize(int(PLANS_SHARE * module.cuda.runtime.memGetInfo()[1]))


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
    """Whether `error` is CuPy's pool, its cache of FFT plans, or one of CUDA's libraries, lacking room."""
    signs = ("ALLOC_FAILED", "cudaErrorMemoryAllocation", "OUT_OF_MEMORY", "plan memsize is too large")
    return isinstance(error, MemoryError) or any(sign in str(error) for sign in signs)


@cache
def kernel_file(name: str) -> str:
    """The CUDA source in one of our files."""
    return (resources.files("tweekmc.backend") / "kernels" / name).read_text(encoding="utf-8")


@lru_cache(maxsize=512)
def _kernel(module: Any, name: str, source: str) -> Any:
    return module.RawKernel(source, name)


def launch(name: str, threads: int, *arguments: Any, source: str = "") -> None:
    """Run a kernel on at least `threads` threads. Without a `source`, it is that of the file with its name.

    A kernel sees bare pointers and bytes: arrays must be contiguous unless it takes their strides, and scalars must
    be NumPy's sized ones.
    """
    blocks = -(-threads // THREADS_PER_BLOCK)
    _kernel(cupy(), name, source or kernel_file(f"{name}.cu"))((blocks,), (THREADS_PER_BLOCK,), arguments)
