PYTHON ?= python3
VENV ?= .venv
BIN := $(VENV)/bin
# Two test processes already fill two cores.
PYTEST := OPENBLAS_NUM_THREADS=1 $(BIN)/pytest -q -n 2 --dist worksteal
# Compiling every module installed takes a minute, so Python keeps those that it imports instead.
INSTALL := $(BIN)/python -m pip install --quiet --no-compile --editable
unexport PYTHONDONTWRITEBYTECODE

.PHONY: demo test lint test-quick test-slow docs notebooks regression calibration
.PHONY: bench bench-full test-oldest test-install

demo: $(VENV)/.core
	$(BIN)/python -m chancecvx

test: $(VENV)/.test
	$(MAKE) --no-print-directory -j2 lint test-quick

lint: $(VENV)/.test
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy

test-quick: $(VENV)/.test
	$(PYTEST) -m "not slow"

test-slow: notebooks
	$(PYTEST) -m slow

docs: $(VENV)/.docs
	rm -rf build/html docs/generated
	$(BIN)/sphinx-build --quiet --fail-on-warning --conf-dir docs/site . build/html
	@echo "Open build/html/index.html"

notebooks: $(VENV)/.dev
	$(BIN)/python notebooks/execute.py

regression: $(VENV)/.dev
	$(BIN)/python -m benchmarks.regression

calibration: $(VENV)/.core
	OPENBLAS_NUM_THREADS=1 $(BIN)/python tests/calibration.py 1500 100000
	OPENBLAS_NUM_THREADS=1 $(BIN)/python tests/coefficient_calibration.py 900 100000
	OPENBLAS_NUM_THREADS=1 PYTHONPATH=tests $(BIN)/python -m differential 5008 2000000
	OPENBLAS_NUM_THREADS=1 $(BIN)/python tests/finite_models.py 300 200000
	OPENBLAS_NUM_THREADS=1 $(BIN)/python tests/sample_calibration.py 1050 100000
	OPENBLAS_NUM_THREADS=1 $(BIN)/python tests/ambiguous_models.py 500 100000

bench: $(VENV)/.bench
	$(BIN)/python -m benchmarks.speed

bench-full: $(VENV)/.bench
	$(BIN)/python -m benchmarks.speed --full --plot docs/performance.png

test-oldest:
	$(PYTHON) -m venv .venv-oldest
	sed -n '/^dependencies/,/^]/s/ *"\(.*\)>=\(.*\)",/\1==\2/p' pyproject.toml > .venv-oldest/pins
	.venv-oldest/bin/python -m pip install --quiet --constraint .venv-oldest/pins --editable ".[dev]"
	OPENBLAS_NUM_THREADS=1 .venv-oldest/bin/pytest -q -n 2

test-install:
	rm -rf .venv-install
	$(PYTHON) -m venv .venv-install
	mkdir .venv-install/empty
	.venv-install/bin/python -m pip wheel --quiet --no-deps --wheel-dir .venv-install .
	cd .venv-install/empty && for source in ../*.whl "git+file://$(CURDIR)"; do \
		../bin/python -m pip install --quiet "$$source" && ../bin/chancecvx && \
		../bin/python -m pip uninstall --quiet --yes chancecvx || exit 1; \
	done

$(BIN)/python:
	$(PYTHON) -m venv $(VENV)

$(VENV)/.core: pyproject.toml | $(BIN)/python
	$(INSTALL) .
	touch $@

$(VENV)/.test $(VENV)/.dev $(VENV)/.docs $(VENV)/.bench: $(VENV)/.%: pyproject.toml | $(BIN)/python
	$(INSTALL) ".[$*]"
	touch $@
