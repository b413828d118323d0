export VENV ?= .venv
BIN := $(VENV)/bin
RUNTIME_PACKAGES := libngspice0 ngspice iverilog
TEST_PACKAGES := openocd qflow-tech-osu018 git browser

.PHONY: install install-dev demo lint kernels test test-readers bench clean

install:
	@scripts/install-packages $(RUNTIME_PACKAGES)
	@scripts/install-venv .

install-dev:
	@scripts/install-packages $(RUNTIME_PACKAGES) $(TEST_PACKAGES)
	@scripts/install-venv '.[dev]'

demo: install
	$(BIN)/dftbench evaluate examples/sensor/chip.toml --out build/demo

lint: install-dev
	$(BIN)/ruff check
	$(BIN)/ruff format --check
	$(BIN)/mypy
	$(BIN)/lint-imports

# Compiles the digital engines once, beside the linters, and not in every test process.
kernels: install-dev
	$(BIN)/dftbench atpg examples/sensor/core.v --liberty examples/sensor/cells.lib --out build/kernels >/dev/null

test: install-dev
	@$(MAKE) --no-print-directory --output-sync -j2 lint kernels
	$(BIN)/pytest -q -n auto --dist loadfile -m "not slow"

# The tests of every file reader, whose regular expressions are what differs most between Pythons.
test-readers: install-dev
	$(BIN)/pytest -q -n auto --dist loadfile -m "reader and not slow"

bench: install-dev
	$(BIN)/pytest -q -m slow
	for script in benchmarks/[a-z]*.py; do $(BIN)/python $$script || exit; done

clean:
	rm -rf build .venv .venv-system
