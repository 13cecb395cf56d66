"""Programs that were written against a release keep working."""

import inspect
import subprocess
import sys
from pathlib import Path

import pytest

import tweekmc


@pytest.mark.long
@pytest.mark.parametrize("program", sorted(Path(__file__).parent.glob("program_*.py")), ids=lambda path: path.stem)
def test_a_program_for_an_earlier_release_runs(program, tmp_path):
    done = subprocess.run([sys.executable, program], cwd=tmp_path, capture_output=True, text=True, check=False)
    assert done.stdout == "done\n", done.stderr


def test_the_public_names_keep_the_order_of_their_arguments():
    released = {
        "synthesise": "seed",
        "invert": "samples sample_rate_hz estimator",
        "run": "study out client realisations workers backend overwrite",
        "open_results": "out",
        "open_events": "out",
        "replay": "out realisation",
        "find_tweeks": "path estimator channel sample_rate_hz gyrofrequency_hz station tuning_hz loops strokes start",
        "write_report": "out at",
        "figures": "out at",
        "tables": "out",
        "records": "study_or_out",
        "mode_heights": "",
        "compare": "out a b",
        "drivers": "out",
        "to_dataframe": "out",
    }
    assert set(tweekmc.__all__) == {*released, "Study", "InputError", "RunError", "__version__"}
    for name, arguments in released.items():
        assert " ".join(inspect.signature(getattr(tweekmc, name)).parameters).startswith(arguments)
