PYTHON ?= python3
KAFKA_PORT ?= 19092
BIN := .venv/bin

# The tests start the command some hundred times, and each start would compile the sources again.
unexport PYTHONDONTWRITEBYTECODE

.PHONY: demo test test-quick lint docs kafka

demo: .venv/installed
	$(BIN)/monitor demo

test: .venv/installed-dev
	OPENBLAS_NUM_THREADS=1 $(BIN)/pytest --numprocesses 3 --dist loadfile

test-quick: .venv/installed-dev
	OPENBLAS_NUM_THREADS=1 $(BIN)/pytest --numprocesses 2 --dist loadfile --quick

lint: .venv/installed-dev docs
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports --no-cache
	npx --yes oxlint@1.50.0 --deny-warnings monitor

docs: .venv/installed-dev
	$(BIN)/mkdocs build --strict

kafka:
	$(PYTHON) deploy/local_kafka/broker.py $(KAFKA_PORT)

$(BIN)/python:
	@$(PYTHON) -c 'import sys; sys.exit(sys.version_info < (3, 11) and "Python 3.11 or later is needed: make PYTHON=...")'
	$(PYTHON) -m venv .venv

.venv/installed: pyproject.toml constraints.txt | $(BIN)/python
	$(BIN)/pip install --quiet --disable-pip-version-check -c constraints.txt -e .
	touch $@

.venv/installed-dev: pyproject.toml constraints.txt | $(BIN)/python
	$(BIN)/pip install --quiet --disable-pip-version-check -c constraints.txt -e '.[dev]'
	touch $@ .venv/installed
