# Every target sets up what it needs. All it asks for is Python 3.11 or later, and make.
PYTHON ?= python3
VENV ?= .venv
BIN := $(VENV)/bin
INSTALL := $(BIN)/python -m pip install --quiet $(PIP_OPTIONS) --constraint constraints.txt

.PHONY: demo test lint docs experiments benchmarks clean

demo: $(VENV)/.package
	$(BIN)/jaxepi demo --out out/demo

test: $(VENV)/.test
	$(BIN)/pytest --numprocesses auto --dist loadgroup $(ARGS)

lint: $(VENV)/.test
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/lint-imports --no-cache
	$(BIN)/pyright --pythonpath $(BIN)/python

docs: $(VENV)/.docs
	$(BIN)/mkdocs build --strict --config-file .mkdocs.yml

experiments: $(VENV)/.package
	$(BIN)/python -m experiments.overview
	$(BIN)/python -m experiments.analysis
	$(BIN)/python -m experiments.papers
	$(BIN)/python -m experiments.policies
	$(BIN)/python -m experiments.stochastic

benchmarks: $(VENV)/.peers
	$(BIN)/python -m experiments.benchmarks

$(VENV)/.package: pyproject.toml constraints.txt
	$(PYTHON) -m venv $(VENV)
	$(BIN)/python -m pip install --quiet "pip>=25.1"
	$(INSTALL) --editable .
	touch $@

$(VENV)/.test: $(VENV)/.package
	$(INSTALL) --editable ".[arviz,dask]" --group test
	touch $@

$(VENV)/.docs $(VENV)/.peers: $(VENV)/.%: $(VENV)/.package
	$(INSTALL) --group $*
	touch $@

clean:
	rm -rf $(VENV) out site dist
