"""The user's C, loaded with ctypes."""

import pickle
import shutil
import subprocess
import sys

import pytest

from tweekmc.own_code.loading import forget_imports, load
from tweekmc.own_code.snapshot import Snapshot

SOURCE = """
static int offset;
void set(int value) { offset = value; }
double total(double *a, double *b, double *c) { return a[1] + *b + c[0] + offset + CONSTANT; }
"""
WRAPPER = """
import ctypes, pathlib
import numpy as np

library = ctypes.CDLL(pathlib.Path(__file__).with_name("own.so"))
total = library.total
total.restype = ctypes.c_double
total.argtypes = [np.ctypeslib.ndpointer(float, 1, flags="C"), ctypes.POINTER(ctypes.c_double), ctypes.c_double * 1]

def fit():
    library.set(20)
    arguments = np.array([0, 1.0]), ctypes.c_double(300), (ctypes.c_double * 1)(4000)
    return total(*arguments), library.total(*arguments)
"""


def snapshot(folder, constant):
    folder.mkdir(exist_ok=True)
    (folder / "wrapper.py").write_text(WRAPPER)
    (folder / "own.so").unlink(missing_ok=True)
    command = ["cc", "-shared", "-fPIC", f"-DCONSTANT={constant}", "-x", "c", "-", "-o", folder / "own.so"]
    subprocess.run(command, input=SOURCE.encode(), check=True)
    try:
        with pytest.warns(UserWarning, match="loads it afresh"):
            return Snapshot(load("wrapper:fit", folder, "estimator"), folder, "It")
    finally:
        forget_imports()


@pytest.mark.skipif(not shutil.which("cc"), reason="It needs a C compiler.")
def test_a_library_travels_and_counts_in_the_fingerprint(tmp_path):
    first, same, edited = (snapshot(tmp_path / "home", constant) for constant in (0.5, 0.5, 0.25))
    assert first.fingerprint == same.fingerprint != edited.fingerprint
    shutil.rmtree(tmp_path / "home")
    program = "import pickle, sys\nfor code, code.pickled in pickle.load(sys.stdin.buffer): print(*code())"
    sent = pickle.dumps([(code, code.pickled) for code in (first, edited)])
    found = subprocess.check_output([sys.executable, "-c", program], input=sent).split()
    assert list(map(float, found)) == [4321.5, 4321.5, 4321.25, 4321.25]
