PYTHON ?= python3
BIN := .venv/bin
PACKAGES := configs hw mac phy scheduler tools
SOURCE_LINKS := $(PACKAGES:%=.cache/source/plutocell/%)

.PHONY: run test test-long test-training lint typecheck docs bytecode clean

run: .venv/installed bytecode
	$(BIN)/plutocell run $(ARGS)

test: .venv/installed-dev bytecode
	$(BIN)/pytest -n 2 --dist worksteal -m "not long" $(ARGS)

test-long: .venv/installed-dev bytecode
	$(BIN)/pytest -n 2 --dist worksteal -m long $(ARGS)

# Apart from `test`, since PyTorch is a large download and no dependency of ours.
test-training: .venv/installed-dev bytecode
	$(BIN)/pip install --quiet --disable-pip-version-check torch==2.13.0
	$(BIN)/pip install --quiet --disable-pip-version-check stable-baselines3 onnxscript
	$(BIN)/pytest tests/tools/rl/with_pytorch.py $(ARGS)

lint: .venv/installed-dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .

typecheck: .venv/installed-dev | $(SOURCE_LINKS)
	$(BIN)/mypy -p plutocell

# On the PATH, ruff lays out the signatures in the API reference.
docs: .venv/installed-docs | $(SOURCE_LINKS)
	PATH="$(CURDIR)/$(BIN):$$PATH" NO_MKDOCS_2_WARNING=1 mkdocs build
	@echo "Open build/site/index.html"

# mypy and the API reference need the folders in their installed shape, under one name.
$(SOURCE_LINKS):
	@mkdir -p $(@D)
	@ln -sfn ../../../$(@F) $@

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

.venv/installed-docs: pyproject.toml | $(BIN)/python
	$(BIN)/pip install --quiet --disable-pip-version-check -e '.[docs]'
	@touch $@ .venv/installed
