"""Clusters that already run, and those started from a profile with dask-jobqueue or dask-cuda."""

import importlib
import inspect
import re
import shlex
import sys
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import dask
from dask.utils import parse_bytes
from distributed import Client, Nanny, Security, Worker

from tweekmc import bundle
from tweekmc.backend import cuda
from tweekmc.errors import InputError, RunError, unknown_name
from tweekmc.parameters import Parameter
from tweekmc.text.files import lower_keys, read_toml

CONNECT_SECONDS = 15
KINDS = {
    "slurm": ("dask_jobqueue", "SLURMCluster", "cluster"),
    "pbs": ("dask_jobqueue", "PBSCluster", "cluster"),
    "cuda": ("dask_cuda", "LocalCUDACluster", "multi-gpu"),
}
JOBS = Parameter("jobs", 1, "", low=1, high=10_000)
WORDS = (
    "queue",
    "account",
    "job_name",
    "log_directory",
    "interface",
    "local_directory",
    "walltime",
    "resource_spec",
)
"""Options that go into a job script unquoted, and so must be single plain words."""

IN_CAPITALS = {"cuda_visible_devices": "CUDA_VISIBLE_DEVICES"}
"""The keywords of Dask's classes that are not in lower case."""

LIFETIME_SHARE = 0.9
"""Workers retire, and are replaced, after about this part of the wall time."""


@dataclass(frozen=True)
class ClusterProfile:
    """A cluster's kind, how many jobs to keep running, and the keywords for Dask's class."""

    kind: str
    jobs: int
    options: dict[str, Any]


def load_profile(source: str | Path, jobs: int | None = None) -> ClusterProfile:
    """The profile for a bundled name or a path."""
    table = read_toml(bundle.find("cluster", source, "cluster profile"))
    try:
        table = lower_keys(table)
        if unknown := table.keys() - {"kind", "jobs", "options"}:
            raise unknown_name("key", min(unknown), ("kind", "jobs", "options"))
        kind = str(Parameter("kind", "", "", choices=tuple(KINDS)).check(table.get("kind")))
        if not isinstance(table.get("options", {}), dict):
            raise InputError("options must be a table, [options].")
        options = {IN_CAPITALS.get(key, key): value for key, value in lower_keys(table.get("options", {})).items()}
        for key in options.keys() & set(WORDS):
            if not re.fullmatch(r"[\w.,:=+@%/-]+", str(options[key])):
                raise InputError(
                    f"{key} goes into the job script, so it must be one word of letters, digits and .,:=+@%/-_"
                )
        if kind != "cuda":
            wall_seconds(kind, options.get("walltime"))
        return ClusterProfile(kind, int(JOBS.check(jobs or table.get("jobs", 1))), options)
    except InputError as error:
        raise InputError(f"{source}: {error}") from None


def wall_seconds(kind: str, walltime: object) -> int:
    """A wall time in seconds. Slurm's days are allowed. "10:00" is not, since systems read it differently."""
    forms = [r"()(\d+):(\d\d):(\d\d)"]
    if kind == "slurm":
        forms.append(r"(\d+)-(\d\d?)(?::(\d\d))?(?::(\d\d))?")
    if isinstance(walltime, str):
        for form in forms:
            if found := re.fullmatch(form, str(walltime)):
                days, hours, minutes, seconds = (int(part or 0) for part in found.groups())
                if total := ((24 * days + hours) * 60 + minutes) * 60 + seconds:
                    return total
    days_too = ' or "D-HH:MM:SS"' if kind == "slurm" else ""
    raise InputError(f'walltime must be given under [options], in quotes and above zero, as "HH:MM:SS"{days_too}.')


def check_options(profile: ClusterProfile) -> None:
    """Refuse an option that Dask's class does not take, before any cluster starts."""
    cluster = cluster_class(profile)
    # A batch cluster passes what it does not know to its job's class, and dask-cuda's passes it to the workers.
    takers = [*cluster.__mro__, *getattr(cluster, "job_cls", object).__mro__]
    if profile.kind == "cuda":
        takers += [Nanny, Worker]
    known = {
        name
        for taker in takers
        for name, parameter in inspect.signature(taker.__init__).parameters.items()
        if parameter.kind in (parameter.POSITIONAL_OR_KEYWORD, parameter.KEYWORD_ONLY)
    } - {"self"}
    if unknown := profile.options.keys() - known:
        raise unknown_name(f"option of a {profile.kind} profile,", min(unknown), sorted(known))
    if profile.kind == "cuda":
        return
    try:
        for key in sorted({"cores", "memory"} - profile.options.keys()):
            if not dask.config.get(f"jobqueue.{profile.kind}.{key}", None):
                raise ValueError(f"{key} must be given under [options]")
        parse_bytes(profile.options.get("memory", 0))
    except (ValueError, AttributeError) as error:
        raise InputError(f"The profile's options do not suit Dask: {error}.") from None


