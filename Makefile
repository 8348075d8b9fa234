PYTHON ?= python3
VENV ?= .venv
BIN := $(VENV)/bin

.PHONY: demo test fuzz lint generated benchmark

demo: $(VENV)/installed
	$(BIN)/epiforge r0 butt2025
	$(BIN)/epiforge optimize butt2025 --out out/butt2025.png

test: $(VENV)/installed-test
	$(BIN)/python -m pytest -n auto --dist loadfile

# For example: make fuzz FIRST=5000 COUNT=200 MINUTES=30
FIRST ?= 0
COUNT ?= 1000
MINUTES ?= 60
fuzz: $(VENV)/installed-test
	$(BIN)/python -m tests.fuzz --first $(FIRST) --count $(COUNT) --minutes $(MINUTES)

lint: $(VENV)/installed-lint
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/python -m mypy

generated: $(VENV)/installed
	$(BIN)/epiforge build

benchmark: $(VENV)/installed-peers
	$(BIN)/python -m benchmarks

$(BIN)/python:
	@$(PYTHON) -c 'import sys; sys.exit(sys.version_info < (3, 11) and "epiforge needs Python 3.11 or later: make PYTHON=python3.11")'
	$(PYTHON) -m venv $(VENV)

$(VENV)/installed: pyproject.toml | $(BIN)/python
	$(BIN)/python -m pip install --quiet --editable .
	@touch $@

$(VENV)/installed-%: pyproject.toml | $(BIN)/python
	$(BIN)/python -m pip install --quiet --only-binary heyoka --editable '.[$*]'
	@touch $@ $(VENV)/installed
