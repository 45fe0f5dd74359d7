PYTHON ?= python3
BIN := .venv/bin
SETUP := pyproject.toml $(wildcard scripts/setup/*.*)
export PYTHON

.NOTPARALLEL:
.PHONY: install run test test-pip test-slurm lint bench coverage wheel clean

install: .venv/installed

.venv/installed: $(SETUP)
	@bash scripts/setup/install.sh full
	@touch $@

.venv/light: $(SETUP)
	@bash scripts/setup/install.sh light
	@touch $@

# The example needs no Firedrake, but an installation that has one keeps it.
run: $(or $(wildcard .venv/installed),.venv/light)
	$(BIN)/mlmc run configs/aquifer.yaml

lint: install
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

test: lint
	@bash scripts/setup/browser.sh
	$(BIN)/pytest -n 2 --dist loadfile

test-pip: install
	$(BIN)/pytest -m fresh tests/install

test-slurm: install
	@bash tests/slurm/install.sh
	$(BIN)/pytest -m slurm tests/slurm

bench: install
	$(BIN)/python scripts/bench $(ONLY)

coverage: install
	$(BIN)/python scripts/coverage $(ONLY)

wheel: install
	$(BIN)/python -m pip wheel --no-deps --wheel-dir dist .

clean:
	rm -rf .venv dist .mypy_cache .ruff_cache .pytest_cache .import_linter_cache .hypothesis
