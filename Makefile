VENV ?= .venv
BIN = $(VENV)/bin

.PHONY: help demo test lint system-packages

help:
	@echo 'make demo   set up $(VENV) and run the demo (OPTIONS="--keep" passes options on)'
	@echo 'make test   set up PostgreSQL and hypopg too, and run ruff, mypy and pytest'
	@echo 'make lint   run only ruff and mypy'

demo: $(VENV)/.extra-demo
	@$(BIN)/advisor demo $(OPTIONS)

test: system-packages lint
	$(BIN)/pytest --numprocesses auto --dist loadfile $(OPTIONS)

lint: $(VENV)/.extra-dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy

system-packages: $(VENV)/.extra-dev
	@sh scripts/system-packages.sh $(BIN)/python

$(VENV)/.extra-dev: $(VENV)/.extra-demo

$(VENV)/.extra-%: pyproject.toml | $(BIN)/pip
	@echo "Installing the package with its extra '$*' in $(VENV)" >&2
	@$(BIN)/pip install --quiet --disable-pip-version-check --editable '.[$*]' >&2
	@touch $@

$(BIN)/pip:
	@sh scripts/create-venv.sh $(VENV) $(PYTHON) >&2
