PYTHON ?= python3
BIN := .venv/bin

.PHONY: run quick test lint bench clean

run: .venv/has-gateway
	@exec $(BIN)/dmc-gateway run config.toml $(ARGS)

# Control and supervision, and what is quick beside them. Left out are a search, a fuzzer and real waits.
QUICK := tests/control tests/runtime tests/config tests/tags tests/released tests/test_docs.py tests/test_layout.py
SLOW := tests/control/test_tuning.py tests/config/test_malformed.py tests/runtime/test_closing.py

quick: .venv/has-test
	$(BIN)/pytest -q -n 2 --dist worksteal $(QUICK) $(SLOW:%=--ignore=%) $(ARGS)

test: .venv/has-test
	$(BIN)/pytest -q -n 5 --dist worksteal $(ARGS)

lint: .venv/has-lint
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

bench: .venv/has-test .venv/has-peers
	$(BIN)/python -m benchmarks $(ARGS)

clean:
	rm -rf .venv

$(BIN)/pip:
	@$(PYTHON) -c 'import sys; sys.exit(sys.version_info < (3, 11) and "Python 3.11 or later is needed: make PYTHON=python3.11")'
	$(PYTHON) -m venv .venv

.venv/has-gateway: pyproject.toml | $(BIN)/pip
	$(BIN)/pip install --quiet --disable-pip-version-check --editable .
	@touch $@

.venv/has-%: pyproject.toml | $(BIN)/pip
	$(BIN)/pip install --quiet --disable-pip-version-check --editable '.[$*]'
	@touch $@ .venv/has-gateway
