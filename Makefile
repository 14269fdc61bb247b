# `make demo` and `make test` set everything up in .venv when they need to.
PYTHON ?= python3
VENV ?= .venv
DISTRO ?= kilted
BIN := $(VENV)/bin
INSTALL := $(BIN)/pip install -q -c $(VENV)/constraints.txt

.PHONY: setup demo test lint benchmark scorecard
setup: $(VENV)/ready

$(VENV)/ready: setup.py scripts/setup.sh scripts/ros_wheels.sh
	PYTHON=$(PYTHON) bash scripts/setup.sh $(VENV) $(DISTRO)
	touch $@

demo: setup
	@bash scripts/demo.sh $(VENV)

test: setup
	$(INSTALL) -e '.[test]'
	$(BIN)/python -m pytest -n 2 --dist loadgroup $(TESTS)

lint: setup
	$(INSTALL) ruff mypy types-PyYAML types-tqdm
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy

benchmark: setup
	$(INSTALL) -e '.[benchmarks]'
	$(BIN)/python -m benchmarks.peers

scorecard: setup
	$(INSTALL) -e '.[benchmarks]'
	$(BIN)/python -m benchmarks.scorecard $(ARGS)
