# Each target sets up what it needs in .venv. They need Python 3.11 or later and a C compiler.
PYTHON ?= python3
BIN := .venv/bin

.PHONY: demo test test-slow lint bench

demo: .venv/has-product
	$(BIN)/attitwin run

test: MARKED := not slow
test-slow: MARKED := slow
# Many tests start a process, which would compile the sources anew where Python is set to keep no bytecode.
test test-slow: .venv/has-test
	$(BIN)/python -m compileall -q -x '/(\.|build/)' .
	$(BIN)/pytest -n auto --dist worksteal -m "$(MARKED)"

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
