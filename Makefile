PYTHON ?= python3
VENV := .venv

.PHONY: demo test lint

demo: $(VENV)/installed
	$(VENV)/bin/audioloc demo --force

test: $(VENV)/installed-test
	$(VENV)/bin/python -m pytest --numprocesses auto --maxprocesses 4

lint: $(VENV)/installed-lint
	$(VENV)/bin/ruff check .
	$(VENV)/bin/ruff format --check .
	$(VENV)/bin/mypy

$(VENV)/installed: pyproject.toml
	$(PYTHON) -m venv $(VENV)
	$(VENV)/bin/python -m pip install --quiet --editable .
	touch $@

$(VENV)/installed-%: $(VENV)/installed
	$(VENV)/bin/python -m pip install --quiet --editable ".[$*]"
	touch $@
