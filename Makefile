PYTHON ?= python3
BIN := .venv/bin

.PHONY: run test test-all bytecode lint docs bench

run: .venv/has-hpc
	$(BIN)/orchestrate run examples/integral/campaign.yaml

test: bytecode
	$(BIN)/pytest -n 3 --dist worksteal

# With the tests marked `long` too.
test-all: bytecode
	$(BIN)/pytest -n 3 --long

# The tests start many interpreters, and under PYTHONDONTWRITEBYTECODE each would compile the source.
bytecode: .venv/has-test
	$(BIN)/python -m compileall -q orchestrator workflows kernels

lint: .venv/has-lint
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy

# A broken link or anchor fails it.
docs: .venv/has-docs
	$(BIN)/mkdocs build
	@echo "Open build/site/index.html. Search needs a server: $(BIN)/mkdocs serve"

# Installs the peers. docs/benchmarks.md has the command for each table.
bench: .venv/has-bench

$(BIN)/pip:
	$(PYTHON) -m venv .venv

# Where a solver or a file format cannot be installed, its tests are skipped.
.venv/has-test: pyproject.toml | $(BIN)/pip
	$(BIN)/pip install --quiet --editable ".[test]" || $(BIN)/pip install --quiet --editable ".[test-tools]"
	touch $@

# The project with one of its extras.
.venv/has-%: pyproject.toml | $(BIN)/pip
	$(BIN)/pip install --quiet --editable ".[$*]"
	touch $@
