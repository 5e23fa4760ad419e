PYTHON ?= python3
BIN := .venv/bin

.PHONY: run demo kernels test bounds lint lowest bench scoreboard image

run: .venv/run.stamp
	$(BIN)/anmf serve $(ARGS)

demo: .venv/run.stamp
	$(BIN)/anmf demo $(ARGS)

kernels: .venv/dev.stamp
	$(BIN)/python -c "from anmf.detection.runtime import compile_every_estimator as c; c()"

# Compiling first keeps the test processes from each doing it. Many tests wait on a server, so three
# processes fill two cores; by their number of tests, the slowest files would come last.
test: kernels
	OPENBLAS_NUM_THREADS=1 $(BIN)/pytest -n 3 --dist loadfile --no-loadscope-reorder $(ARGS)

# The kernels are compiled again, with every index checked.
bounds:
	NUMBA_BOUNDSCHECK=1 $(MAKE) test ARGS="$(or $(ARGS),tests/detection tests/chain tests/streaming)"

lint: .venv/dev.stamp
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports --no-logo

lowest: .venv/dev.stamp
	$(BIN)/python -m tests.lowest_versions $(ARGS)

image: .venv/dev.stamp
	$(BIN)/python -m tests.deploy.image

bench: .venv/dev.stamp
	$(BIN)/python -m benchmarks $(ARGS)

scoreboard: .venv/dev.stamp
	$(BIN)/python -m benchmarks.scoreboard $(ARGS)

$(BIN)/pip:
	@$(PYTHON) -c 'import sys; sys.exit(sys.version_info < (3, 11) and "anmf needs Python 3.11 or later: try make PYTHON=python3.12")'
	$(PYTHON) -m venv .venv

.venv/run.stamp: pyproject.toml | $(BIN)/pip
	$(BIN)/pip install --disable-pip-version-check --editable '.[all]'
	touch $@

.venv/dev.stamp: pyproject.toml | $(BIN)/pip
	$(BIN)/pip install --disable-pip-version-check --editable '.[dev]'
	touch $@ .venv/run.stamp
