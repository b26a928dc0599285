PYTHON ?= python3
VENV ?= .venv
FLOORS ?= .venv-floors
# More processes than cores, because many tests wait for a cluster or a browser.
TESTS ?= --numprocesses 3 --dist worksteal
BIN := $(VENV)/bin
INSTALL := $(BIN)/python -m pip install --quiet --constraint constraints.txt --editable
INSTALL_FLOORS := $(FLOORS)/bin/python -m pip install --quiet --no-compile --constraint $(FLOORS)/floors.txt --editable

.PHONY: demo serve dev test test-floors test-infrastructure lint benchmark

demo: $(VENV)/.installed
	$(BIN)/stressgrid demo

serve: $(VENV)/.serve
	$(BIN)/stressgrid demo --month --out stressgrid-month
	$(BIN)/stressgrid serve stressgrid-month/days/2026-03-02 --runs stressgrid-month/runs

dev: $(VENV)/.dev

test: dev
	$(BIN)/pytest --quiet $(TESTS)

test-floors: $(FLOORS)/.dev
	$(FLOORS)/bin/pytest --quiet $(TESTS)

# Needs Debian, and root or sudo.
test-infrastructure: $(VENV)/.slurm
	sh tests/infrastructure/install.sh
	sh tests/infrastructure/run.sh $(BIN)/python --quiet

lint: dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports --no-logo

benchmark: dev
	$(BIN)/python benchmarks/run.py

$(BIN)/python:
	$(PYTHON) -m venv $(VENV)

$(VENV)/.installed: pyproject.toml constraints.txt | $(BIN)/python
	$(INSTALL) .
	@touch $@

$(VENV)/.serve: pyproject.toml constraints.txt | $(BIN)/python
	$(INSTALL) '.[serve]'
	@touch $@ $(VENV)/.installed

$(VENV)/.dev: pyproject.toml constraints.txt | $(BIN)/python
	$(INSTALL) '.[dev]'
	@touch $@ $(VENV)/.installed $(VENV)/.serve

$(VENV)/.slurm: $(VENV)/.dev
	$(INSTALL) '.[slurm]'
	@touch $@

# boto3 is held to the botocore that s3fs chose, or pip tries every release in turn.
$(FLOORS)/.dev: pyproject.toml tests/floors.py
	$(PYTHON) -m venv $(FLOORS)
	$(FLOORS)/bin/python tests/floors.py > $(FLOORS)/floors.txt
	$(INSTALL_FLOORS) .
	$(INSTALL_FLOORS) '.[dev]' boto3==$$($(FLOORS)/bin/python -c 'import botocore; print(botocore.__version__)')
	@touch $@
