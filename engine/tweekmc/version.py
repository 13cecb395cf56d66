"""The release number, and the commit where that is known. Workers must have the same number as their driver."""

import contextlib
import json
import subprocess
from functools import cache
from pathlib import Path

__version__ = "1.3.0"


@cache
def commit() -> str | None:
    """That of a clone, with "+edits" if its package has been edited, or the one that pip installed from a git URL."""
    from importlib import metadata  # It is slow to import.

    package = Path(__file__).parent
    with contextlib.suppress(OSError, ValueError, KeyError, subprocess.SubprocessError, metadata.PackageNotFoundError):
        if package.parent.name == "engine" and (package.parents[1] / ".git").exists():
            head, edits = (
                subprocess.run(
                    ["git", *words], cwd=package, capture_output=True, text=True, check=True, timeout=20
                ).stdout
                for words in (["rev-parse", "HEAD"], ["--no-optional-locks", "status", "--porcelain", "."])
            )
            return head.strip() + ("+edits" if edits else "")
        origin = json.loads(metadata.distribution("tweekmc").read_text("direct_url.json") or "{}")
        return origin["vcs_info"]["commit_id"]
    return None
