PYTHON ?= python3
VENV ?= .venv
BIN := $(VENV)/bin
INSTALL := $(BIN)/python -m pip install --quiet --disable-pip-version-check -c constraints.txt
SEEDS ?= 10000
DROOP_SEEDS ?= 1000

.PHONY: demo test lint faults bench

demo: $(VENV)/.base
	$(BIN)/gridflock run microgrid9a

test: $(VENV)/.test
	$(BIN)/python -m compileall -q protocol firmware sim host
	$(BIN)/python -m pytest -n auto --dist worksteal

lint: $(VENV)/.lint
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/lint-imports
	$(BIN)/mypy
	for stubs in $(VENV)/stubs/*; do \
	  MYPYPATH=$$stubs:protocol:firmware $(BIN)/mypy --config-file firmware/mypy.ini \
	    --custom-typeshed-dir $$stubs --cache-dir $$stubs/cache \
	    -p flock_protocol -p flock_node -m main || exit 1; \
	done

faults: $(VENV)/.test
	$(BIN)/python -m tests.support.storms 0 $(SEEDS)
	$(BIN)/python -m tests.support.storms 0 $(DROOP_SEEDS) droop

bench: $(VENV)/.bench
	$(BIN)/python -m bench

$(BIN)/python:
	@$(PYTHON) -c 'import sys; sys.exit(sys.version_info < (3, 11) and "gridflock needs Python 3.11 or later: make PYTHON=python3.11")'
	$(PYTHON) -m venv $(VENV)

$(VENV)/.base: pyproject.toml constraints.txt | $(BIN)/python
	$(INSTALL) -e .
	@touch $@

$(VENV)/.test: pyproject.toml constraints.txt | $(BIN)/python
	$(INSTALL) -e '.[test,pandapower]'
	@touch $@

$(VENV)/.bench: pyproject.toml constraints.txt | $(BIN)/python
	$(INSTALL) -e '.[bench]'
	@touch $@

$(VENV)/.lint: $(VENV)/.test
	$(INSTALL) -e '.[lint]'
	$(INSTALL) --upgrade --target $(VENV)/stubs/pico-w micropython-rp2-rpi-pico-w-stubs
	$(INSTALL) --upgrade --target $(VENV)/stubs/esp32 micropython-esp32-stubs
	@touch $@
