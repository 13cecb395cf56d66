import csv
import json
import re
import subprocess
import sys
from pathlib import Path
from unittest import mock

import pytest
from hatchling.metadata.core import ProjectMetadata
from hatchling.plugin.manager import PluginManager
from packaging.tags import Tag

import tweekmc
from recordings.files import two_tweeks, write
from tweekmc.backend import cuda
from tweekmc.execution.devices import choose_backend
from tweekmc.parameters import PARAMETERS
from tweekmc.quantities import QUANTITIES


def test_help_imports_nothing_heavy():
    code = "import sys, tweekmc.cli.main; print({'numpy', 'pydantic', 'dask', 'rich'} & set(sys.modules))"
    assert subprocess.run([sys.executable, "-c", code], capture_output=True, text=True, check=True).stdout == "set()\n"


@pytest.mark.long
def test_a_new_users_way_from_init_to_replay(cli, tmp_path):
    assert "tweekmc run 'my sweep.toml'" in cli("init", "my sweep").out
    assert "exists" in cli("init", "my sweep", code=2).err
    assert all(name in (tmp_path / "my sweep.toml").read_text() for name in PARAMETERS)
    plan = cli("run", "my sweep.toml", "--dry-run", "--realisations", 4).out
    assert "Cells: 9" in plan and "Time: about" in plan and not (tmp_path / "results").exists()
    done = cli("run", "my sweep.toml", "--realisations", 4, "--no-report")
    assert "RMSE" in done.out and "Backend:" in done.err
    assert "36 of 36 stored" in cli("status", "results/my sweep").out
    assert "of which 18 to compute" in cli("run", "my sweep.toml", "--dry-run", "--realisations", 6).out

    cell = {"distance_km": 1500, "noise_ratio": 0.3}
    samples = tweekmc.open_results("results/my sweep")["samples"].to_dataset().sel(cell).sel(quantity="distance_km")
    worst = abs(samples["estimate"] - 1500).max("estimator").argmax("realisation").item()
    assert (
        f"Realisation {worst},"
        in cli("replay", "results/my sweep", *(f"{key}={value}" for key, value in cell.items())).out
    )
    assert (tmp_path / "results/my sweep/replay.png").read_bytes().startswith(b"\x89PNG")


@pytest.mark.parametrize("name", ["paper", "slurm-cpu"])
def test_init_copies_a_bundled_file(cli, tmp_path, name):
    cli("init", name)
    assert ("seed = 2013" if name == "paper" else 'kind = "slurm"') in (tmp_path / f"{name}.toml").read_text(
        encoding="utf-8"
    )


@pytest.mark.parametrize("command", ["status", "report", "replay"])
def test_a_folder_without_a_store_is_bad_input(cli, command):
    assert "holds no results.zarr" in cli(command, "nowhere", code=2).err


@pytest.mark.long
def test_cupy_without_a_gpu_says_what_to_install(cli, monkeypatch):
    monkeypatch.setattr(cuda, "find_devices", lambda: (0, "CuPy is not installed"))
    assert "pip install" in cli("run", "paper", "--backend", "cupy", code=2).err
    assert "No GPU: CuPy is not installed" in cli("doctor").out


@pytest.mark.long
def test_doctor_measures_every_estimator_on_both_backends_of_the_cpu(cli, monkeypatch):
    monkeypatch.setattr("tweekmc.cli.doctor.LARGEST_BATCH", 2)
    assert len(re.findall(r"\n  [\w-]+: [\d,]+, in batches of 2", cli("doctor", "--speed").out)) == 12


@pytest.mark.parametrize(
    ("module", "words"),
    [
        ("raise ImportError('libcuda.so.1: cannot open')", "cannot be imported (libcuda.so.1"),
        ("import fastrlock_is_missing", "cannot be imported (No module named 'fastrlock"),
        ("class cuda:\n class runtime:\n  def getDeviceCount(): raise RuntimeError('InsufficientDriver')", "Driver"),
    ],
)
def test_auto_says_why_an_installed_cupy_is_not_used(tmp_path, monkeypatch, module, words):
    (tmp_path / "cupy.py").write_text(module)
    monkeypatch.syspath_prepend(tmp_path)
    monkeypatch.delenv("CUDA_VISIBLE_DEVICES", raising=False)
    with mock.patch.dict(sys.modules):
        sys.modules.pop("cupy", None)
        backend = choose_backend("auto")
        assert backend.name == "compiled" and words in backend.warning
        monkeypatch.setenv("CUDA_VISIBLE_DEVICES", "")
        assert not choose_backend("auto").warning


@pytest.mark.parametrize(
    "flags",
    [
        [],
        ["--distance-km", 400],
        ["--distance-km", 3000],
        ["--distance-km", 2000, "--noise-ratio", 0.3, "--sample-rate-hz", 44100, "--onset-ms", 9],
    ],
)
def test_invert_reads_back_what_synth_wrote(cli, flags):
    cli("synth", "t.wav", "--seed", 1, *flags)
    (event,) = json.loads(cli("invert", "t.wav", "--format", "json").out)
    assert event["distance_km"] == pytest.approx(flags[1] if flags else 1200, rel=0.03)
    assert (event["file"], event["status"], event["time_utc"]) == ("t.wav", "ok", None)
    assert {*QUANTITIES, *(f"{name}_sigma" for name in QUANTITIES)} <= event.keys()


def test_synth_checks_its_flags_and_keeps_an_existing_file(cli):
    assert "50 to 12000" in cli("synth", "t.wav", "--distance-km", 1, code=2).err
    cli("synth", "t.wav")
    assert "--overwrite" in cli("synth", "t.wav", code=2).err


def test_a_bad_file_does_not_stop_the_others_and_odd_names_stay_text(cli, tmp_path):
    name = "=SUM(A1) <script> 5%_Гроза $^$.wav"
    write(tmp_path / name, two_tweeks())
    done = cli("invert", "missing.wav", name, "--format", "csv", "--plot", "my plots", code=2)
    assert "missing.wav" in done.err and "No such file" in done.err
    assert [row["file"] for row in csv.DictReader(done.out.splitlines())] == [f"'{name}"] * 2
    assert len(list((tmp_path / "my plots").glob("*s.png"))) == 2
    assert "no channel 2" in cli("invert", name, "--channel", 2, code=2).err


def test_no_tweek_is_a_result(cli, tmp_path):
    write(tmp_path / "quiet.wav", two_tweeks()[:8000])
    assert cli("invert", "quiet.wav").out == "No tweeks found.\n"
    assert json.loads(cli("invert", "quiet.wav", "--format", "json").out) == []


def test_what_is_given_twice_is_pointed_out(cli):
    with pytest.warns(UserWarning, match="--distance-km is given twice. The last, '900', is used"):
        cli("synth", "a.wav", "--distance-km", 2000, "--distance-km=900")
    with pytest.warns(UserWarning, match="max_mode is given twice"):
        cli("invert", "a.wav", "--option", "max_mode=1", "--option", "max_mode=2")


@pytest.mark.parametrize(("platform", "needed"), [("manylinux_2_28_x86_64", True), ("musllinux_1_2_x86_64", False)])
def test_the_install_needs_llvmlite_only_where_that_has_a_wheel(monkeypatch, platform, needed):
    monkeypatch.setattr("packaging.tags.sys_tags", lambda: [Tag("py3", "none", platform)])
    dependencies = ProjectMetadata(str(Path(__file__).parents[2]), PluginManager()).core.dependencies
    assert any(name.startswith("llvmlite") for name in dependencies) == needed and "numpy>=2.0" in dependencies
