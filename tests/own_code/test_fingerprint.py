"""The user's code is known by what it runs and is given."""

import os
import pickle
import shutil
import subprocess
import sys

import pytest

from tweekmc.own_code.loading import forget_imports, load
from tweekmc.own_code.snapshot import Snapshot

MINE = """
import dataclasses, functools, threading
import numpy as np
import helper
from package import constants

TABLE = np.array([1.0, 2.0])
NAMES = {"a", "b", "c", "d"}
UNUSED = 5
LOCK = threading.Lock()

@functools.cache
def cached(): return 10

def factory(step):
    return lambda: step

closed = factory(20)

@dataclasses.dataclass
class Method:
    gain: float = 1.0
    @property
    def offset(self): return 30
    def __call__(self, scale, default=40):
        import lazy  # A remark.
        with LOCK:
            parts = cached(), closed(), self.offset, default, TABLE[1], len(NAMES), scale, self.gain
        return sum(parts) + helper.value() + constants.SPEED + lazy.LATE + np.sqrt(49)

fit = functools.partial(Method(gain=50), scale=60)
"""
FILES = {
    "mine.py": MINE,
    "helper.py": "from deeper import base\ndef value(): return base() + 70\ndef other(): return 6",
    "deeper.py": "def base(): return 80",
    "package/__init__.py": "",
    "package/constants.py": "SPEED = 90",
    "lazy.py": "LATE = 100",
}
VALUE = 10 + 20 + 30 + 40 + 2 + 4 + 60 + 50 + 80 + 70 + 90 + 100 + 7


def snapshot(folder, old="", new=""):
    for name, text in FILES.items():
        (folder / name).parent.mkdir(exist_ok=True)
        (folder / name).write_text(text.replace(old, new))
    forget_imports()
    return Snapshot(load("mine:fit", folder, "estimator"), folder, "It")


@pytest.fixture(autouse=True)
def forgotten():
    yield
    forget_imports()


@pytest.mark.parametrize(
    ("old", "new"),
    [
        *((f"{words}{number}", f"{words}{number + 1}") for words, number in [("return ", 10), ("factory(", 20)]),
        *((f"{words}{number}", f"{words}{number + 1}") for words, number in [("return ", 30), ("default=", 40)]),
        *((f"{number}", f"{number + 1}") for number in (50, 60, 70, 80, 90, 100)),
        ("2.0]", "3.0]"),
        ('"d"', '"d", "e"'),
        ("np.sqrt(49)", "np.cbrt(512)"),
    ],
)
def test_every_edit_that_changes_the_result_changes_the_fingerprint(tmp_path, old, new):
    before = snapshot(tmp_path)
    assert before() == VALUE
    after = snapshot(tmp_path, old, new)
    assert after() == VALUE + 1 and after.fingerprint != before.fingerprint


@pytest.mark.parametrize(
    ("old", "new"), [("A remark.", "Another.\n\n"), ("UNUSED = 5", "UNUSED = 6"), ("return 6", "return 7")]
)
def test_remarks_and_unused_code_leave_it_alone(tmp_path, old, new):
    assert snapshot(tmp_path).fingerprint == snapshot(tmp_path, old, new).fingerprint


def test_it_is_the_same_after_a_call_in_another_folder_and_in_a_new_process(tmp_path):
    (tmp_path / "copy").mkdir()
    first = snapshot(tmp_path)
    first()
    assert Snapshot(sys.modules["mine"].fit, tmp_path, "It").fingerprint == first.fingerprint
    assert snapshot(tmp_path / "copy").fingerprint == first.fingerprint
    program = "import mine; from tweekmc.own_code.fingerprint import Survey; print(Survey(mine.fit).fingerprint)"
    environment = os.environ | {"PYTHONHASHSEED": "5"}
    found = subprocess.check_output([sys.executable, "-c", program], cwd=tmp_path, env=environment, text=True)
    assert found.strip() == first.fingerprint


def test_it_runs_in_a_process_that_has_none_of_the_files(tmp_path):
    (tmp_path / "home").mkdir()
    code = snapshot(tmp_path / "home")
    shutil.rmtree(tmp_path / "home")
    program = "import pickle, sys; code, code.pickled = pickle.load(sys.stdin.buffer); print(code())"
    found = subprocess.check_output([sys.executable, "-c", program], input=pickle.dumps((code, code.pickled)))
    assert float(found) == VALUE


def test_a_library_that_pip_put_outside_site_packages_is_not_taken_for_own_code(tmp_path):
    (tmp_path / "vendored-1.dist-info").mkdir()
    (tmp_path / "vendored-1.dist-info/RECORD").write_text("vendored.py,sha256=x,9\n")
    (tmp_path / "vendored.py").write_text("import socket\nHELD = socket.socket()\ndef five(): return HELD and 5")
    (tmp_path / "user.py").write_text("import vendored\ndef fit(): return vendored.five()")
    try:
        assert Snapshot(load("user:fit", tmp_path, "estimator"), tmp_path, "It")() == 5
    finally:
        sys.modules.pop("vendored").HELD.close()
