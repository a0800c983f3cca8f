# `make demo` and `make test` set up whatever is missing first. See docs/development.md.
PYTHON ?= python3
BIN := .venv/bin
BUILD := build/main
APT := g++ cmake ninja-build ccache python3-venv python3-dev libinsighttoolkit5-dev libhwy-dev libgtest-dev mricron-data
SUDO := $(if $(filter 0,$(shell id -u)),,sudo)
CXX_FILES = $(shell find include src test wrapping examples -name '*.h' -o -name '*.hxx' -o -name '*.cxx')
# The workers fill the cores already. BLAS's idle threads would spin in each of them, and in each command that they start.
PYTEST := OPENBLAS_NUM_THREADS=1 $(BIN)/pytest -n auto --dist worksteal
export CMAKE_BUILD_PARALLEL_LEVEL ?= $(shell nproc)

define apt-install
@missing=$$(for p in $(1); do dpkg-query -W -f='$${Status}' $$p 2>/dev/null | grep -q 'ok installed' || echo $$p; done); \
if [ -n "$$missing" ]; then $(SUDO) apt-get update && \
  $(SUDO) env DEBIAN_FRONTEND=noninteractive apt-get install -y --no-install-recommends $$missing; fi
endef

.PHONY: demo test quick ctest wheel stubs downstream sanitize lint format build system clean

demo: build
	$(BIN)/brainwarp register mni152 /usr/share/mricron/templates/ch2.nii.gz -o demo

test: build .venv/.test
	$(call apt-install,chromium)
	$(MAKE) --no-print-directory --jobs --assume-old=build ctest downstream
	$(PYTEST)

quick: build .venv/.test
	$(call apt-install,chromium)
	$(PYTEST) -m 'not slow'

ctest: build
	cmake --build $(BUILD) --target BrainWarpTests
	ctest --test-dir $(BUILD) --output-on-failure

# A separate project, against the installed module.
downstream: build
	cmake --install $(BUILD) --component Development --prefix build/prefix >/dev/null
	cmake -S test/downstream -B build/downstream -G Ninja -DCMAKE_PREFIX_PATH=$(CURDIR)/build/prefix --log-level=WARNING
	cmake --build build/downstream
	build/downstream/register

sanitize: system
	cmake -S . -B build/sanitize -G Ninja -DBrainWarp_BUILD_TESTS=ON -DBrainWarp_SANITIZE=ON -DCMAKE_BUILD_TYPE=None \
	  -DCMAKE_CXX_FLAGS=-O1 --log-level=WARNING
	cmake --build build/sanitize
	ctest --test-dir build/sanitize --output-on-failure

lint: build .venv/.lint
	$(call apt-install,clang-tidy)
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports --no-cache
	$(BIN)/clang-format --dry-run --Werror $(CXX_FILES)
	printf '%s\n' $(filter %.cxx,$(CXX_FILES)) | xargs -P $(CMAKE_BUILD_PARALLEL_LEVEL) -n 1 clang-tidy --quiet -p $(BUILD) \
	  --extra-arg=-include$(CURDIR)/.ci/clang-tidy-prelude.h

format: .venv/.lint
	$(BIN)/ruff format .
	$(BIN)/ruff check --fix .
	$(BIN)/clang-format -i $(CXX_FILES)

# The sdist, and a wheel that carries its libraries. The wheel is tried in an environment of its own.
wheel: .venv/.build .venv/.wheel
	rm -rf dist build/raw build/trial
	$(BIN)/python -m build --no-isolation --sdist
	$(BIN)/python -m build --no-isolation --wheel --outdir build/raw -Cbuild-dir=build/wheel
	PATH="$(CURDIR)/$(BIN):$$PATH" auditwheel repair --strip --wheel-dir dist build/raw/*.whl
	$(PYTHON) -m venv build/trial
	build/trial/bin/pip install --quiet --prefer-binary dist/*.whl
	build/trial/bin/python test/wheel.py

stubs: build .venv/.lint
	$(BIN)/pybind11-stubgen brainwarp._core --output-dir python --ignore-all-errors --numpy-array-remove-parameters
	sed -i -e '1i # Written by `make stubs`, from the bindings.\n# mypy: ignore-errors' -e 's/^\(ITK_VERSION: str\).*/\1/' \
	  python/brainwarp/_core.pyi
	$(BIN)/ruff check --quiet --fix-only python/brainwarp/_core.pyi
	$(BIN)/ruff format --quiet python/brainwarp/_core.pyi

# It installs each time, because an editable install lists the Python files and would miss new or moved ones.
# The bytecode spares each command a compilation where Python is set not to write it.
build: .venv/.build
	@echo "Building. The first time takes about ten minutes on two cores."
	$(BIN)/pip install --quiet --no-build-isolation --editable . -Cbuild-dir=$(BUILD) -Cbuild.targets=_core \
	  -Ccmake.define.BrainWarp_BUILD_TESTS=ON -Ccmake.define.CMAKE_EXPORT_COMPILE_COMMANDS=ON
	$(BIN)/python -m compileall -q python

system:
	$(call apt-install,$(APT))

$(BIN)/pip: | system
	$(PYTHON) -m venv .venv

# One stamp for each dependency group of pyproject.toml.
.venv/.%: pyproject.toml | $(BIN)/pip
	$(BIN)/pip install --quiet 'pip>=25.1'
	$(BIN)/pip install --quiet --prefer-binary --group $*
	touch $@

clean:
	rm -rf build demo dist
