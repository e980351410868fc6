PYTHON ?= python3
BIN := .venv/bin

.PHONY: install demo test test-integration lint reproduce bench

install: .venv/installed

.venv/installed: pyproject.toml
	test -x $(BIN)/python || $(PYTHON) -m venv .venv
	$(BIN)/python -m pip install --quiet --editable ".[dev]"
	touch $@

.venv/installed-integration: .venv/installed
	$(BIN)/python -m pip install --quiet --editable ".[dev,integration,spark]"
	touch $@

# Without Maven or these jars, the tests of a real Kafka say so and skip, and those of its mock run.
build/kafka: tests/integration/kafka/pom.xml
	rm -rf $@ $@.partial
	-mvn --quiet --batch-mode --file $< -DoutputDirectory=$(CURDIR)/$@.partial \
		org.apache.maven.plugins:maven-dependency-plugin:3.6.1:copy-dependencies && mv $@.partial $@

demo: install
	$(BIN)/queuewatch demo

# Compiling once first keeps each worker, and each process that a test starts, from doing it too.
test: install
	$(BIN)/python examples/detector.py > /dev/null
	$(BIN)/queuewatch simulate | $(BIN)/queuewatch replay - > /dev/null
	$(BIN)/pytest --numprocesses auto --ignore tests/integration

test-integration: .venv/installed-integration build/kafka
	$(BIN)/pytest --numprocesses 2 --dist loadfile tests/integration

# mypy and import-linter cannot follow the editable install, so they read a copy in the installed shape.
lint: install
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	rm -rf build/typed && mkdir -p build/typed/queuewatch
	tar -c --exclude __pycache__ detectors sim stream -C app . | tar -x -C build/typed/queuewatch
	PYTHONPATH=build/typed $(BIN)/lint-imports --no-cache --no-logo
	$(BIN)/mypy --package queuewatch

reproduce: install
	$(BIN)/python -m benchmarks.reproductions

bench: install
	$(BIN)/python -m benchmarks.speed
