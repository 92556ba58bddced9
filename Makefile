PYTHON ?= python3
VENV ?= .venv
BIN := $(VENV)/bin

.PHONY: demo test test-slow lint docs examples notebooks paper accuracy scenes sky opening calibration ensembles dye heights coast calibrate speed release feed mixing survey figure

demo: $(VENV)/.core
	$(BIN)/xr-velinv demo

test: $(VENV)/.test lint
	$(BIN)/pytest -n 2 --dist worksteal -m "not slow"

test-slow: $(VENV)/.test
	$(BIN)/pytest -n 2 --dist worksteal -m slow

lint: $(VENV)/.test
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports --no-cache

docs: $(VENV)/.test
	$(BIN)/sphinx-build -W --keep-going -q -b html docs docs/_build/html

examples: notebooks paper

notebooks: $(VENV)/.test
	PATH="$(abspath $(BIN)):$$PATH" $(BIN)/python examples/run_notebooks.py $(SAVE)

paper: $(VENV)/.test
	$(BIN)/python examples/reproduce_paper.py

accuracy scenes sky opening calibration ensembles dye heights coast calibrate speed release feed mixing survey figure: %: $(VENV)/.benchmarks
	$(BIN)/python benchmarks/$@.py

$(BIN)/python:
	$(PYTHON) -m venv $(VENV)

$(VENV)/.core: pyproject.toml | $(BIN)/python
	$(BIN)/pip install -q -e .
	touch $@

$(VENV)/.test $(VENV)/.benchmarks: $(VENV)/.%: pyproject.toml | $(BIN)/python
	$(BIN)/pip install -q -e ".[$*]"
	touch $@
