PYTHON ?= python3
BIN := .venv/bin
INSTALLED := .venv/installed
RAY_DASHBOARD ?= http://127.0.0.1:8265

.PHONY: help install demo test test-long lint bench studies soak submit

help: ## List the targets
	@grep -E '^[a-z-]+:.*## ' Makefile | sed -E 's/:.*## /\t/' | expand -t 11

$(INSTALLED): pyproject.toml
	$(PYTHON) -m venv .venv
	$(BIN)/pip install --quiet --editable ".[dev]"
	touch $@

install: $(INSTALLED) ## Create .venv with the package and its development tools

demo: $(INSTALLED) ## Search a small simulated airline model on Ray
	test -f runs/demo/job.toml || $(BIN)/raysearch init airline runs/demo
	$(BIN)/raysearch run runs/demo/job.toml --out runs/demo/run

test: $(INSTALLED) ## Run the tests
	$(BIN)/pytest -n 2 --dist worksteal -m "not long"

test-long: $(INSTALLED) ## Run the long checks: sizes, calibration of the search, real clusters and kills
	$(BIN)/pytest -n 2 --dist worksteal -m long

lint: $(INSTALLED) ## Run ruff, mypy and shellcheck
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/shellcheck .ci/run cluster/*.sh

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
