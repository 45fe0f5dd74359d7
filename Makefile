PYTHON ?= python3
BIN := .venv/bin
export PYTHON

.PHONY: install run test test-slurm lint bench coverage wheel clean

install: .venv/installed

.venv/installed: pyproject.toml $(wildcard scripts/setup/*.sh)
	@bash scripts/setup/install.sh
	@touch $@

run: install
	$(BIN)/mlmc run configs/aquifer.yaml

lint: install
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

test: lint
	@bash scripts/setup/browser.sh
	$(BIN)/pytest -n 2 --dist loadfile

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
