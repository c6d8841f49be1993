PYTHON ?= python3
BIN := .venv/bin
RUNNABLE := .venv/runnable
INSTALLED := .venv/installed
LOWEST := build/lowest

.PHONY: install benchmark demo test test-slow test-lowest promise release-files lint

install: $(INSTALLED)

# uv is many times quicker, but does not read pip's settings, which may name the only index in reach.
WANTED = --quiet --constraint constraints.txt --editable
install_with = $(BIN)/uv pip install --python .venv $(WANTED) $(1) || $(BIN)/pip install $(WANTED) $(1)

$(RUNNABLE): pyproject.toml constraints.txt
	$(PYTHON) -m venv .venv
	$(BIN)/pip install --quiet uv
	$(call install_with,.)
	touch $@

# The tests start many processes, each of which would otherwise compile what it imports.
$(INSTALLED): $(RUNNABLE)
	$(call install_with,'.[dev]')
	$(BIN)/python -m compileall -qq -j 0 .venv/lib mortalitylab pipelines || true
	touch $@

demo: $(RUNNABLE)
	$(BIN)/mortalitylab run data/olmsted/study.toml

benchmark: install
	$(BIN)/python -m benchmarks

# Work stealing keeps a file's tests together, so that its fixtures are built once.
test: install
	$(BIN)/pytest -q -n 2 --dist worksteal

test-slow: install
	$(BIN)/pytest -q -m slow -n 2 --dist loadfile

# Each direct dependency at its lower bound, and the tools at their newest.
test-lowest:
	$(PYTHON) -m venv --clear $(LOWEST)
	$(LOWEST)/bin/pip install --quiet uv
	$(LOWEST)/bin/uv pip install --quiet --python $(LOWEST) --compile-bytecode \
		--resolution lowest-direct --editable '.[dask,databases,s3,sas]'
	$(LOWEST)/bin/pip install --quiet --upgrade hypothesis 'moto[server]' playwright pytest pytest-xdist setuptools
	$(LOWEST)/bin/pytest -q -m '' $(PYTEST_OPTIONS)

# Adds new public names to tests/promises, and removes none.
promise: install
	PYTHONPATH=tests $(BIN)/python -m promises.snapshots

release-files: install
	PYTHONPATH=tests $(BIN)/python -m promises.release

# mypy and import-linter read folders, so they get the package laid out as it is installed.
lint: install
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	rm -rf build/lint/mortalitylab
	mkdir -p build/lint
	cp -R mortalitylab build/lint/
	cp -R pipelines sql build/lint/mortalitylab/
	cd build/lint && ../../$(BIN)/mypy --config-file ../../pyproject.toml mortalitylab
	cd build/lint && ../../$(BIN)/lint-imports ../../pyproject.toml --no-cache
