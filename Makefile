PYTHON ?= $(shell command -v python3.11 || command -v python3)
BIN := .venv/bin
SOURCE := stream formats reports sim nodes study launch
PLATFORMS ?= linux win32
# The demo installs without byte code, which is quicker. Python then stores that of the modules which it uses.
unexport PYTHONDONTWRITEBYTECODE

.PHONY: demo test lint docs bench validate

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

docs: .venv/installed-dev
	$(BIN)/python docs/site/generate.py
	$(BIN)/mkdocs build
	@echo "Open build/manual/index.html"

bench: .venv/installed-dev
	$(BIN)/python tests/bench $(ARGS)

validate: .venv/installed-dev
	$(BIN)/pytest -m long
	$(BIN)/python tests/bench validation steps feedback outcome modal trials coupling waves sources \
		cohort.recovery cohort.source_resolution cohort.false_alarms cohort.more_false_alarms

$(BIN)/python:
	$(PYTHON) -m venv .venv

.venv/installed: pyproject.toml | $(BIN)/python
	@echo "Installing the libraries that thetamap needs. This happens only once."
	$(BIN)/python -m pip install --no-compile --editable . | grep --line-buffered -E -o '^(Collecting [A-Za-z0-9_.-]+|Installing collected packages)'
	$(BIN)/python -m pip show --quiet thetamap
	touch $@

.venv/installed-dev: pyproject.toml | $(BIN)/python
	$(BIN)/python -m pip install --quiet --editable ".[dev]"
	touch $@ .venv/installed
