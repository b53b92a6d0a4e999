PYTHON ?= python3
BIN := .venv/bin
PYTEST := $(BIN)/python -m pytest -q -n auto --maxprocesses 4 --dist worksteal

# Small matrices run faster on one thread, and the tests use one process a core.
export OMP_NUM_THREADS := 1
export OPENBLAS_NUM_THREADS := 1
# With these, glibc keeps freed memory, so each large array is not paged in anew.
export MALLOC_TRIM_THRESHOLD_ := 2000000000
export MALLOC_MMAP_THRESHOLD_ := 1000000000

.PHONY: demo test test-long lint docs figures

demo: .venv/.base
	$(BIN)/surrel run cases/examples/cantilever/study.toml --seed 1

test: .venv/.test
	$(PYTEST) -m "not long"

test-long: .venv/.test
	$(PYTEST) -m long

lint: .venv/.lint
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy

docs: .venv/.docs
	$(BIN)/python -m sphinx -q -W --keep-going -E -b html -d build/doctrees docs build/site

figures: .venv/.test
	$(BIN)/python -m cases.figures
	$(BIN)/python -m cases.tables

$(BIN)/python:
	$(PYTHON) -m venv .venv

.venv/.base: pyproject.toml | $(BIN)/python
	$(BIN)/python -m pip install -q -e .
	@touch $@

.venv/.test: pyproject.toml | $(BIN)/python
	$(BIN)/python -m pip install -q -e ".[test]"
	@touch $@

.venv/.lint: pyproject.toml | $(BIN)/python
	$(BIN)/python -m pip install -q -e ".[test,lint]"
	@touch $@

.venv/.docs: pyproject.toml | $(BIN)/python
	$(BIN)/python -m pip install -q -e ".[docs]"
	@touch $@
