# Each target sets up what it needs in .venv. They need Python 3.11 or later and a C compiler.
PYTHON ?= python3
BIN := .venv/bin

.PHONY: demo test test-slow test-lowest lint bench

demo: .venv/has-product
	$(BIN)/attitwin run

test: MARKED := not slow
test-slow: MARKED := slow
# Many tests start a process, which would compile the sources anew where Python is set to keep no bytecode.
test test-slow: .venv/has-test
	$(BIN)/python -m compileall -q -x '/(\.|build/)' .
	$(BIN)/pytest -n auto --dist worksteal -m "$(MARKED)"

# A short test with each dependency at the lowest version that pyproject.toml allows.
LOWEST := build/lowest
test-lowest:
	$(PYTHON) -m venv --clear $(LOWEST)
	$(PYTHON) tests/support/lowest_versions.py > $(LOWEST)/pins.txt
	$(LOWEST)/bin/pip install --quiet --disable-pip-version-check -c $(LOWEST)/pins.txt \
		--editable ".[cdf,hdf5,parquet]" pytest pytest-xdist hypothesis ppigrf psutil ccsds-ndm-py
	$(LOWEST)/bin/pytest -n auto -m "not slow" tests/telemetry tests/ground tests/cli/test_command_line.py \
		tests/cli/test_reading_and_inspecting.py scenarios.yaml

# mypy finds a package by its folder's name, so the root is linked under the right one.
lint: .venv/has-test
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	mkdir -p build/types && ln -sfn ../.. build/types/attitwin
	$(BIN)/mypy

bench: .venv/has-test .venv/has-bench
	for script in benchmarks/bench_*.py; do $(BIN)/python $$script || exit 1; done

$(BIN)/pip:
	$(PYTHON) -m venv .venv

.venv/has-product: pyproject.toml | $(BIN)/pip
	$(BIN)/pip install --quiet --disable-pip-version-check --editable .
	touch $@

.venv/has-%: pyproject.toml | $(BIN)/pip
	$(BIN)/pip install --quiet --disable-pip-version-check --editable ".[$*]"
	touch $@ .venv/has-product
