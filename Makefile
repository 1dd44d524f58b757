PYTHON ?= python3
VENV ?= .venv
BIN = $(VENV)/$(if $(filter Windows_NT,$(OS)),Scripts,bin)
OLDEST ?= $(VENV)-oldest

.PHONY: demo test test-oldest test-generic lint docs bench

demo: $(VENV)/.plain
	$(BIN)/python examples/terrain.py

test: $(VENV)/.with-test
	$(BIN)/python -m pytest -n 2 --dist loadfile

# Every dependency that pyproject.toml names, at its lower bound.
test-oldest: $(VENV)/.with-oldest
	$(BIN)/uv venv --quiet --clear --python $(BIN)/python $(OLDEST)
	$(BIN)/uv pip install --quiet --python $(OLDEST) --resolution lowest-direct --extra test -r pyproject.toml -e .
	$(OLDEST)/$(notdir $(BIN))/python -m pytest -n 2 --dist loadfile

# The compiled loops without this processor's own instructions.
test-generic: $(VENV)/.with-test
	NUMBA_CPU_NAME=generic $(BIN)/python -m pytest tests/kernels tests/summation tests/solvers

lint: $(VENV)/.with-test $(VENV)/.with-lint
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy pvrbf

docs: $(VENV)/.with-docs
	$(BIN)/sphinx-build -W --keep-going -b html docs docs/_build/html

bench: $(VENV)/.with-bench
	$(BIN)/python -m benchmarks $(SUITES)

$(VENV)/pyvenv.cfg:
	$(PYTHON) -m venv $(VENV)

$(VENV)/.plain: pyproject.toml | $(VENV)/pyvenv.cfg
	$(BIN)/python -m pip install --quiet --editable .
	touch $@

$(VENV)/.with-%: pyproject.toml | $(VENV)/pyvenv.cfg
	$(BIN)/python -m pip install --quiet --editable ".[$*]"
	touch $@
