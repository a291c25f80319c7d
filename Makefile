PYTHON ?= $(shell command -v python3.11 || command -v python3)
BIN := .venv/bin
SOURCE := stream formats reports sim nodes study launch
PLATFORMS ?= linux win32

.PHONY: demo test lint bench validate

demo: .venv/installed
	$(BIN)/thetamap demo $(ARGS)

test: .venv/installed-dev
	$(BIN)/pytest $(ARGS)

# mypy finds the folders under their installed name through links.
lint: .venv/installed-dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	links=$$(mktemp -d) && cd "$$links" && mkdir thetamap && \
		ln -s "$(CURDIR)"/api/*.py $(SOURCE:%="$(CURDIR)/%") thetamap && \
		status=0; for platform in $(PLATFORMS); do \
			MYPYPATH="$$links" "$(CURDIR)/$(BIN)/mypy" --config-file "$(CURDIR)/pyproject.toml" --platform $$platform \
			--cache-dir "$(CURDIR)/.mypy_cache/$$platform" -p thetamap || status=1; \
		done; rm -r "$$links"; exit $$status

bench: .venv/installed-dev
	$(BIN)/python tests/bench $(ARGS)

validate: .venv/installed-dev
	$(BIN)/pytest -m long
	$(BIN)/python tests/bench validation steps feedback outcome modal trials coupling waves sources \
		cohort.recovery cohort.false_alarms cohort.more_false_alarms

$(BIN)/python:
	$(PYTHON) -m venv .venv

.venv/installed: pyproject.toml | $(BIN)/python
	$(BIN)/python -m pip install --quiet --editable .
	touch $@

.venv/installed-dev: pyproject.toml | $(BIN)/python
	$(BIN)/python -m pip install --quiet --editable ".[dev]"
	touch $@ .venv/installed
