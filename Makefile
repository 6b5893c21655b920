PYTHON ?= python3
BIN := .venv/bin
# A file's tests stay on one worker, so its fixtures are built once. Each worker gets one core.
PYTEST := OMP_NUM_THREADS=1 $(BIN)/pytest --numprocesses 2 --dist loadfile

.PHONY: run install check test test-slow test-all

run: .venv/.installed
	$(BIN)/bp run demo

install: .venv/.installed-dev

check: .venv/.installed-dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy

test: check
	$(PYTEST)

test-slow: .venv/.installed-dev
	$(PYTEST) -m slow

test-all: check
	$(PYTEST) -m ""

# uv installs several times faster than pip. It does not read pip's settings, so pip does the work
# where an index is configured for it, and wherever uv fails. CI compiles only what it imports.
define install
	{ ! $(BIN)/python -m pip config list | grep -q '\.index-url' \
		&& $(BIN)/python -m pip install --quiet -c constraints.txt uv \
		&& $(BIN)/uv pip install --quiet --system-certs --python $(BIN)/python \
			$(if $(CI),,--compile-bytecode) -c constraints.txt -e '$(1)'; } \
		|| $(BIN)/python -m pip install --quiet -c constraints.txt -e '$(1)'
endef

.venv/.installed: pyproject.toml setup.py constraints.txt | $(BIN)/python
	@echo "Installing into .venv"
	@$(call install,.)
	@touch $@

.venv/.installed-dev: pyproject.toml setup.py constraints.txt | $(BIN)/python
	@echo "Installing into .venv, with the extras and the test tools"
	@$(call install,.[dev])
	@touch $@ .venv/.installed

$(BIN)/python:
	@$(PYTHON) -c 'import sys; sys.exit(sys.version_info < (3, 11) and \
		"Python 3.11 or newer is needed. Name one with: make PYTHON=python3.11")'
	$(PYTHON) -m venv .venv
