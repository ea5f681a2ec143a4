PYTHON ?= python3
VENV ?= .venv
BIN := $(VENV)/bin
INSTALL := $(BIN)/python -m pip install --quiet --constraint constraints.txt
READY := $(VENV)/.ready

.PHONY: install demo test test-slow lint wheel clients speed range

install: $(READY)

# PyTorch goes first, so that stable-baselines3 does not choose a build of its own.
$(READY): pyproject.toml constraints.txt
	$(PYTHON) -m venv $(VENV)
	$(INSTALL) torch==2.13.0
	$(INSTALL) --editable ".[train,cluster,jax,dev]"
	touch $@

# A new folder each time, since a run is never overwritten.
demo: RUN := runs/$(shell date +%Y%m%d-%H%M%S)/demo
demo: $(READY)
	$(BIN)/age-rl train --algo ppo --seed 0 --out $(RUN)
	$(BIN)/age-rl compare $(RUN) --plot $(RUN)/policies.png

test: $(READY)
	$(BIN)/pytest -n 2 --dist loadgroup --no-loadscope-reorder -m "not slow"

test-slow: $(READY)
	$(BIN)/pytest -n 2 --dist loadgroup --no-loadscope-reorder -m slow

lint: $(READY)
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports --no-cache
	$(BIN)/python -m tests.import_circles

wheel: $(READY)
	PYTHON=$(BIN)/python bash .ci/check-wheel newest
	PYTHON=$(BIN)/python bash .ci/check-wheel oldest

clients:
	PYTHON=$(PYTHON) bash .ci/check-clients

speed: $(READY)
	$(INSTALL) relife==3.0.0
	$(BIN)/python -m tests.speed

range: $(READY)
	OMP_NUM_THREADS=1 $(BIN)/python -m tests.range_check
