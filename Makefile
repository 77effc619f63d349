# Needs Python 3.11 to 3.13 and make. Everything is installed into .venv.
PYTHON ?= python3
BIN := .venv/bin

.PHONY: demo test differential lint docs lowest benchmarks library

demo: .venv/has-romhom
	$(BIN)/python examples/demo.py

test: .venv/has-test
	PATH="$(CURDIR)/$(BIN):$$PATH" OMP_NUM_THREADS=1 pytest -n 2 --dist loadfile

differential: .venv/has-test
	SEQUENCES=$(or $(SEQUENCES),2000) OMP_NUM_THREADS=1 \
		$(BIN)/pytest -n 2 tests/romhom/finesse/differential/test_sequences.py

lint: .venv/has-test
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/lint-imports --no-cache
	$(BIN)/mypy --strict romhom pipeline

lowest: .venv/has-test
	PATH="$(CURDIR)/$(BIN):$$PATH" .ci/lowest

docs: .venv/has-docs
	OMP_NUM_THREADS=1 PATH="$(CURDIR)/$(BIN):$$PATH" \
		sphinx-build --quiet --fail-on-warning --fresh-env --conf-dir docs/site . build/site
	@echo "Open build/site/index.html"

benchmarks: .venv/has-bench
	$(BIN)/python -m benchmarks

library: .venv/has-romhom
	$(BIN)/python -m pipeline.library $(FAMILIES)

.venv/pyvenv.cfg:
	$(PYTHON) -m venv .venv

.venv/has-romhom: pyproject.toml | .venv/pyvenv.cfg
	$(BIN)/python -m pip install --quiet --editable .
	touch $@

.venv/has-%: pyproject.toml | .venv/pyvenv.cfg
	$(BIN)/python -m pip install --quiet --editable '.[$*]'
	touch $@
