# Every target sets up what it needs in .venv. PYTHON must be 3.11 or newer.
PYTHON ?= python3
BIN := .venv/bin
PIP := $(BIN)/python -m pip install --quiet --disable-pip-version-check -c constraints.txt

.PHONY: demo test check bench docs kernels clean

demo: .venv/.demo ## Replay two hours of real Cascadia tremor into the daemon
	$(BIN)/tremor demo --record cascadia

test: .venv/.dev ## Run the kernels' tests as plain Python, which checks every index, and then all tests
	NUMBA_DISABLE_JIT=1 $(BIN)/python -m pytest -n 2 -q -W ignore::RuntimeWarning tests/test_indices.py tests/envelope tests/earth tests/arrays \
		-k '(test_kernels or the_kernels or numpy or test_rays) and not (plain_method and (1] or 2]))'
	$(BIN)/python -m compileall -q monitor  # both once, and not in each of the processes that the tests start
	$(BIN)/python -c 'from monitor.cli.compiling import compile_kernels; compile_kernels()'
	$(BIN)/python -m pytest -n 2 --dist loadfile

check: .venv/.dev node_modules/.installed ## Lint, type-check, and check that imports point down
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports
	npm run --silent check

bench: .venv/.dev ## Speed beside enveloc and ObsPy; benchmarks/ holds more
	$(BIN)/python -m benchmarks.speed

docs: .venv/.dev ## Write the settings and Python references from the code
	$(BIN)/python -m monitor.config.reference > docs/settings.md
	$(BIN)/python docs/write_reference.py

kernels: .venv/.dev ## List the kernels that a first run compiles ahead
	$(BIN)/python docs/write_kernels.py > monitor/cli/kernels.txt

clean:
	rm -rf .venv node_modules .mypy_cache .pytest_cache .ruff_cache .hypothesis .import_linter_cache dist

.venv/.base: pyproject.toml constraints.txt
	@$(PYTHON) -c 'import sys; sys.exit(sys.version_info < (3, 11) and "Python 3.11 or newer is needed: make PYTHON=python3.11")'
	@echo "Installing into .venv; the first time takes a minute or two." >&2
	$(PYTHON) -m venv .venv
	$(PIP) -e .
	touch $@

# The demo reads enveloc's records and runs none of its code.
.venv/.demo: .venv/.base
	$(PIP) --no-deps enveloc
	touch $@

.venv/.dev: .venv/.base
	$(PIP) -e '.[dev]'
	touch $@

node_modules/.installed: package.json
	npm install --silent --no-package-lock --no-audit --no-fund --ignore-scripts
	touch $@
