"""The manual's page on a user's own code, in a real notebook's kernel and on a real Slurm."""

import base64
import re

import pytest
import xarray as xr
from jupyter_client.manager import KernelManager

import tweekmc
from commands import tweekmc_command
from execution.test_runs import samples
from test_manual import examples_in
from tweekmc import bundle

CELLS = examples_in("own-code.md", "python")


@pytest.fixture
def notebook(tmp_path):
    """Runs a cell, and gives all that it shows."""
    manager = KernelManager(ip="127.0.0.1")
    manager.start_kernel(cwd=str(tmp_path))
    kernel = manager.blocking_client()
    kernel.start_channels()

    def run(code):
        shown = []
        reply = kernel.execute_interactive(code, output_hook=lambda one: shown.append(one["content"]), timeout=200)
        assert reply["content"]["status"] == "ok", reply["content"]
        return shown

    try:
        kernel.wait_for_ready(60)
        yield run
    finally:
        kernel.stop_channels()
        manager.shutdown_kernel(now=True)


@pytest.mark.slow
def test_the_page_works_in_a_notebook_and_shows_its_figure(notebook, tmp_path):
    shown = [one for cell in CELLS for one in notebook(cell)]
    (picture,) = [one["data"]["image/png"] for one in shown if "data" in one and "image/png" in one["data"]]
    assert base64.b64decode(picture).startswith(b"\x89PNG")
    assert "changed" not in str([notebook(cell) for cell in CELLS]) and not list(tmp_path.glob("*/earlier*"))
    assert "'late_tone' changed" in str(notebook(CELLS[0].replace("start_ms=12", "start_ms=14")))


@pytest.mark.slurm
def test_the_page_works_on_slurm(tmp_path):
    (tmp_path / "mine.py").write_text("".join(re.split("^study =", cell, flags=re.M)[0] for cell in CELLS[:2]))
    (tmp_path / "s.toml").write_text(examples_in("own-code.md", "toml")[0] + "[parameters]\nnoise_ratio = 0.2")
    profile = re.sub(r"= 8\b", "= 1", (bundle.folder("cluster") / "slurm-cpu.toml").read_text().replace("8GB", "1GB"))
    (tmp_path / "node.toml").write_text(profile + 'log_directory = "logs"\ninterface = "lo"\n')
    for flags in (["--out", "slurm", "--cluster", "node.toml"], ["--out", "local", "--no-report"]):
        tweekmc_command("run", "s.toml", "--realisations", 300, "--workers", 2, *flags, cwd=tmp_path)
    xr.testing.assert_identical(samples(tmp_path / "slurm"), samples(tmp_path / "local"))
    paired = tweekmc.compare(tmp_path / "slurm", "late_tone", "regression").sel(quantity="mode1_height_km")
    assert (paired["rmse_ratio"] > 1).all()
