PYTHON ?= python3
BIN := .venv/bin
PINNED := --quiet --disable-pip-version-check --constraint requirements.lock

.PHONY: figures test lint test-browser test-install test-slurm fingerprints bench bench-tune docs-figures lock

figures: .venv/ready ## The paper's four figures, in results/
	$(BIN)/branchtune run $(OPTIONS)

test: .venv/ready
	$(BIN)/pytest --numprocesses auto

lint: .venv/ready
	$(BIN)/ruff check
	$(BIN)/ruff format --check
	$(BIN)/mypy
	$(BIN)/lint-imports
	$(BIN)/snakefmt --check Snakefile workflow
	$(BIN)/snakemake --lint

test-browser: .venv/ready ## Needs Chromium
	$(BIN)/pytest -m browser

test-install: .venv/ready ## Needs the package index
	$(BIN)/pytest -m install

test-slurm: .venv/ready ## Needs root, and Debian's SLURM and munge
	tests/slurm_cluster.sh $(BIN)/pytest -m slurm

bench: .venv/ready
	$(BIN)/pip install $(PINNED) cplex gurobipy
	$(BIN)/python -m benchmarks speed $(OPTIONS)

bench-tune: .venv/ready ## FAMILIES is a folder of folders of models
	$(BIN)/pip install $(PINNED) --editable '.[bench-tune]'
	$(BIN)/python -m benchmarks tuning $(FAMILIES) $(OPTIONS)

docs-figures: .venv/ready ## Analyses and draws the published tables again
	$(BIN)/python -m benchmarks publish

fingerprints: .venv/ready ## Records the trees of a new SOLVING_VERSION or a new solver
	PYTHONPATH=tests $(BIN)/python tests/store/test_fingerprints.py

lock: .venv/ready ## Pins the dependencies anew, for .venv and envs/
	$(BIN)/python envs/lock.py $(OPTIONS)

.venv/ready: requirements.lock pyproject.toml
	$(PYTHON) -m venv .venv
	$(BIN)/pip install $(PINNED) --editable '.[dev]'
	touch $@
