# Needs Python 3.11 to 3.14 and make. Everything is installed into .venv.
PYTHON ?= python3
BIN := .venv/bin

.PHONY: demo test differential differential-faults finesse-suite arm lint docs lowest benchmarks library

demo: .venv/has-romhom
	$(BIN)/python examples/demo.py

# The tests start hundreds of processes, which should not each compile the sources.
# The slow files come first by name, and must stay there or they end the run on one core.
test: .venv/has-test
	$(BIN)/python -m compileall -q romhom pipeline
	PATH="$(CURDIR)/$(BIN):$$PATH" OMP_NUM_THREADS=1 pytest -n 2 --dist loadfile --no-loadscope-reorder

# Finesse never frees a model that it has run, so each 100 sequences get a process of their own.
differential: .venv/has-test
	seq 0 2 38 | OMP_NUM_THREADS=1 xargs -P 2 -I {} env FIRST_SHARD={} SEQUENCES=100 \
		$(BIN)/pytest -q tests/romhom/finesse/differential/test_sequences.py

differential-faults: .venv/has-test
	PUT_FAULTS_BACK=1 OMP_NUM_THREADS=1 \
		$(BIN)/pytest -n 2 tests/romhom/finesse/differential/test_faults.py

# The tests of the installed Finesse's own release. pip would compile it only to download it.
finesse-suite: .venv/has-finesse-suite
	rm -rf build/finesse-suite
	mkdir -p build/finesse-suite
	$(BIN)/unearth --no-binary --download build/finesse-suite \
		"$$($(BIN)/python -m pip freeze | grep '^finesse==')" >/dev/null
	cd build/finesse-suite && tar -xzf *.tar.gz && cd finesse-*/ && \
		PATH="$(CURDIR)/$(BIN):$$PATH" OMP_NUM_THREADS=1 MPLBACKEND=agg \
		PYTHONPATH="$(CURDIR)/tests/finesse_suite" \
		"$(CURDIR)/$(BIN)/pytest" -q -p through_romhom -n 2 --dist loadfile \
		-o addopts=--import-mode=importlib tests/validation tests/knm tests/functional

# The quadrature and the block solver on an emulated aarch64, in NumPy and compiled. Needs Debian.
arm: build/arm/python
	OMP_NUM_THREADS=1 OPENBLAS_NUM_THREADS=1 NUMBA_CACHE_DIR="$(CURDIR)/build/arm/cache" \
		DASK_ROMHOM__WORKER_TIMEOUT=2h DASK_ROMHOM__TASK_TIMEOUT=2h \
		DASK_DISTRIBUTED__COMM__TIMEOUTS__CONNECT=10min \
		build/arm/python -m pytest -v -p tests.arm.emulated --timeout=0 \
		tests/romhom/blocks tests/romhom/quadrature

build/arm/python: tests/arm/prepare pyproject.toml | .venv/has-test
	tests/arm/prepare build/arm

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
