"""What the commands that can run for hours share: the flags of a cluster, and how they are stopped."""

import signal
from collections.abc import Callable
from pathlib import Path
from typing import TYPE_CHECKING, Any

import click

from tweekmc import bundle
from tweekmc.errors import InputError

if TYPE_CHECKING:
    from tweekmc.execution.resources import Resources

EXISTING_FILE = click.Path(exists=True, dir_okay=False, path_type=Path)
PROFILES = f"Bundled profiles: {', '.join(bundle.names('cluster'))}."


def cluster_options(command: Callable[..., int]) -> Callable[..., int]:
    """Give a command the flags that `resources_from` reads, but for --workers."""
    options = (
        click.option("--scheduler", metavar="ADDRESS", help="Use a Dask scheduler that is running."),
        click.option("--cluster", metavar="PROFILE", help="Start a cluster from a bundled profile or a profile file."),
        click.option("--tls-ca-file", type=EXISTING_FILE, help="For a tls:// scheduler."),
        click.option("--tls-cert", type=EXISTING_FILE, help="For a tls:// scheduler."),
        click.option("--tls-key", type=EXISTING_FILE, help="For a tls:// scheduler."),
    )
    for option in reversed(options):
        command = option(command)
    return command


def resources_from(flags: dict[str, Any], **others: Any) -> "Resources":
    """Where the work runs."""
    from tweekmc.execution import clusters
    from tweekmc.execution.resources import Resources

    if flags["scheduler"] and flags["cluster"]:
        raise InputError("Give --scheduler or --cluster, not both.")
    return Resources(
        workers=flags["workers"],
        scheduler=flags["scheduler"],
        tls=(flags["tls_ca_file"], flags["tls_cert"], flags["tls_key"]),
        profile=clusters.load_profile(flags["cluster"], flags["workers"]) if flags["cluster"] else None,
        **others,
    )


def stop_as_on_ctrl_c() -> None:
    """A batch system ends a job with SIGTERM, and a terminal that closes sends SIGHUP.

    Shells start background jobs deaf to SIGINT, which is undone. One that `nohup` has made deaf to SIGHUP stays so.
    """
    numbers = [signal.SIGINT, signal.SIGTERM]
    if hasattr(signal, "SIGHUP") and signal.getsignal(signal.SIGHUP) != signal.SIG_IGN:
        numbers.append(signal.SIGHUP)
    for number in numbers:
        signal.signal(number, signal.default_int_handler)
