# Each target sets up its own environment under .venv/, and writes under out/.

PYTHON ?= python3
SOURCES := pyproject.toml setup.py $(wildcard tl1cli/core/kernels/*.[ch])
CODE := $(shell find tl1cli -name "*.py")
TL1 := .venv/run/bin/tl1

.PHONY: demo test test-lowest test-newest test-clang test-arm lint smoke dist bench paper pictures fit clean
.DELETE_ON_ERROR:

demo: .venv/run/installed  ## Add noise (photon noise to the micrograph), remove it, and score it
	$(TL1) add-noise sample_images -o out/demo/noisy --sigma 0.1
	$(TL1) add-noise sample_images/cell.png -o out/demo/noisy/cell.png --photons 20
	$(TL1) denoise out/demo/noisy -o out/demo/denoised --reference sample_images
	$(TL1) score out/demo/denoised --reference sample_images

# Each core has a test process, so the BLAS's own threads would only spin.
test: .venv/test/installed  ## The tests; those that need outside images read TL1_TEST_DATA
	OPENBLAS_NUM_THREADS=1 .venv/test/bin/pytest --numprocesses auto --dist worksteal

test-lowest: .venv/lowest/installed  ## The tests, or TESTS=folder, at the lowest declared versions
	OPENBLAS_NUM_THREADS=1 .venv/lowest/bin/pytest $(or $(TESTS),--numprocesses auto)

NEWEST := $(CURDIR)/.venv/newest

# The libraries are brought up to date on every run, since that is what a new user gets.
test-newest: .venv/newest/created  ## The tests, or TESTS=folder, on the newest Python and libraries
	HDF5_DIR=$(NEWEST) $(NEWEST)/bin/python -m pip install --quiet --root-user-action ignore \
		--upgrade --upgrade-strategy eager --editable ".[test]"
	OPENBLAS_NUM_THREADS=1 $(NEWEST)/bin/pytest --numprocesses auto --dist worksteal $(TESTS)

# The tests that hold the kernels to their NumPy twins.
KERNEL_MODULES := blobs blur halving native_iterate penalties_joint quantisation solver_weights \
	stencil_iterate
KERNEL_TESTS := $(KERNEL_MODULES:%=tests/core/test_%.py) tests/core/patch \
	tests/noise/test_cell_statistics.py::test_cells_match_scipys_statistics tests/tuning/test_texture.py

# $(call need,COMMAND,PACKAGES)
need = @command -v $(1) >/dev/null || \
	{ echo "$(1) is missing. On Debian: apt install $(2)"; exit 1; }

# A failed build is no error to setup.py, and the kernels' tests would only skip.
IS_NATIVE := -c "from tl1cli.core import kernels; assert kernels.available()"

# $(call build_copy,VARIABLES) builds a copy of the project in out/$@, with another compiler.
define build_copy
	rm -rf out/$@ && mkdir -p out/$@
	cp -r tl1cli tests setup.py pyproject.toml README.md LICENSE out/$@
	rm -f out/$@/tl1cli/core/kernels/*.so
	cd out/$@ && $(1) $(CURDIR)/.venv/tools/bin/python setup.py --quiet build_ext --inplace
endef

test-clang: .venv/tools/installed .venv/test/installed  ## The kernels' tests, built with Clang
	$(call need,clang,clang)
	$(call build_copy,CC=clang LDSHARED="clang -shared")
	cd out/$@ && $(CURDIR)/.venv/test/bin/python $(IS_NATIVE)
	cd out/$@ && OPENBLAS_NUM_THREADS=1 $(CURDIR)/.venv/test/bin/pytest --quiet $(KERNEL_TESTS)

ARM := $(CURDIR)/.venv/arm
ARM_CC := aarch64-linux-gnu-gcc
ARM_HEADERS := -I$(ARM)/root/usr/include/python -idirafter $(ARM)/root/usr/include

# ARM has one instruction set, and emulation is slow, so the cases for the others are left out.
test-arm: .venv/tools/installed .venv/arm/installed  ## The same for aarch64, under qemu-user
	$(call need,$(ARM_CC),gcc-aarch64-linux-gnu libc6-dev-arm64-cross)
	$(call build_copy,CC="$(ARM_CC) $(ARM_HEADERS)" LDSHARED="$(ARM_CC) -shared")
	cd out/$@ && $(ARM)/python $(IS_NATIVE)
	cd out/$@ && OPENBLAS_NUM_THREADS=1 $(ARM)/python -m pytest --quiet $(KERNEL_TESTS) \
		-k "not (avx or numpy)"

lint: .venv/test/installed
	.venv/test/bin/ruff check
	.venv/test/bin/ruff format --check
	.venv/test/bin/mypy

# One process per file, safe under `make -j`: each writes only $@ and $@.metrics.csv, atomically.
out/smoke/noisy/%.png: sample_images/%.png .venv/run/installed
	$(TL1) add-noise $< -o $@ --sigma 0.1 -q

out/smoke/denoised/%.png: out/smoke/noisy/%.png $(CODE)
	$(TL1) denoise $< -o $@ -q

SMOKE := $(patsubst sample_images/%,out/smoke/denoised/%,$(wildcard sample_images/*.png))
.SECONDARY:

smoke: $(SMOKE)  ## Fail unless every sample goes from about 20 dB to at least 27 dB
	$(TL1) score $^ --reference sample_images --min-psnr 27

# The wheel is built from the source archive. Python's own link command may name its folder.
dist: .venv/tools/installed  ## A source archive and a manylinux wheel in dist/, and a trial of them
	rm -rf dist out/dist *.egg-info
	LDSHARED="$(CC) -shared" .venv/tools/bin/python -m build --quiet --outdir out/dist
	PATH="$(CURDIR)/.venv/tools/bin:$$PATH" auditwheel repair --wheel-dir dist out/dist/*.whl
	mv out/dist/*.tar.gz dist
	$(PYTHON) -m venv out/dist/user
	out/dist/user/bin/pip install --quiet --only-binary :all: dist/*.whl
	for method in tl1 tl1-patch; do \
		PATH= out/dist/user/bin/tl1 denoise sample_images/cell.png -o out/dist/$$method.png \
			--method $$method --sigma 0.05 --backend native || exit; \
	done

# docs/development/testing.md names the others.
BENCHMARKS ?= speed

bench: .venv/bench/installed  ## Figures beside their targets
	for name in $(BENCHMARKS); do .venv/bench/bin/python -m benchmarks.$$name || exit; done

paper: .venv/bench/installed  ## The paper's experiments, on DATA=folder or on the sample images
	.venv/bench/bin/python -m benchmarks.paper $(if $(DATA),"$(DATA)") -o out/paper

pictures: .venv/bench/installed  ## Redraw the pictures in docs/pictures
	.venv/bench/bin/python -m benchmarks.pictures
	.venv/bench/bin/python -m benchmarks.restoration_pictures
	for name in volumes series stripes; do .venv/bench/bin/python -m benchmarks.$$name picture || exit; done

fit: .venv/fit/installed  ## Refit the noise estimator's weights
	.venv/fit/bin/python -m fitting

clean:
	rm -rf .venv build dist out *.egg-info tl1cli/core/kernels/*.so

EXTRAS_test := [test,lint]
EXTRAS_lowest := [test]
EXTRAS_bench := [bench,tune]
EXTRAS_fit := [fit]

.venv/%/installed: $(SOURCES)
	$(PYTHON) -m venv $(@D)
	$(@D)/bin/python -m pip install --quiet $(PINS) --editable ".$(EXTRAS_$*)"
	touch $@

.venv/tools/installed:
	$(PYTHON) -m venv $(@D)
	$(@D)/bin/python -m pip install --quiet auditwheel "build>=1.4" patchelf "setuptools>=77"
	touch $@

.venv/arm/installed: .ci/arm-python
	$(call need,qemu-aarch64,qemu-user)
	PYTHON=$(PYTHON) $< $(@D) hypothesis pytest scikit-image
	touch $@

.venv/newest/created: .ci/newest-python
	$< $(@D)
	touch $@

.venv/lowest/installed: PINS := --constraint .venv/lowest.txt
.venv/lowest/installed: .venv/lowest.txt

# Each "name[extra]>=version" of pyproject.toml, as name==version; of two, the higher.
# setuptools is left out, since its version is only that for building.
.venv/lowest.txt: pyproject.toml
	mkdir -p $(@D)
	grep -oE '"[a-z][^"]*>=[0-9.]+' $< | grep -v setuptools | \
		sed -E 's/"|\[.*\]//g; s/>=/==/' | sort -rV | sort -su -t= -k1,1 > $@
