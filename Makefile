# Each target makes the virtual environment that it needs.
PYTHON ?= python3
VENV ?= .venv
BIN := $(VENV)/bin
STUDIES := $(basename $(notdir $(wildcard studies/*.toml)))
PYTEST := $(BIN)/python -m pytest

.PHONY: paper results test test-long test-slow test-cuda test-browser test-slurm lint bench bench-scale bench-explorer bench-device

paper: $(VENV)/.run
	$(BIN)/tweekmc run paper

# From nothing, so that no store of an older version is resumed.
results: $(VENV)/.run
	for study in $(STUDIES); do $(BIN)/tweekmc run $$study --overwrite || exit; done

test: $(VENV)/.test
	$(PYTEST) -n 2 --dist worksteal

test-long: $(VENV)/.test
	$(PYTEST) -m long -n 2

test-slow: $(VENV)/.test
	$(PYTEST) -m slow

test-cuda: .venv-cuda/.ready
	command -v g++ >/dev/null || { apt-get update && apt-get install -y --no-install-recommends g++; }
	.venv-cuda/bin/python -m pytest -m "cuda or gpu" -n 2 tests/gpu

test-browser: $(VENV)/.test
	command -v chromedriver >/dev/null || { apt-get update && apt-get install -y --no-install-recommends chromium chromium-driver; }
	$(PYTEST) -m browser

test-slurm: $(VENV)/.test
	tests/execution/one_node_slurm.sh $(PYTEST) -m slurm

lint: $(VENV)/.test
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy

# This and bench-device compare with earlier releases, so they need the git history.
bench: $(VENV)/.run
	PYTHONPATH=tests $(BIN)/python -m benchmarks.floors
	PYTHONPATH=tests $(BIN)/python -m benchmarks.speed

bench-scale: $(VENV)/.run
	PYTHONPATH=tests $(BIN)/python -m benchmarks.scale

# It needs the browser that test-browser installs.
bench-explorer: $(VENV)/.test
	PYTHONPATH=tests $(BIN)/python -m benchmarks.explorer

bench-device: $(VENV)/.test .venv-cuda/.ready
	PYTHONPATH=tests $(BIN)/python -m benchmarks.device
	PYTHONPATH=tests:tests/gpu/standin $(BIN)/python -m benchmarks.nights
	PYTHONPATH=tests .venv-cuda/bin/python -m benchmarks.kernels
	PYTHONPATH=tests $(BIN)/python -m benchmarks.host

$(VENV)/.run: pyproject.toml
	$(PYTHON) -m venv $(VENV)
	$(BIN)/python -m pip install --quiet --editable .
	$(BIN)/python -m compileall -q engine
	touch $@

$(VENV)/.test: $(VENV)/.run
	$(BIN)/python -m pip install --quiet --editable ".[test,lint]"
	touch $@

# Apart from the rest, since this CuPy has a compiler but none of the libraries that a GPU needs.
.venv-cuda/.ready: pyproject.toml
	$(PYTHON) -m venv .venv-cuda
	.venv-cuda/bin/python -m pip install --quiet --editable ".[test]" cupy-cuda13x "cuda-toolkit[nvrtc,cudart]==13.*"
	touch $@
