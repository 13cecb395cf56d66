import os
import platform
import subprocess
import sys

import pytest

COUNT_MAPPINGS = """
import ctypes
import numpy as np
from tweekmc.execution.worker import Order

class Info(ctypes.Structure):
    _fields_ = [(name, ctypes.c_int) for name in "arena ordblks smblks hblks a b c d e f".split()]

mallinfo = ctypes.CDLL(None).mallinfo
mallinfo.restype = Info

def mapped_for_an_array():
    before = mallinfo().hblks
    array = np.empty(20 << 20, np.uint8)
    return mallinfo().hblks - before

print(mapped_for_an_array())
Order({"cells": [], "numbers": range(1)}, "numpy", sender=("another host", 1)).received(None)
print(mapped_for_an_array())
"""


@pytest.mark.skipif(platform.libc_ver()[0] != "glibc", reason="It is about glibc's allocator.")
def test_temporary_arrays_are_not_mapped_afresh_under_the_setting_that_dask_gives_its_workers():
    environment = os.environ | {"MALLOC_TRIM_THRESHOLD_": "65536"}
    printed = subprocess.check_output([sys.executable, "-c", COUNT_MAPPINGS], env=environment, text=True)
    assert printed.split() == ["1", "0"]