def cluster_keywords(profile: ClusterProfile, shared: str) -> dict[str, Any]:
    """The profile's options over our defaults. `shared` is a folder that the jobs can read."""
    private = {"dashboard_address": "127.0.0.1:0"}
    if profile.kind == "cuda":
        return {"host": "127.0.0.1", **private, **profile.options}
    wall = wall_seconds(profile.kind, profile.options["walltime"])
    lifetime = ["--lifetime", f"{LIFETIME_SHARE * wall:.0f}s", "--lifetime-stagger", f"{0.04 * wall:.0f}s"]
    defaults = {
        "security": True,
        "shared_temp_directory": shared,
        "python": shlex.quote(sys.executable),
        "job_name": "tweekmc",
    }
    return (defaults | profile.options) | {
        "scheduler_options": private | {"dashboard": False} | profile.options.get("scheduler_options", {}),
        "worker_extra_args": [
            *lifetime,
            "--no-dashboard",
            "--dashboard-address",
            "127.0.0.1:0",
            *profile.options.get("worker_extra_args", []),
        ],
    }


def cluster_class(profile: ClusterProfile) -> Any:
    """Dask's class for the profile, or an error that says what to install."""
    module, name, extra = KINDS[profile.kind]
    try:
        return getattr(importlib.import_module(module), name)
    except Exception as error:
        if isinstance(error, ModuleNotFoundError) and error.name == module:
            fix = f"Run `pip install 'tweekmc[{extra}]'` here."
            raise InputError(f"A {profile.kind} profile needs {module}. {fix}") from None
        fix = cuda.INSTALL_HINT if profile.kind == "cuda" else "Mend that, or install it in a fresh environment."
        raise InputError(
            f"{module} is installed but cannot be imported ({type(error).__name__}: {error}). {fix}"
        ) from None


@contextmanager
def from_profile(profile: ClusterProfile) -> Iterator[Client]:
    """Start the cluster, keep its jobs running, and cancel them at the end."""
    with ExitStack() as stack:
        stack.enter_context(dask.config.set({"distributed.deploy.lost-worker-timeout": "3s"}))
        # The TLS keys lie here for the jobs to read. Home folders are shared on nearly every cluster.
        # dask-jobqueue deletes them itself, as late as the process's exit, so the folder stays.
        shared = Path.home() / ".tweekmc"
        shared.mkdir(mode=0o700, exist_ok=True)
        try:
            cluster = stack.enter_context(cluster_class(profile)(**cluster_keywords(profile, str(shared))))
            if profile.kind != "cuda":
                cluster.scale(jobs=profile.jobs)
                cluster.sync(cluster._correct_state)  # Wait for the submission, to see it fail.
                cluster.adapt(minimum_jobs=profile.jobs, maximum_jobs=profile.jobs)
        except InputError:
            raise
        except (TypeError, ValueError, ImportError) as error:
            raise InputError(f"The profile's options do not suit Dask: {error}") from None
        except Exception as error:  # NVIDIA's libraries have errors of their own.
            hint = "Does `nvidia-smi` work?" if profile.kind == "cuda" else "Is this its login node?"
            raise RunError(f"Cannot start the {profile.kind} cluster: {error}. {hint}") from None
        yield stack.enter_context(Client(cluster, set_as_default=False))


@contextmanager
def connect(address: str, tls: tuple[Path | None, Path | None, Path | None]) -> Iterator[Client]:
    """A client of a running scheduler. `tls` is its CA file, certificate and key, or else Dask's own settings apply."""
    if not re.fullmatch(r"((tcp|tls)://)?[\w.:\[\]-]+:\d{1,5}/?", address):
        raise InputError(f"A scheduler's address looks like tcp://host:8786 or tls://host:8786, not {address!r}.")
    files = dict(zip(("tls_ca_file", "tls_client_cert", "tls_client_key"), tls, strict=True))
    given: dict[str, Any] = {name: str(path) for name, path in files.items() if path}
    if address.startswith("tls") and not (given or dask.config.get("distributed.comm.tls.ca-file", None)):
        raise InputError("A tls:// scheduler needs --tls-ca-file, --tls-cert and --tls-key.")
    try:
        security = Security(require_encryption=True, **given) if given else None
        client = Client(address.rstrip("/"), timeout=CONNECT_SECONDS, security=security, set_as_default=False)
    except (TimeoutError, OSError, RuntimeError, TypeError) as error:
        raise RunError(
            f"Cannot reach the scheduler at {address}: {error}. Check that it runs, its address, and any TLS files."
        ) from None
    try:
        yield client
    finally:
        client.close(timeout=3) if client.status == "running" else None
