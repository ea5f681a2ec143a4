# Settings, as in `make demo PYTHON=python3.11`:
#   PYTHON       the Python from which to make .venv; python3 by default
#   TORCH_INDEX  a package index from which to take PyTorch, such as that of its CPU builds
#   TORCH        another version of PyTorch than that in constraints.txt
VENV ?= .venv
BIN := $(VENV)/bin
INSTALL := $(BIN)/python -m pip install --quiet --constraint $(VENV)/constraints.txt
READY := $(VENV)/.installed
DOCS_READY := $(VENV)/.docs-installed

.PHONY: install demo test test-slow test-base lint docs notebook wheel clients speed range

install: $(READY)

$(READY): pyproject.toml constraints.txt
	@bash .ci/make-venv $(VENV)
	@bash .ci/install-torch $(VENV)
	$(INSTALL) --editable ".[train,cluster,jax,dev]"
	@touch $@

$(DOCS_READY): $(READY)
	$(INSTALL) --editable ".[docs]"
	@touch $@

# A new folder each time, since a run is never overwritten.
demo: RUN := runs/$(shell date +%Y%m%d-%H%M%S)/demo
demo: $(READY)
	$(BIN)/age-rl train --algo ppo --seed 0 --out $(RUN)
	$(BIN)/age-rl compare $(RUN) --plot $(RUN)/policies.png

test: $(READY)
	$(BIN)/pytest -n 2 --dist loadgroup --no-loadscope-reorder -m "not slow"

test-slow: $(READY)
	$(BIN)/pytest -n 2 --dist loadgroup --no-loadscope-reorder -m slow

test-base:
	bash .ci/check-base

lint: $(READY)
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports --no-cache
	$(BIN)/python -m tests.import_circles

docs: $(DOCS_READY)
	$(BIN)/python -m sphinx --fail-on-warning --keep-going --fresh-env -b html docs build/site

# This runs the tutorial, and leaves the stored one as it is.
notebook: $(DOCS_READY)
	$(BIN)/jupyter-execute docs/tutorial.ipynb

wheel:
	bash .ci/check-wheel newest
	bash .ci/check-wheel oldest

clients:
	bash .ci/check-clients

speed: $(READY)
	$(INSTALL) relife==3.0.0
	$(BIN)/python -m tests.speed

range: $(READY)
	OMP_NUM_THREADS=1 $(BIN)/python -m tests.range_check
