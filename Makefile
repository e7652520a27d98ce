PYTHON ?= python3
BIN := .venv/bin
TORCH ?= .torch
TORCH_TESTS := tests/training/with_torch
BIOME := requirements/node_modules/.bin/biome
NPM := npm --prefix requirements --silent --ignore-scripts --no-audit --omit-lockfile-registry-resolved
LOCK := uv pip compile --quiet --universal --python-version 3.11 --generate-hashes --no-header --no-annotate

IMAGERY ?= ../shared/imagery
TRAIN ?= $(IMAGERY)/train runs/voted --places detector/training/places.csv \
	--start-from detector/training/network/roofnet.pt --out runs/next
SBOM ?= dist/rooftrace.cdx.json

export AWS_EC2_METADATA_DISABLED := true
export ORT_DISABLE_TELEMETRY := 1

.PHONY: demo test test-quick test-training lint services bench soak train lock sbom

demo: .venv/demo.installed
	$(BIN)/rooftrace demo

# More processes than cores, since many tests mostly wait for a broker.
test: .venv/dev.installed
	$(BIN)/pytest --numprocesses 3 --dist loadfile --ignore $(TORCH_TESTS) $(PYTEST_ARGS)

test-quick: .venv/dev.installed
	$(BIN)/pytest --numprocesses 2 --dist loadfile --ignore $(TORCH_TESTS) --quick $(PYTEST_ARGS)

test-training: $(TORCH)/installed
	$(TORCH)/bin/python -m pytest -p tests.quick --confcutdir tests/training $(TORCH_TESTS) $(PYTEST_ARGS)

lint: .venv/dev.installed $(BIOME)
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports
	$(BIOME) check --error-on-warnings

services: .venv/dev.installed
	$(BIN)/python -m testbed

bench: .venv/dev.installed
	$(BIN)/python -m benchmarks $(BENCH)

soak: .venv/dev.installed
	$(BIN)/python -m tests.soak $(SOAK)

# The variables keep malloc from giving back, after each step, the pages that the next one needs.
train: $(TORCH)/installed $(if $(filter runs/voted,$(TRAIN)),runs/voted/index.csv)
	MALLOC_TRIM_THRESHOLD_=4000000000 MALLOC_MMAP_THRESHOLD_=1000000000 $(TORCH)/bin/python -m detector.training $(TRAIN) $(TRAIN_ARGS)

runs/voted/index.csv: | $(TORCH)/installed
	$(TORCH)/bin/python -m detector.training.voting --pixel-m 0.6 --out $(@D) \
		$(IMAGERY)/repeat/claremont-*.tif $(IMAGERY)/repeat/long_beach-*.tif

sbom: .venv/sbom/installed
	mkdir -p $(dir $(SBOM))
	.venv/sbom/bin/cyclonedx-py requirements requirements/runtime.txt --pyproject pyproject.toml --output-reproducible -o $(SBOM)

lock:
	$(LOCK) pyproject.toml --extra clouds --extra msk -o requirements/runtime.txt
	$(LOCK) pyproject.toml --extra demo --extra catalog -c requirements/runtime.txt -o requirements/demo.txt
	$(LOCK) pyproject.toml --extra catalog --extra clouds --extra demo --extra msk --group dev -c requirements/demo.txt -o requirements/dev.txt
	$(LOCK) pyproject.toml --group training -c requirements/dev.txt -o requirements/training.txt
	echo cyclonedx-bom | $(LOCK) - -o requirements/sbom.txt
	$(NPM) install --package-lock-only

$(BIOME): requirements/package-lock.json
	@command -v npm >/dev/null || { echo "Linting the map's JavaScript needs Node.js and npm"; exit 1; }
	$(NPM) ci
	touch $@

# conda-forge's torch is a quarter of the size of PyPI's, which brings CUDA.
$(TORCH)/bin/python:
	@command -v micromamba >/dev/null || { echo "Installing torch needs micromamba"; exit 1; }
	micromamba create --quiet --yes --prefix $(abspath $(TORCH)) --channel conda-forge python=3.11 pytorch-cpu=2.13 pip

$(TORCH)/installed: requirements/training.txt | $(TORCH)/bin/python
	$(TORCH)/bin/python -m pip install --quiet --no-compile --require-hashes -r $<
	$(TORCH)/bin/python -m pip install --quiet --no-deps --editable .
	touch $@

$(BIN)/python:
	@$(PYTHON) -c 'import sys; sys.exit(sys.version_info < (3, 11) and "Rooftrace needs Python 3.11 or later: set PYTHON=")'
	$(PYTHON) -m venv .venv

# It has an environment of its own, since its dependencies change how jsonschema behaves in the tests.
.venv/sbom/installed: requirements/sbom.txt | $(BIN)/python
	$(PYTHON) -m venv $(@D)
	$(@D)/bin/pip install --quiet --require-hashes -r $<
	touch $@

.venv/%.installed: requirements/%.txt | $(BIN)/python
	$(BIN)/pip install --quiet --require-hashes -r $<
	$(BIN)/pip install --quiet --no-deps --editable .
	touch $@
