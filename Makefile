# Unless PYTHON names one, the first Python that fits is used.
PYTHON ?=
BIN := .venv/bin
.DEFAULT_GOAL := help
.PHONY: venv help run test slow lint docs figures bench

help: ## List the targets
	@awk -F ':.*## ' '/^[a-z]+:.*## / {printf "  make %-9s%s\n", $$1, $$2}' Makefile

run: .venv/.base ## Tune and evaluate SemiGraphTS; ARGS="key=value ..." changes the job
	$(BIN)/semigraph run $(ARGS)

PYTEST = $(BIN)/pytest -q -n auto --maxprocesses 4 --dist worksteal

test: .venv/.dev ## Run the quick tests; those on real data need SEMIGRAPH_DATA_DIR and SEMIGRAPH_REFERENCE_DIR
	$(PYTEST) -m "not slow" $(ARGS)

slow: .venv/.dev ## Run the other tests: studies, launchers and the guides at full size
	$(PYTEST) -m slow $(ARGS)

lint: .venv/.dev ## Run ruff on all code and mypy on the source
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy

docs: .venv/.docs ## Build the manual into site/; SERVE=1 serves it on localhost instead, with search
	$(BIN)/python docs/key_tables.py
	$(BIN)/mkdocs $(if $(filter-out 0,$(SERVE)),serve,build) $(ARGS)

figures: .venv/.base ## Make the paper's Figures 1 to 4 under outputs/figures; QUICK=1 is a small version
	$(BIN)/semigraph figures $(if $(filter-out 0,$(QUICK)),--quick) $(ARGS)

bench: .venv/.bench ## Time rounds, logs and serving beside other libraries, and whole commands; BASE=DIR pairs those with a checkout
	$(BIN)/python -m benchmarks.speed.compare $(ARGS)
	$(BIN)/python -m benchmarks.speed.replay $(ARGS)
	$(BIN)/python -m benchmarks.speed.learning
	$(BIN)/python -m benchmarks.speed.serving
	$(BIN)/python -m benchmarks.speed.workers
	$(BIN)/python -m benchmarks.speed.commands $(if $(BASE),--base $(BASE))

venv:
	@sh .ci/venv "$(PYTHON)"

# The stamps are compared here, since `venv` may just have removed them.
INSTALL = echo 'Installing into .venv' && $(BIN)/pip install --quiet --disable-pip-version-check -e

.venv/.base: pyproject.toml venv
	@test $@ -nt pyproject.toml || { $(INSTALL) . && touch $@; }

.venv/.dev .venv/.docs .venv/.bench: .venv/.%: pyproject.toml venv
	@test $@ -nt pyproject.toml || { $(INSTALL) '.[$*]' && touch $@ .venv/.base; }
