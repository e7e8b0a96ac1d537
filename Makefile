PYTHON ?= python3
DEMO ?= demo
BIN := .venv/bin

.PHONY: install demo test test-all lint generate test-container test-slurm constraints

install: .venv/.installed

demo: install
	$(BIN)/sleepbold-tools demo "$(DEMO)"

test: install
	$(BIN)/pytest -n 2 --dist loadfile --no-loadscope-reorder -m "not thorough"

# Also the slow tests: killed jobs, a full disk, whole registrations, untidy studies.
test-all: install
	$(BIN)/pytest -n 2 --dist loadfile --no-loadscope-reorder

lint: install
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

# Writes the pages and the descriptor that follow from the code.
generate: install
	$(BIN)/python -m scripts.generate

test-container:
	deploy/test-container.sh

test-slurm: install
	PATH="$(CURDIR)/$(BIN):$$PATH" deploy/test-slurm.sh

.venv/.installed: pyproject.toml constraints.txt
	@$(PYTHON) -c 'import sys; sys.exit(not (3, 11) <= sys.version_info < (3, 14) and "sleepbold needs Python 3.11 to 3.13: make PYTHON=python3.11")'
	$(PYTHON) -m venv .venv
	$(BIN)/pip install --quiet --constraint constraints.txt --editable '.[dev]'
	touch $@

# Pins the newest versions that resolve. Run it with the oldest Python supported.
constraints:
	rm -rf build/pins && $(PYTHON) -m venv build/pins
	build/pins/bin/pip install --quiet '.[dev]'
	build/pins/bin/pip list --format=freeze --exclude sleepbold --exclude pip > constraints.txt
	rm -rf build
