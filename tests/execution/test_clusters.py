import shlex
import subprocess
import sys

import pytest
import xarray as xr

import tweekmc
from commands import COMMAND, tweekmc_command
from execution.test_processes import RUN, blocks, samples, started, wait_until
from tweekmc import InputError, bundle
from tweekmc.execution import clusters


@pytest.mark.parametrize(
    ("name", "lines"),
    [
        ("slurm-cpu", ["#SBATCH -t 01:00:00", "--nworkers 8"]),
        ("slurm-gpu", ["#SBATCH --gres=gpu:1"]),
        ("pbs", ["#PBS -l walltime=01:00:00"]),
    ],
)
def test_a_profiles_job_script_has_tls_and_retires_its_workers_in_time(tmp_path, name, lines):
    profile = clusters.load_profile(name)
    keywords = clusters.cluster_keywords(profile, str(tmp_path))
    keywords["scheduler_options"]["host"] = "127.0.0.1"
    with clusters.cluster_class(profile)(**keywords) as cluster:
        script = cluster.job_script()
    expected = [*lines, "tls://127.0.0.1", "--tls-key", "--nthreads 1", "--lifetime 3240s"]
    assert [part for part in expected if part not in script] == []
    subprocess.run(["bash", "-n"], input=script, text=True, check=True)


def test_the_workstation_profile_keeps_to_loopback():
    keywords = clusters.cluster_keywords(clusters.load_profile("multi-gpu"), "")
    assert (keywords["host"], keywords["dashboard_address"]) == ("127.0.0.1", "127.0.0.1:0")


@pytest.mark.parametrize(
    ("module", "words"),
    [("import cuda_bindings_are_missing", "installed but cannot be imported"), ("LocalCUDACluster = 1", "cannot run")],
)
def test_a_workstation_without_its_libraries_or_driver_is_told_so(cli, tmp_path, monkeypatch, module, words):
    (tmp_path / "dask_cuda.py").write_text(module)
    monkeypatch.syspath_prepend(tmp_path)
    monkeypatch.setattr("tweekmc.backend.cuda.find_devices", lambda: (0, "CuPy finds no GPU"))
    try:
        message = cli("run", "paper", "--cluster", "multi-gpu", code=2).err
    finally:
        sys.modules.pop("dask_cuda", None)
    assert words in message and "multi-gpu]" not in message


@pytest.mark.parametrize("queue", ["a b", "a\\nrm x", "$(date)"])
def test_a_queue_name_cannot_add_to_the_job_script(tmp_path, queue):
    (tmp_path / "p.toml").write_text(f'kind = "slurm"\n[options]\nwalltime = "1:00:00"\nqueue = "{queue}"')
    with pytest.raises(InputError, match="one word"):
        clusters.load_profile(tmp_path / "p.toml")


@pytest.mark.parametrize(
    ("walltime", "hours"), [("1-00:00:00", 24), ("2-12", 60), ("0-1:30", 1.5), ("36:00:00", 36), ("10:00", None)]
)
def test_slurms_wall_times_are_read(tmp_path, walltime, hours):
    (tmp_path / "p.toml").write_text(f'kind = "slurm"\n[options]\nwalltime = "{walltime}"')
    if hours is None:
        with pytest.raises(InputError, match="D-HH:MM:SS"):
            clusters.load_profile(tmp_path / "p.toml")
    else:
        keywords = clusters.cluster_keywords(clusters.load_profile(tmp_path / "p.toml"), "")
        assert keywords["worker_extra_args"][1] == f"{0.9 * 3600 * hours:.0f}s"


@pytest.mark.parametrize(
    ("old", "new", "words"),
    [("memory", "memroy", "Did you mean 'memory'"), ("\nmemory", "\n#", "memory"), ("8GB", "8 gigs", "do not suit")],
)
def test_a_dry_run_catches_a_mistake_in_a_profile(cli, tmp_path, old, new, words):
    (tmp_path / "p.toml").write_text((bundle.folder("cluster") / "slurm-cpu.toml").read_text().replace(old, new))
    assert words in cli("run", "paper", "--dry-run", "--cluster", "p.toml", code=2).err


@pytest.mark.slurm
def test_a_study_survives_a_cancelled_job_and_the_wall_time(tmp_path):
    """The shipped profile, cut down to this node. Its workers retire after 12 s, and must be replaced."""
    text = (bundle.folder("cluster") / "slurm-cpu.toml").read_text().replace("= 8 ", "= 1 ").replace("= 8\n", "= 1\n")
    extra = 'log_directory = "logs"\ninterface = "lo"\n'
    extra += 'worker_extra_args = ["--lifetime", "12s", "--lifetime-stagger", "2s"]\n'
    (tmp_path / "node.toml").write_text(text.replace("8GB", "1GB") + extra)
    (tmp_path / "s.toml").write_text("realisations = 20000\n[parameters]\nnoise_ratio = 0.2")

    def jobs():
        return shlex.split(
            subprocess.run(
                ["squeue", "-h", "-t", "RUNNING,PENDING", "-o", "%i"], capture_output=True, text=True, check=True
            ).stdout
        )

    seen = set()
    with started([*COMMAND, *RUN, "--cluster", "node.toml", "--workers", "2"], tmp_path) as run:
        wait_until(lambda: blocks(tmp_path) > 2)
        subprocess.run(["scancel", jobs()[0]], check=True)
        wait_until(lambda: seen.update(jobs()) or run.poll() is not None, 400)
        message = run.communicate()[1]
    assert run.returncode == 0 and "Waiting for workers" in message and "Traceback" not in message, message
    assert max(map(int, seen)) > 2
    assert "tls://" in "".join(path.read_text() for path in (tmp_path / "logs").iterdir())
    wait_until(lambda: not jobs(), 30)
    tweekmc_command("run", "s.toml", "--out", "local", "--no-report", "--realisations", 500, cwd=tmp_path)
    assert tweekmc.open_results(tmp_path / "out").attrs["complete"]
    xr.testing.assert_identical(samples(tmp_path / "out").isel(realisation=slice(500)), samples(tmp_path / "local"))


@pytest.mark.parametrize("key", ["CUDA_VISIBLE_DEVICES", "cuda_visible_devices"])
def test_a_cuda_profile_can_name_its_gpus(tmp_path, key):
    (tmp_path / "a.toml").write_text(f'kind = "cuda"\n[options]\n{key} = "1,2"\n')
    assert clusters.cluster_keywords(clusters.load_profile(tmp_path / "a.toml"), "")["CUDA_VISIBLE_DEVICES"] == "1,2"
