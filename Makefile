# Each target does its own set-up. It needs Python 3.11 or later and a C compiler.
# ARGS goes to the target's program: make test ARGS="-k sketch".

PYTHON ?= python3
VENV ?= .venv
JOBS ?= auto
BIN := $(abspath $(VENV))/bin
PIP := "$(BIN)/python" -m pip install --quiet --disable-pip-version-check --no-compile
EDITABLE := TAILCORE_SKIP_CORE=1 $(PIP) --no-build-isolation --editable
SANITIZED := build/sanitize/lib

# Bytecode is written only for the modules that are used, which is far quicker than pip's way.
unexport PYTHONDONTWRITEBYTECODE

# Tests and kernels bring their own threads.
export OPENBLAS_NUM_THREADS ?= 1

.PHONY: build demo test lint docs fuzz bench sanitize sanitize-build test-packages test-aarch64 clean

build: $(VENV)/has-core
	@test -n "$(wildcard tailcore/_core/*.so)" || \
		echo "Compiling the core. The first time takes a few minutes."
	@"$(BIN)/python" setup.py --quiet build_ext --inplace

demo: build
	"$(BIN)/tailcore" examples/hurricanes.csv --method fixed-k --return-period 160 16 3.2 --rate 0.625

test: build $(VENV)/has-test
	"$(BIN)/python" -m pytest -q -n $(JOBS) --dist worksteal $(ARGS)

lint: $(VENV)/has-lint
	"$(BIN)/ruff" check .
	"$(BIN)/ruff" format --check .
	PATH="$(BIN):$$PATH" "$(BIN)/cython-lint" csrc  # it runs pycodestyle by name
	"$(BIN)/mypy"
	"$(BIN)/lint-imports" --no-cache

# The site, in build/site. A broken link fails it.
docs: $(VENV)/has-docs
	"$(BIN)/mkdocs" build --strict

# ARGS is the time limit in seconds.
fuzz: build $(VENV)/has-fuzz
	"$(BIN)/python" -m fuzz $(ARGS)

bench: build $(VENV)/has-test
	"$(BIN)/python" -m bench $(ARGS)

# Bounds checks, AddressSanitizer and UBSan, in a copy: the normal build is left alone.
sanitize-build: $(VENV)/has-core
	TAILCORE_SANITIZE=1 "$(BIN)/python" setup.py --quiet build \
		--build-base build/sanitize --build-lib $(SANITIZED)

sanitize: sanitize-build $(VENV)/has-test
	bash .ci/sanitize "$(BIN)/python" $(SANITIZED) -n $(JOBS) --dist worksteal $(ARGS)

test-packages: $(VENV)/has-core
	bash .ci/packages "$(BIN)/python"

test-aarch64: $(VENV)/has-core
	bash .ci/aarch64 "$(BIN)/python" $(ARGS)

clean:
	rm -rf build dist *.egg-info tailcore/_core/*.so $(VENV)/has-*

$(VENV)/pyvenv.cfg:
	@$(PYTHON) -c 'import sys; sys.version_info >= (3, 11) or \
		sys.exit("tailcore needs Python 3.11 or later: run make PYTHON=python3.11")'
	$(PYTHON) -m venv "$(VENV)" || { rm -f $@; exit 1; }

$(VENV)/has-core: pyproject.toml | $(VENV)/pyvenv.cfg
	$(PIP) "setuptools>=70.1" "Cython>=3.3" "numpy>=2.0"
	$(EDITABLE) .
	@touch $@

$(addprefix $(VENV)/has-,test lint fuzz docs): $(VENV)/has-%: $(VENV)/has-core
	$(EDITABLE) ".[$*]"
	@touch $@
