PYTHON ?= python3
BIN := .venv/bin

.PHONY: demo test lint soak policy

demo: .venv/has-runtime
	$(BIN)/controller run --plant sim

test: .venv/has-test
	$(BIN)/pytest --numprocesses auto --maxprocesses 4

lint: .venv/has-test .venv/has-lint
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

soak: .venv/has-test
	$(BIN)/python -m tests.soak

policy: .venv/has-train
	$(BIN)/trainer train --seed 0 --out controller/bench_policy.onnx

$(BIN)/pip:
	$(PYTHON) -m venv .venv

.venv/has-runtime: pyproject.toml | $(BIN)/pip
	$(BIN)/pip install --quiet --editable .
	touch $@

.venv/has-%: pyproject.toml | $(BIN)/pip
	$(BIN)/pip install --quiet --editable '.[$*]'
	touch $@
