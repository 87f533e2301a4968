PYTHON ?= python3
BIN := .venv/bin
OLDEST := .venv-oldest
SCALAPACK := build/scalapack
CONDA ?= micromamba
INSTALL ?= $(BIN)/pip install --quiet --disable-pip-version-check --no-compile
JOBS ?= 2
PARALLEL := --numprocesses $(JOBS) --dist worksteal

# The tests' packages are compiled as they are first imported, which pays only if Python may keep the result.
unexport PYTHONDONTWRITEBYTECODE

.PHONY: run test test-long test-oldest test-scalapack lint docs bench bench-quick verify

run: .venv/run.stamp
	$(BIN)/ftcdft run inputs/benzene.yaml

# TESTS, if given, goes to pytest.
test: .venv/dev.stamp
	$(BIN)/pytest $(PARALLEL) $(TESTS)

test-long: .venv/dev.stamp
	$(BIN)/pytest $(PARALLEL) -m long $(TESTS)

# Every dependency at its lower bound.
test-oldest: $(OLDEST)/stamp
	PATH="$(CURDIR)/$(OLDEST)/bin:$$PATH" $(OLDEST)/bin/pytest $(PARALLEL) $(TESTS)

# Teams of ranks, with conda-forge's ScaLAPACK for MPICH. CONDA may also be mamba or conda.
test-scalapack: .venv/dev.stamp $(SCALAPACK)/lib/libscalapack.so
	FTCDFT_SCALAPACK="$(CURDIR)/$(SCALAPACK)/lib/libscalapack.so" $(BIN)/pytest tests/cli/test_mpi.py -k teams

$(SCALAPACK)/lib/libscalapack.so:
	$(CONDA) create --yes --quiet --prefix "$(CURDIR)/$(SCALAPACK)" --override-channels --channel conda-forge scalapack mpich

lint: .venv/dev.stamp
	$(BIN)/ruff check .
	$(BIN)/mypy

# The tables of settings, from their declarations.
docs: .venv/run.stamp
	$(BIN)/python -m ftcdft.settings.manual docs/settings.md

bench: .venv/dev.stamp
	PATH="$(CURDIR)/$(BIN):$$PATH" $(BIN)/python -m benchmarks.bench

bench-quick: .venv/dev.stamp
	$(BIN)/python -m benchmarks.bench node

# ACWF is the file of reference values. VERIFY, if given, holds the options.
ACWF ?= ../shared/acwf.json
verify: .venv/run.stamp
	$(BIN)/python -m benchmarks.verify $(ACWF) $(VERIFY)

$(BIN)/pip:
	$(PYTHON) -m venv .venv

.venv/run.stamp: pyproject.toml | $(BIN)/pip
	$(BIN)/pip install --quiet --disable-pip-version-check --editable .
	$(BIN)/python -m compileall -q ftcdft
	touch $@

.venv/dev.stamp: pyproject.toml | $(BIN)/pip
	$(INSTALL) --editable '.[dev]'
	$(BIN)/python -m compileall -q ftcdft
	touch $@ .venv/run.stamp

$(OLDEST)/stamp: pyproject.toml
	$(PYTHON) -m venv --clear $(OLDEST)
	grep -v '^requires' pyproject.toml | grep -Eo '[A-Za-z0-9_-]+>=[0-9.]+' | sed 's/>=/==/' > $(OLDEST)/bounds.txt
	$(OLDEST)/bin/pip install --quiet --disable-pip-version-check --constraint $(OLDEST)/bounds.txt --editable '.[dev]'
	touch $@
