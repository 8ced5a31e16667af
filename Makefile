PYTHON ?= python3
BIN := .venv/bin
INSTALLED := .venv/installed

.PHONY: demo test lint bench

demo: $(INSTALLED)
	$(BIN)/empc build examples/lane_keeping.toml -o build/lane_keeping
	$(BIN)/empc bitstream build/lane_keeping --board ulx3s-85f
	$(BIN)/empc verify build/lane_keeping

test: lint
	$(BIN)/pytest -q -n auto

bench: $(INSTALLED)
	$(BIN)/pip install --quiet --constraint constraints.txt --editable '.[bench]'
	$(BIN)/python -m benchmarks

lint: $(INSTALLED)
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy src/empc
	$(BIN)/lint-imports

$(INSTALLED): pyproject.toml constraints.txt scripts/system-packages
	scripts/system-packages
	$(PYTHON) -m venv .venv
	$(BIN)/pip install --quiet --constraint constraints.txt --editable '.[dev]'
	touch $@
