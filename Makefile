PYTHON ?= python3
OUT ?= demo-output
BIN := .venv/bin
KERNELS := $(wildcard rnaquant/_ext/*.pyx rnaquant/_ext/*.pxd rnaquant/_ext/*.pxi rnaquant/_ext/*.h)

.PHONY: demo test lint bench

demo: .venv/.built
	$(BIN)/rnaquant demo "$(OUT)"

test: .venv/.built .venv/.test
	$(BIN)/pytest -q

lint: .venv/.built .venv/.lint
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/cython-lint rnaquant/_ext/*.pyx rnaquant/_ext/*.pxd
	$(BIN)/mypy

bench: .venv/.built .venv/.test
	$(BIN)/pytest -q benchmarks

$(BIN)/pip:
	$(PYTHON) -m venv .venv

.venv/.built: pyproject.toml setup.py $(KERNELS) | $(BIN)/pip
	$(BIN)/pip install --quiet --editable .
	touch $@

# An extra's packages alone, so that the kernels are not compiled again.
.venv/.test .venv/.lint: .venv/.%: pyproject.toml | $(BIN)/pip
	$(BIN)/python -c 'import tomllib; print(*tomllib.load(open("pyproject.toml", "rb"))["project"]["optional-dependencies"]["$*"], sep="\n")' > $@.txt
	$(BIN)/pip install --quiet --requirement $@.txt
	touch $@
