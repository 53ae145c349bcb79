PYTHON ?= python3
VENV ?= .venv
BIN := $(VENV)/bin
COMMA := ,

.PHONY: demo check kernels test lint generated lowest

demo: $(VENV)/.run
	$(BIN)/arrayd demo

# The linters use one core. Meanwhile the others compile the kernels that the tests need.
check: $(VENV)/.lint
	$(MAKE) -j 2 lint kernels
	$(MAKE) test

kernels: $(VENV)/.run
	$(BIN)/arrayd compile

test: $(VENV)/.test
	$(BIN)/python -m compileall -q arrayd # once, and not in each process that a test starts
	$(BIN)/pytest -n auto

lint: $(VENV)/.lint
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

generated: $(VENV)/.run
	$(BIN)/python -m docs.generate

lowest: | $(BIN)/python
	$(BIN)/pip install --quiet uv
	$(BIN)/uv venv --quiet --clear --seed --python $(BIN)/python build/lowest
	$(BIN)/uv pip install --quiet --python build/lowest --resolution lowest-direct \
		--compile-bytecode --editable ".[test]"
	NUMBA_CACHE_DIR=$(CURDIR)/build/lowest/kernels build/lowest/bin/pytest -n auto

$(BIN)/python:
	$(PYTHON) -m venv $(VENV)

# pip would compile on one core, and each library's own tests too.
define install
	$(BIN)/pip install --quiet --no-compile --editable "$(1)"
	-$(BIN)/python -m compileall -qq -j 0 -x /tests/ $(VENV)/lib
endef

$(VENV)/.run: pyproject.toml | $(BIN)/python
	$(call install,.)
	touch $@

$(VENV)/.test: pyproject.toml | $(BIN)/python
	$(call install,.[test])
	touch $@ $(VENV)/.run

$(VENV)/.lint: pyproject.toml | $(BIN)/python
	$(call install,.[test$(COMMA)lint])
	touch $@ $(VENV)/.test $(VENV)/.run
