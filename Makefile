# Each target makes or completes .venv first, so Python 3.11 or later is all that is needed.

PYTHON ?= python3
BIN = .venv/bin
INSTALL = $(BIN)/python -m pip install --quiet --disable-pip-version-check
PLUGINS = $(wildcard plugins/*)
# The release of PyTorch that the benchmarks were measured with.
TORCH ?= torch==2.13.0
MIXES ?= 1000
DRJIT_LIBLLVM_PATH ?= $(firstword $(wildcard /usr/lib/*/libLLVM-19.so))

.PHONY: demo docs test laws test-peers test-tracing bench gallery clean

demo: .venv/has-base
	@mkdir -p build
	$(BIN)/chanfw run examples/tgn_b.toml -o build/demo.csv --plot build/demo.png
	@echo "Wrote build/demo.csv and build/demo.png"

test: .venv/has-tests
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports
	OPENBLAS_NUM_THREADS=1 $(BIN)/pytest -q -n 2

docs: .venv/has-docs
	rm -rf build/docs
	$(BIN)/python docs/manual.py build/docs

laws: .venv/has-tests
	CHANFW_MIXES=$(MIXES) CHANFW_THREADS=1 $(BIN)/pytest -q -n auto tests/laws

test-peers: .venv/has-peers
	$(BIN)/pytest -q -m peers

# On a CPU, Sionna RT needs LLVM 19 or later: on Debian, the package libllvm19.
test-tracing: .venv/has-tests
	$(INSTALL) "sionna-rt>=2.2,<3"
	DRJIT_LIBLLVM_PATH=$(DRJIT_LIBLLVM_PATH) $(BIN)/pytest -q -m tracing plugins/chanfw-tracers

bench: .venv/has-peers
	$(BIN)/python tests/benchmarks/run.py $(GROUPS)

gallery: .venv/has-base
	$(BIN)/python examples/gallery/draw.py build/gallery

clean:
	rm -rf .venv build

.venv/has-base: pyproject.toml
	test -x $(BIN)/python || $(PYTHON) -m venv .venv
	$(INSTALL) -e ".[fast,plot]"
	@touch $@

.venv/has-tests: .venv/has-base $(PLUGINS:%=%/pyproject.toml)
	$(INSTALL) -e ".[data,dask,test]" $(PLUGINS:%=-e %)
	@touch $@

.venv/has-docs: .venv/has-base $(PLUGINS:%=%/pyproject.toml)
	$(INSTALL) -e ".[docs]" $(PLUGINS:%=-e %)
	@touch $@

.venv/has-peers: .venv/has-tests
	$(INSTALL) $(TORCH) quadriga-lib csiread -e ".[sionna,commpy,hermespy]"
	@touch $@
