# Each target creates the virtual environment, and installs what it needs, on first use.
PYTHON ?= python3
VENV ?= .venv
BIN = $(VENV)/bin

# Idle threads sleep, since test processes share the cores.
SHARING = OMP_WAIT_POLICY=passive OPENBLAS_THREAD_TIMEOUT=4

.PHONY: demo install-checks test test-fast test-bounds test-lowest lint docs notebooks bench replicate
.PRECIOUS: $(VENV)/.with-%

demo: $(VENV)/.installed
	$(BIN)/python -m smoothband

test: $(VENV)/.with-test
	$(SHARING) $(BIN)/python -m pytest -q -n 2 --dist worksteal

# What breaks first when the statistics do, in about a minute once the loops are compiled.
FAST = core/test_estimate.py model/test_run.py core/test_cutoffs.py results select api/test_hard_data.py \
	engine/test_engine.py test_boundary.py views/test_accessor.py r_named/test_reference.py \
	r_named/test_lpdensity.py model/test_defaults.py model/terms/test_controls.py
test-fast: $(VENV)/.with-test
	$(SHARING) $(BIN)/python -m pytest -q -n 2 --dist worksteal -m "not simulation" $(FAST:%=tests/%)

# The tests of the engine and of hard input, with every array access checked. One process, since a
# second would compile everything again.
BOUNDS = engine/test_engine.py engine/test_plane.py engine/test_sorting.py input api/test_hard_data.py \
	core/test_cutoffs.py $(addprefix r_named/test_, reference.py lprobust.py lpdensity.py lpcde.py \
	npqreg.py)
test-bounds: $(VENV)/.with-test
	NUMBA_BOUNDSCHECK=1 NUMBA_CACHE_DIR=build/numba-bounds $(SHARING) $(BIN)/python -m pytest -q \
		-m "not simulation" $(BOUNDS:%=tests/%)

# The tests on the oldest versions that pyproject.toml allows, in an environment of their own.
# That pandas cannot read the time zones of a later dateutil.
test-lowest:
	$(PYTHON) -m venv build/lowest
	grep -oE '"[A-Za-z0-9_-]+(\[[a-z,]+\])?>=[0-9.]+"' pyproject.toml | grep -v hatchling \
		| sed -E 's/"//g; s/\[.*\]//; s/>=/==/' > build/lowest/constraints.txt
	echo "python-dateutil<3" >> build/lowest/constraints.txt
	build/lowest/bin/python -m pip install -q -c build/lowest/constraints.txt -e ".[test]"
	NUMBA_CACHE_DIR=build/lowest/numba $(SHARING) build/lowest/bin/python -m pytest -q -n 2 \
		--dist worksteal

lint: $(VENV)/.with-test $(VENV)/.with-lint
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports --no-cache

docs: $(VENV)/.with-docs
	$(BIN)/sphinx-build -q -W --keep-going docs build/docs

notebooks: $(VENV)/.with-docs
	for notebook in notebooks/*.ipynb; do \
		echo $$notebook; PATH="$(abspath $(BIN)):$$PATH" $(SHARING) jupyter execute $$notebook || exit 1; \
	done

bench: $(VENV)/.with-bench
	$(BIN)/python -m benchmarks $(ONLY)

replicate: $(VENV)/.with-bench
	$(BIN)/python -m replication $(ONLY)

$(BIN)/python:
	$(PYTHON) -m venv $(VENV)

$(VENV)/.installed: pyproject.toml | $(BIN)/python
	$(BIN)/python -m pip install -q -e .
	touch $@

# One resolution for all checks. Most installed modules are never imported, so none is compiled.
install-checks: | $(BIN)/python
	$(BIN)/python -m pip install -q --no-compile -e ".[test,lint,docs]"
	touch $(addprefix $(VENV)/.with-, test lint docs)

$(VENV)/.with-%: pyproject.toml | $(BIN)/python
	$(BIN)/python -m pip install -q -e ".[$*]"
	touch $@
