# Every target sets up what it needs in .venv. Only Python 3.11+ and make are required.
#   make demo ARGS="--port 9000"      make test ARGS="-k simulator"      make test PYTHON=python3.13

PYTHON ?= python3
VENV ?= .venv
BIN := $(VENV)/bin
INSTALL := $(BIN)/python -m pip install --quiet --disable-pip-version-check -c constraints.txt

.PHONY: help demo test faults fuzz lint format kafka install

help:
	@echo "make demo      a simulated ward, with the dashboard in your browser"
	@echo "make test      the tests"
	@echo "make faults    the long fault, fuzzing and memory runs (needs HEARTWIRE_DATA)"
	@echo "make fuzz      coverage-guided fuzzing of every reader, two minutes each"
	@echo "make lint      ruff and mypy"
	@echo "make format    apply ruff's fixes and formatting"
	@echo "make kafka     a Kafka broker on 127.0.0.1:9092 (needs Java 17+ and Maven)"
	@echo "make install   only set up $(BIN)/heartwire"

demo: install
	$(BIN)/heartwire demo $(ARGS)

test: $(VENV)/.dev-installed
	@echo "Compiling the kernels, unless they are cached."
	@$(BIN)/python -c 'from heartwire.detectors.warm_up import warm_up; warm_up()'
	$(BIN)/python -m pytest -n auto --maxprocesses 4 --dist loadfile $(ARGS)

faults: $(VENV)/.dev-installed
	HEARTWIRE_LONG_TESTS=1 $(BIN)/python -m pytest -v tests/faults tests/stream/test_fuzz.py \
		tests/heartwire/cli/test_bench.py tests/heartwire/cli/test_replay.py $(ARGS)

fuzz: $(VENV)/.dev-installed
	$(INSTALL) atheris
	$(BIN)/python -m tests.fuzz $(ARGS)

lint: $(VENV)/.dev-installed
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy

format: $(VENV)/.dev-installed
	$(BIN)/ruff check --fix-only .
	$(BIN)/ruff format .

kafka: install
	$(BIN)/python -m deploy.kafka $(ARGS)

install: $(VENV)/.installed

# pip comes last in a new environment, so one that was left half made is made again.
$(BIN)/pip:
	@$(PYTHON) -c 'import sys; sys.exit(sys.version_info < (3, 11))' 2>/dev/null || { \
		echo "Heartwire needs Python 3.11 or later, and '$(PYTHON)' is:" >&2; \
		$(PYTHON) --version >&2; \
		echo "Name another, as in: make $(MAKECMDGOALS) PYTHON=python3.12" >&2; \
		exit 1; }
	$(PYTHON) -m venv $(VENV)

$(VENV)/.installed: pyproject.toml constraints.txt | $(BIN)/pip
	@echo "Installing Heartwire into $(VENV); the first time takes a minute or two."
	$(INSTALL) -e .
	@touch $@

$(VENV)/.dev-installed: pyproject.toml constraints.txt | $(BIN)/pip
	@echo "Installing Heartwire and its development tools into $(VENV)."
	$(INSTALL) -e '.[dev]'
	@touch $@ $(VENV)/.installed
