PYTHON ?= python3
BIN := .venv/bin

.PHONY: install demo test test-integration lint reproduce bench

install: .venv/installed

.venv/installed: pyproject.toml
	test -x $(BIN)/python || $(PYTHON) -m venv .venv
	$(BIN)/python -m pip install --quiet --editable ".[dev]"
	touch $@

.venv/installed-spark: .venv/installed
	$(BIN)/python -m pip install --quiet --editable ".[dev,spark]"
	touch $@

demo: install
	$(BIN)/queuewatch demo

# Compiling once first keeps each worker, and each process that a test starts, from doing it too.
test: install
	$(BIN)/python examples/detector.py > /dev/null
	$(BIN)/queuewatch simulate | $(BIN)/queuewatch replay - > /dev/null
	$(BIN)/pytest --numprocesses auto --ignore tests/integration

test-integration: .venv/installed-spark
	$(BIN)/pytest --numprocesses 2 --dist loadfile tests/integration

# mypy cannot follow the editable install, so it reads links that have the installed shape.
lint: install
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	rm -rf build/typed && mkdir -p build/typed/queuewatch
	ln -s $(addprefix $(CURDIR)/,$(wildcard app/*) detectors sim stream) build/typed/queuewatch
	$(BIN)/mypy --package queuewatch

reproduce: install
	$(BIN)/python -m benchmarks.reproductions

bench: install
	$(BIN)/python -m benchmarks.speed
