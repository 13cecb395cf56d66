"""Running the command as a user does."""

import os
import subprocess
import sys

COMMAND = [sys.executable, "-m", "tweekmc"]


def tweekmc_command(*arguments, cwd, code=0, env=None):
    """The finished process. It must exit with `code`, and show no traceback."""
    environment = os.environ | (env or {})
    done = subprocess.run(
        [*COMMAND, *map(str, arguments)], cwd=cwd, env=environment, capture_output=True, text=True, timeout=280
    )
    assert done.returncode == code, done.stderr
    assert "Traceback" not in done.stderr, done.stderr
    return done
