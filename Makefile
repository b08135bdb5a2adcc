# Each target makes or completes .venv first, so Python 3.11 or later is all that is needed.

PYTHON ?= python3
VENV ?= .venv
CONDA ?= micromamba
BIN = $(VENV)/bin
INSTALL = $(BIN)/python -m pip install --quiet --disable-pip-version-check $(PINS)
PLUGINS = $(wildcard plugins/*)
# The release of PyTorch that the benchmarks were measured with.
TORCH ?= torch==2.13.0
MIXES ?= 1000
DRJIT_LIBLLVM_PATH ?= $(firstword $(wildcard /usr/lib/*/libLLVM-19.so))

.PHONY: demo docs test laws test-long test-newest test-oldest test-peers test-tracing bench pictures gallery clean

demo: $(VENV)/has-base
	@mkdir -p build
	$(BIN)/chanfw run examples/tgn_b.toml -o build/demo.csv --plot build/demo.png
	@echo "Wrote build/demo.csv and build/demo.png"

test: $(VENV)/has-tests
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports
	OPENBLAS_NUM_THREADS=1 $(BIN)/pytest -q -n 2 --dist worksteal

# These two take a Python from conda-forge. NEWEST=python=3.14 chooses another than the newest.
# A new Python may have no wheel of h5py yet, which is then built on conda-forge's HDF5.
NEWEST ?= python
FROM_CONDA = rm -rf build/$@ && $(CONDA) create --yes --quiet --override-channels -c conda-forge -p ./build/$@/python
IN_BUILD = VENV=build/$@/venv PYTHON=build/$@/python/bin/python

test-newest:
	$(FROM_CONDA) $(NEWEST) hdf5
	HDF5_DIR=$(CURDIR)/build/$@/python $(MAKE) test test-long $(IN_BUILD)

# The least version that pyproject.toml allows of Python, NumPy, SciPy and llvmlite.
test-oldest:
	$(FROM_CONDA) python=$(shell sed -n 's/^requires-python = ">=\(.*\)"/\1/p' pyproject.toml)
	grep -oE '(numpy|scipy|llvmlite)>=[0-9.]+' pyproject.toml | sed 's/>=/==/' > build/$@/pins.txt
	$(MAKE) build/$@/venv/has-tests $(IN_BUILD) PINS="-c build/$@/pins.txt"
	OPENBLAS_NUM_THREADS=1 build/$@/venv/bin/pytest -q -n 2 -m "not peers and not tracing"

docs: $(VENV)/has-docs
	rm -rf build/docs
	$(BIN)/python docs/manual.py build/docs

laws: $(VENV)/has-tests
	CHANFW_MIXES=$(MIXES) CHANFW_THREADS=1 $(BIN)/pytest -q -n auto tests/laws

test-long: $(VENV)/has-tests
	OPENBLAS_NUM_THREADS=1 $(BIN)/pytest -q -n 2 --dist worksteal -m long

test-peers: $(VENV)/has-peers
	$(BIN)/pytest -q -m peers

# On a CPU, Sionna RT needs LLVM 19 or later: on Debian, the package libllvm19.
test-tracing: $(VENV)/has-tests
	$(INSTALL) "sionna-rt>=2.2,<3"
	DRJIT_LIBLLVM_PATH=$(DRJIT_LIBLLVM_PATH) $(BIN)/pytest -q -m tracing plugins/chanfw-tracers

bench: $(VENV)/has-peers
	$(BIN)/python tests/benchmarks/run.py $(GROUPS)

pictures: $(VENV)/has-tests
	$(BIN)/python docs/pictures.py

gallery: $(VENV)/has-base
	$(BIN)/python examples/gallery/draw.py build/gallery

clean:
	rm -rf .venv build

$(VENV)/has-base: pyproject.toml
	test -x $(BIN)/python || $(PYTHON) -m venv $(VENV)
	$(INSTALL) -e ".[fast,plot]"
	@touch $@

$(VENV)/has-tests: $(VENV)/has-base $(PLUGINS:%=%/pyproject.toml)
	$(INSTALL) -e ".[data,dask,test]" $(PLUGINS:%=-e %)
	@touch $@

$(VENV)/has-docs: $(VENV)/has-base $(PLUGINS:%=%/pyproject.toml)
	$(INSTALL) -e ".[docs]" $(PLUGINS:%=-e %)
	@touch $@

$(VENV)/has-peers: $(VENV)/has-tests
	$(INSTALL) $(TORCH) quadriga-lib csiread -e ".[sionna,commpy,hermespy]"
	@touch $@
