PYTHON ?= python3
BIN := .venv/bin
C_FILES = $(shell find firmware rigs/firmware -name '*.[ch]' -o -name '*.ino')

.PHONY: demo quick test check check-js check-c format

demo: .venv/.installed
	@$(BIN)/solebase demo $(ARGS)

quick: .venv/.installed-dev
	$(BIN)/pytest --numprocesses=2 --dist=worksteal --quiet -m "not slow" $(ARGS)

test: .venv/.installed-dev $(if $(shell command -v npm),node_modules/.installed)
	$(BIN)/pytest --numprocesses=3 --dist=worksteal $(ARGS)

check: .venv/.installed-dev check-js check-c
	$(BIN)/ruff check
	$(BIN)/ruff format --check
	$(BIN)/mypy
	$(BIN)/lint-imports

check-js: node_modules/.installed
	node_modules/.bin/biome ci --error-on-warnings
	node_modules/.bin/tsc

check-c:
	@for tool in clang-format cppcheck; do command -v $$tool >/dev/null || { echo "Checking the C needs $$tool: apt-get install $$tool" >&2; exit 1; }; done
	clang-format --dry-run --Werror $(C_FILES)
	cppcheck --quiet --error-exitcode=1 --std=c99 --enable=warning,style,performance,portability firmware/src

format: .venv/.installed-dev node_modules/.installed
	$(BIN)/ruff format
	node_modules/.bin/biome check --write
	clang-format -i $(C_FILES)

# package.json pins every version, so there is no lock file.
node_modules/.installed: package.json
	@command -v npm >/dev/null || { echo "Checking the JavaScript needs Node.js and npm: apt-get install npm" >&2; exit 1; }
	@npm install --no-package-lock --ignore-scripts --no-audit --no-fund >&2
	@touch $@

$(BIN)/pip:
	@$(PYTHON) -c 'import sys; sys.exit(sys.version_info < (3, 11) and "Solebase needs Python 3.11 or later. Name one: make PYTHON=python3.11")'
	@echo "Making .venv. The first time, this takes a minute." >&2
	@$(PYTHON) -m venv .venv

.venv/.installed: pyproject.toml constraints.txt | $(BIN)/pip
	@$(BIN)/pip install --quiet --constraint constraints.txt --editable . >&2
	@touch $@

.venv/.installed-dev: pyproject.toml constraints.txt | $(BIN)/pip
	@$(BIN)/pip install --quiet --constraint constraints.txt --editable '.[dev]' >&2
	@touch $@ .venv/.installed
