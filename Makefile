# `make demo` and `make test` set everything up in .venv when they need to.
PYTHON ?= python3
VENV ?= .venv
DISTRO ?= kilted
BIN := $(VENV)/bin
NUMPY := $(if $(filter jazzy,$(DISTRO)),'numpy<2')

.PHONY: setup demo test lint benchmark
setup: $(VENV)/ready

$(VENV)/ready: setup.py scripts/setup.sh scripts/ros_wheels.sh
	PYTHON=$(PYTHON) bash scripts/setup.sh $(VENV) $(DISTRO)
	touch $@

demo: setup
	@bash scripts/demo.sh $(VENV)

test: setup
	$(BIN)/pip install -q -e '.[test]' $(NUMPY)
	$(BIN)/python -m pytest $(TESTS)

lint: setup
	$(BIN)/pip install -q ruff mypy types-PyYAML types-tqdm
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy

benchmark: setup
	$(BIN)/pip install -q -e '.[benchmarks]'
	$(BIN)/python -m benchmarks.peers
