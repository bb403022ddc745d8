PYTHON ?= $(shell command -v python3.11 || command -v python3)
BIN := .venv/bin
STUDIES := $(basename $(notdir $(wildcard workflows/studies/*.yaml)))
PYTEST := $(BIN)/pytest -q

.PHONY: study studies test lint test-cluster test-install test-browser bench

study: .venv/installed
	$(BIN)/simem run thesis

studies: .venv/installed
	set -e; for study in $(STUDIES); do $(BIN)/simem run $$study; done

test: .venv/installed
	$(PYTEST) -n auto --maxprocesses 4 --dist worksteal

lint: .venv/installed
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

test-cluster: .venv/installed
	$(PYTEST) -m cluster

test-install: .venv/installed
	$(PYTEST) -m packaging

test-browser: .venv/installed
	$(PYTEST) -m browser

bench: .venv/installed
	$(BIN)/pip install -q -c constraints.txt -e '.[bench]'
	$(BIN)/python -m benchmarks $(ONLY)

.venv/installed: pyproject.toml constraints.txt
	$(PYTHON) -m venv .venv
	$(BIN)/pip install -q -c constraints.txt -e '.[cluster,dev]'
	touch $@
