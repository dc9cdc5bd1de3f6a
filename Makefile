PYTHON ?= python3
VENV ?= .venv
BIN := $(VENV)/bin

.PHONY: demo quick test validate coverage lint stub manual benchmarks installed lowest

demo: $(VENV)/.core
	$(BIN)/hpcepi mit karate --beta 0.1 --samples 1000 --seed 1

# Three at a time for two cores, since many tests wait for Slurm or a cluster.
test: $(VENV)/.dev
	$(BIN)/pytest --numprocesses 3 --dist worksteal -m 'not long'

# The long campaigns, and then the long cases of the tests. For one campaign: make validate CAMPAIGN=coverage
validate: $(VENV)/.dev
	$(BIN)/pytest --numprocesses 2 --dist worksteal validation$(CAMPAIGN:%=/test_%.py)
	$(if $(CAMPAIGN),,$(BIN)/pytest --numprocesses 3 --dist worksteal -m long)

quick: $(VENV)/.dev
	$(BIN)/pytest --numprocesses 2 --dist worksteal --quiet -m 'not (long or slow or site)'

coverage: $(VENV)/.dev
	$(BIN)/pytest --numprocesses 2 --dist worksteal -m 'not long' --cov --cov-report=term --cov-report=html

stub: $(VENV)/.dev
	text=$$($(BIN)/python tools/write_stub.py) && printf '%s\n' "$$text" >hpcepi/__init__.pyi

lint: $(VENV)/.dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

manual: $(VENV)/.dev
	$(BIN)/mkdocs build --strict

benchmarks: $(VENV)/.benchmarks
	$(BIN)/python -m benchmarks.sampler

# The main job and its report, from a wheel with no extras, outside the checkout.
installed: | $(BIN)/python
	folder=$$(mktemp -d) && trap 'rm -r "$$folder"' EXIT && \
	$(BIN)/python -m pip wheel --quiet --no-deps --wheel-dir "$$folder" . && cd "$$folder" && \
	$(PYTHON) -m venv env && env/bin/pip install --quiet --no-compile hpcepi-*.whl && \
	test -f env/lib/*/site-packages/hpcepi/engines/by_source/paths/cuda/sweeps.cu -a -f env/lib/*/site-packages/hpcepi/__init__.pyi && \
	env/bin/hpcepi mit karate -o run.zarr && env/bin/hpcepi report run.zarr -o report.html

# The oldest libraries that pyproject.toml allows.
lowest: $(VENV)/.dev
	$(BIN)/python tools/check_lowest.py

# A wheel on conda-forge's newest Python, for the tests to run. It needs micromamba.
.newest: pyproject.toml $(shell find hpcepi -type f -not -name '*.pyc')
	test -x $@/bin/pip || micromamba create --quiet --yes --prefix "$(CURDIR)/$@" --channel conda-forge python pip
	$@/bin/pip install --quiet '.[cluster]'
	touch $@

$(BIN)/python:
	$(PYTHON) -m venv $(VENV)

$(VENV)/.core: pyproject.toml | $(BIN)/python
	$(BIN)/python -m pip install --quiet --editable .
	touch $@

# The tests of the GPU path need a CuPy, whichever build it is, and its compiler.
$(VENV)/.dev: pyproject.toml | $(BIN)/python
	$(BIN)/python -m pip install --quiet --editable '.[dev]'
	$(BIN)/python -c 'import importlib.util, sys; sys.exit(sys.platform == "linux" and not importlib.util.find_spec("cupy"))' || \
	$(BIN)/python -m pip install --quiet 'cupy-cuda12x>=14' nvidia-cuda-nvrtc-cu12
	touch $@

$(VENV)/.benchmarks: pyproject.toml | $(BIN)/python
	$(BIN)/python -m pip install --quiet --editable '.[benchmarks]'
	touch $@
