PYTHON ?= python3
BIN := .venv/bin
PACKAGES := configs hw mac phy scheduler tools

.PHONY: run test lint typecheck bytecode clean

run: .venv/installed bytecode
	$(BIN)/plutocell run $(ARGS)

test: .venv/installed-dev bytecode
	$(BIN)/pytest -n 2 --dist worksteal $(ARGS)

lint: .venv/installed-dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .

# mypy needs the folders in their installed shape, under one name.
typecheck: .venv/installed-dev
	@mkdir -p .cache/typecheck/plutocell
	@for name in $(PACKAGES); do ln -sfn ../../../$$name .cache/typecheck/plutocell/$$name; done
	$(BIN)/mypy -p plutocell

# Where PYTHONDONTWRITEBYTECODE is set, every process would compile the sources again.
bytecode: | $(BIN)/python
	@$(BIN)/python -m compileall -q $(PACKAGES)

clean:
	find $(PACKAGES) tests -name __pycache__ -prune -exec rm -r {} +

$(BIN)/python:
	$(PYTHON) -m venv .venv

.venv/installed: pyproject.toml | $(BIN)/python
	$(BIN)/pip install --quiet --disable-pip-version-check -e .
	@touch $@

.venv/installed-dev: pyproject.toml | $(BIN)/python
	$(BIN)/pip install --quiet --disable-pip-version-check -e '.[dev]'
	@touch $@ .venv/installed
