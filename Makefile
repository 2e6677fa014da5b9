PYTHON ?= python3
VENV ?= .venv
BIN := $(VENV)/bin
LOWEST := $(VENV)-lowest
# The editable install links each file, so it is redone when a folder's contents change.
FOLDERS := $(shell find app numeric registry spec symbolic -type d ! -name __pycache__)
EDITABLE := --quiet --config-settings editable_mode=strict
# The tests start hundreds of processes, and each would otherwise compile the source again.
unexport PYTHONDONTWRITEBYTECODE

.PHONY: run test test-quick test-lowest lint install install-dev generated findings benchmarks clean

run: install
	$(BIN)/estimata estimate multiphase --example
	$(BIN)/estimata verify --summary
	$(BIN)/estimata document --out out

test: install-dev
	$(BIN)/pytest -q -n 2 --dist loadfile

# For use between commits: it leaves out the tests that are marked slow.
test-quick: install-dev
	$(BIN)/pytest -q -n 2 --dist loadfile -m "not slow"

# The same tests, with exactly the lowest version of each dependency that pyproject.toml allows.
test-lowest:
	$(PYTHON) -m venv --clear $(LOWEST)
	sed -En 's/^( +|dask = \[)"([^"]*)>=([0-9.]*)".*/\2==\3/p' pyproject.toml > $(LOWEST)/pins.txt
	$(LOWEST)/bin/pip install --quiet -r $(LOWEST)/pins.txt ".[test]"
	$(LOWEST)/bin/pytest -q -n 2 --dist loadfile

lint: install-dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	MYPYPATH=$$(echo build/__editable__.estimata-*) $(BIN)/mypy --strict -p estimata
	$(BIN)/lint-imports --no-cache

# After an edit of the built-in spec, its models, or the code that assesses.
generated: install
	$(BIN)/python -m estimata.cli.release spec --fresh
	$(BIN)/python -m estimata.cli.release spec --proofs

findings: install
	$(BIN)/python -m estimata.cli.release spec --findings
	$(BIN)/python -m estimata.cli.release spec
	$(BIN)/python -m estimata.cli.release spec --proofs

# All that time something. The others count verdicts, and take up to hours.
COUNTING := $(addprefix benchmarks/bench_,fuzzing.py mutants.py repairs.py)
benchmarks: install-dev
	for script in $(filter-out $(COUNTING),$(wildcard benchmarks/bench_*.py)); do $(BIN)/python $$script || exit 1; done

install: $(VENV)/installed
install-dev: $(VENV)/installed-dev

$(BIN)/pip:
	$(PYTHON) -m venv $(VENV)

$(VENV)/installed: pyproject.toml $(FOLDERS) | $(BIN)/pip
	rm -rf build/__editable__.*
	$(BIN)/pip install $(EDITABLE) -e .
	touch $@

$(VENV)/installed-dev: pyproject.toml $(FOLDERS) | $(BIN)/pip
	rm -rf build/__editable__.*
	$(BIN)/pip install $(EDITABLE) -e ".[dev,dask]"
	touch $@ $(VENV)/installed

clean:
	rm -rf $(VENV) $(LOWEST) build out *.egg-info
