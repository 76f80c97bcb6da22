PYTHON ?= python3
BIN := .venv/bin
INSTALLED := .venv/installed
RAY_DASHBOARD ?= http://127.0.0.1:8265
# Few installed modules are ever imported, so pip compiles none, and Python must keep those that it compiles.
unexport PYTHONDONTWRITEBYTECODE

.PHONY: help install demo test test-long test-exhaustive test-oldest test-submit lint docs tutorials bench studies soak submit

help: ## List the targets
	@grep -E '^[a-z-]+:.*## ' Makefile | sed -E 's/:.*## /\t/' | expand -t 13

$(INSTALLED): pyproject.toml
	$(PYTHON) -m venv .venv
	$(BIN)/pip install --quiet --no-compile --editable ".[dev]"
	touch $@

install: $(INSTALLED) ## Create .venv with the package and its development tools

demo: $(INSTALLED) ## Search a small simulated airline model on Ray
	test -f runs/demo/job.toml || $(BIN)/raysearch init airline runs/demo
	$(BIN)/raysearch run runs/demo/job.toml --out runs/demo/run --address local

test: $(INSTALLED) ## Run the tests
	$(BIN)/pytest -n 2 --dist worksteal -m "not long and not exhaustive"

test-long: $(INSTALLED) ## Run the long checks: sizes, calibration of the search, real clusters and kills
	$(BIN)/pytest -n 2 --dist worksteal -m "long and not exhaustive"

test-exhaustive: $(INSTALLED) ## Run the slow variants and rare faults that .ci/run leaves out; do so before a release
	$(BIN)/pytest -n 2 --dist worksteal -m exhaustive

test-oldest: ## Install every dependency at its lower bound, and run the tests there
	rm -rf .venv-oldest
	$(PYTHON) -m venv .venv-oldest
	grep -oE '"[][a-z0-9_-]+>=[0-9.]+"' pyproject.toml | sed -E 's/"|\[.*\]//g; s/>=/==/' > .venv-oldest/bounds.txt
	.venv-oldest/bin/pip install --quiet --no-compile --constraint .venv-oldest/bounds.txt --editable ".[dev]"
	.venv-oldest/bin/pytest -n 2 --dist worksteal -m "not long and not exhaustive" $(TESTS)

test-submit: $(INSTALLED) ## Submit a job to a node that has only Ray, which installs the rest from a folder of wheels
	$(BIN)/python -m tests.benchmarks.bare_node

lint: $(INSTALLED) ## Run ruff, mypy and shellcheck
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/shellcheck .ci/run cluster/*.sh

docs: $(INSTALLED) ## Build the manual and the API reference into site/; a broken link fails it
	$(BIN)/mkdocs build --strict

tutorials: $(INSTALLED) ## Run the tutorials again and store their outputs, and redraw the README's figure
	$(BIN)/python -m tests.helpers.manual

bench: $(INSTALLED) ## Measure power, size, speed and the search; SECTIONS="speed search" picks some
	$(BIN)/python -m tests.benchmarks $(SECTIONS)

studies: $(INSTALLED) ## Repeat the paper's simulations of coverage and of its two critical values
	$(BIN)/raysearch study jobs/coverage.toml
	$(BIN)/raysearch study jobs/coverage_500.toml
	$(BIN)/raysearch study jobs/power_parameter_free.toml

soak: $(INSTALLED) ## Kill a run 100 times at random, and check that nothing is lost
	$(BIN)/python -m tests.benchmarks.soak

submit: $(INSTALLED) ## Submit to a cluster: make submit JOB=study/job.toml OUT=s3://bucket/run
	@test -n "$(JOB)" -a -n "$(OUT)" || { echo "Usage: make submit JOB=job.toml OUT=/lasting/folder [RAY_DASHBOARD=URL]"; exit 2; }
	RAY_AUTH_MODE=token $(BIN)/ray job submit --address "$(RAY_DASHBOARD)" --working-dir "$(dir $(JOB))" \
		--runtime-env-json "$$($(BIN)/raysearch runtime-env $(ENV_OPTIONS))" \
		-- python -m raysearch run "$(notdir $(JOB))" --out "$(OUT)" $(OPTIONS)
