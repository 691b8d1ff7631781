PYTHON ?= python3
VENV ?= .venv
BIN := $(VENV)/bin
READY := $(VENV)/ready
INSTALL := $(BIN)/pip install --quiet --disable-pip-version-check --constraint requirements.lock

.PHONY: figures figures-cplex test lint docs test-slow test-install test-tools test-conda test-browser test-slurm \
	bench bench-learn bench-tune docs-figures docs-tables fingerprints lock

figures: $(READY) ## The paper's four figures, in results/
	$(BIN)/branchtune run $(OPTIONS)

figures-cplex: $(READY) ## Figures 1 to 3 on the paper's solver, beside those of SCIP
	$(BIN)/branchtune run --config solver=cplex $(OPTIONS)

test: $(READY)
	$(BIN)/pytest --numprocesses auto --dist loadgroup

lint: $(READY)
	$(BIN)/ruff check
	$(BIN)/ruff format --check
	$(BIN)/mypy
	$(BIN)/lint-imports
	$(BIN)/snakefmt --check Snakefile workflow
	$(BIN)/snakemake --lint

docs: $(VENV)/with-docs ## The manual, in site/
	$(BIN)/sphinx-build --quiet --fresh-env --fail-on-warning --keep-going docs site

test-slow: $(READY)
	$(BIN)/pytest --numprocesses auto -m slow

test-install: $(READY)
	$(BIN)/pytest --numprocesses auto -m install

test-conda test-browser: test-%: $(READY) ## docs/development.md says what each needs
	$(BIN)/pytest -m $*

test-tools: $(VENV)/with-tools
	$(BIN)/pytest -m tools

test-slurm: $(READY)
	tests/slurm_cluster.sh $(BIN)/pytest -m slurm

bench: $(VENV)/with-bench
	$(BIN)/python -m benchmarks speed $(OPTIONS)

bench-learn: $(VENV)/with-bench
	$(BIN)/python -m benchmarks learning search $(OPTIONS)
	$(BIN)/python -m benchmarks learning time $(OPTIONS)

bench-tune: $(VENV)/with-bench-tune ## FAMILIES is a folder of folders of models
	$(BIN)/python -m benchmarks tuning $(FAMILIES) $(OPTIONS)

docs-tables: $(READY) ## Writes the manual's tables of options and keys from the code
	$(BIN)/python docs/tables.py

docs-figures: $(READY) ## Analyses and draws the published tables again
	$(BIN)/python -m benchmarks publish

fingerprints: $(READY) ## Records the trees of new SOLVING_VERSIONS or a new solver
	PYTHONPATH=tests $(BIN)/python tests/store/test_fingerprints.py

lock: $(READY) ## Pins the dependencies anew, for .venv and envs/
	$(BIN)/python envs/lock.py $(OPTIONS)

$(READY): requirements.lock pyproject.toml
	$(PYTHON) -m venv $(VENV)
	$(INSTALL) --editable '.[dev]'
	touch $@

$(VENV)/with-%: $(READY)
	$(INSTALL) --editable '.[$*]'
	touch $@
