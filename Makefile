PYTHON ?= python3
BIN := .venv/bin

.PHONY: demo test lint format docs proto secrets

demo: .venv/.app
	$(BIN)/pulsefleet demo $(ARGS)

test: lint
	$(BIN)/pytest $(ARGS)

lint: .venv/.dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

format: .venv/.dev
	$(BIN)/ruff check --fix .
	$(BIN)/ruff format .

secrets: .venv/.app
	$(BIN)/python -m deploy.secrets $(ARGS)

docs: .venv/.app
	$(BIN)/python -m deploy.settings_page > docs/settings.md

proto:
	$(BIN)/python -m grpc_tools.protoc -Ipulsefleet/messages/wire=proto \
		--python_out=services --pyi_out=services proto/*.proto

$(BIN)/python:
	@$(PYTHON) -c 'import sys; sys.version_info >= (3, 11) or sys.exit("pulsefleet needs Python 3.11 or later: try make PYTHON=python3.11")'
	$(PYTHON) -m venv .venv

.venv/.app: pyproject.toml constraints.txt | $(BIN)/python
	$(BIN)/pip install --quiet -c constraints.txt -e .
	@touch $@

.venv/.dev: pyproject.toml constraints.txt | $(BIN)/python
	$(BIN)/pip install --quiet -c constraints.txt -e '.[dev,train,evaluate]'
	@touch $@ .venv/.app
