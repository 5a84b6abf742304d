PYTHON ?= python3
VENV ?= .venv
BIN := $(VENV)/bin
BASICS := pynn/test_api pynn/test_groups board/test_board models/test_closed_forms \
	models/test_learning mapping/test_placement files/test_connection_files files/test_events \
	files/test_version_1
FRAMEWORKS := $(VENV)-frameworks
RELEASE ?= cd1ae2d
TORCH ?= torch==2.13.0+cpu
CORE := $(wildcard pyx/*/* alias/*.p*) setup.py pyproject.toml

.PHONY: demo test test-slow lint conformance test-checked test-oldest benchmark docs figures \
	test-frameworks wheel test-wheel clean

demo: $(VENV)/.built
	@echo "Placing a network, and letting it learn for 40 simulated seconds."
	$(BIN)/python examples/demo.py

test: $(VENV)/.tools
	$(BIN)/python -m pytest -q -n auto -m "not (experiment or slow)"

# The papers' experiments, and the tests that take long.
test-slow: $(VENV)/.tools
	$(BIN)/python -m pytest -q -n auto -m "experiment or slow"

lint: $(VENV)/.tools
	$(BIN)/ruff check .
	PATH="$(BIN):$$PATH" cython-lint pyx/*/*.pyx pyx/*/*.pxd
	$(BIN)/mypy
	$(BIN)/python -m mypy.stubtest --concise --mypy-config-file pyproject.toml pyNN_ifmem._core
	$(BIN)/lint-imports --no-cache

# PyNN's own scenarios and examples.
conformance: $(VENV)/.tools
	$(BIN)/python tests/upstream/run.py

# The tests again, on an installed sdist with bounds checks, the newest NumPy and no peers.
test-checked: $(VENV)/.tools
	rm -rf build/sdist $(VENV)-checked
	$(BIN)/python -m build --quiet --sdist --outdir build/sdist
	$(PYTHON) -m venv $(VENV)-checked
	IFMEM_BOUNDS_CHECKS=1 $(VENV)-checked/bin/pip wheel --quiet --no-cache-dir --no-deps \
		--wheel-dir build/sdist build/sdist/*.tar.gz
	$(VENV)-checked/bin/pip install --quiet "$$(ls build/sdist/*.whl)[test,events,training,nir]"
	IFMEM_REQUIRE_PEERS= $(VENV)-checked/bin/pytest -q -n auto -m "not (experiment or slow)"

test-oldest: test-checked
	rm -rf $(VENV)-oldest
	$(PYTHON) -m venv $(VENV)-oldest
	$(VENV)-oldest/bin/pip install --quiet build/sdist/*.whl pytest pytest-xdist matplotlib \
		$$($(BIN)/python .ci/extras.py --oldest)
	IFMEM_REQUIRE_PEERS= $(VENV)-oldest/bin/pytest -q -n auto -m "not (experiment or slow)" \
		$(foreach topic,$(BASICS),tests/$(topic).py)

# NIR against snnTorch, Norse, Sinabs and Rockpool, with the core that is built in the checkout.
test-frameworks: $(FRAMEWORKS)/.tools $(VENV)/.built
	IFMEM_REQUIRE_FRAMEWORKS=1 $(FRAMEWORKS)/bin/python -m pytest -q tests/tools/test_nir_frameworks.py

# An earlier release, with its core built, takes part in the benchmarks.
build/release-$(RELEASE)/.built: | $(VENV)/.tools
	rm -rf $(@D) && mkdir -p $(@D)/source
	git archive $(RELEASE) | tar -x -C $(@D)/source
	$(BIN)/pip install --quiet --no-deps --target $(@D) $(@D)/source
	touch $@

benchmark: $(VENV)/.tools build/release-$(RELEASE)/.built
	$(BIN)/python benchmarks/against_peers.py --release build/release-$(RELEASE)
	$(BIN)/python benchmarks/scaling.py
	$(BIN)/python benchmarks/overheads.py
	$(BIN)/python benchmarks/rewiring.py
	$(BIN)/python benchmarks/event_rate.py
	$(BIN)/python benchmarks/closed_loop.py
	$(BIN)/python benchmarks/agreement.py

docs: $(VENV)/.tools
	$(BIN)/sphinx-build --quiet --fail-on-warning --fresh-env docs build/docs
	@echo "The manual is in build/docs/index.html."

# Draws the manual's pictures again, which takes some minutes.
figures: $(VENV)/.tools
	$(BIN)/python docs/tools/figures.py

# A manylinux wheel for $(PYTHON), in dist/.
wheel:
	rm -rf build/wheel
	$(PYTHON) -m venv build/wheel/venv
	build/wheel/venv/bin/pip install --quiet build auditwheel patchelf
	@echo "Compiling the wheel, which takes about a minute on two cores."
	build/wheel/venv/bin/python -m build --quiet --outdir build/wheel/plain
	PATH="$(CURDIR)/build/wheel/venv/bin:$$PATH" auditwheel repair --strip \
		--wheel-dir build/wheel/repaired build/wheel/plain/*.whl
	mkdir -p dist && cp build/wheel/repaired/*.whl dist/

# Follows the tutorial with that wheel, outside the checkout and with no compiler on the path.
test-wheel: wheel
	set -e; home=$$(mktemp -d); trap 'rm -rf "$$home"' EXIT; \
	$(PYTHON) -m venv "$$home/venv"; cp docs/tutorial.md docs/tools/pages.py build/wheel/repaired/* "$$home"; \
	cd "$$home"; wheel=$$(ls *.whl); \
	PATH="$$home/venv/bin" pip install --quiet "./$$wheel[plot,training]"; \
	PATH="$$home/venv/bin" python pages.py tutorial.md

clean:
	rm -rf $(VENV) $(VENV)-checked $(VENV)-oldest $(FRAMEWORKS) build dist results *.egg-info \
		pyNN_ifmem/_core/*.so

$(BIN)/python:
	$(PYTHON) -m venv $(VENV)

$(VENV)/.built: $(CORE) | $(BIN)/python
	@echo "Compiling the simulation core and installing its dependencies. This is done once,"
	@echo "and takes about a minute and a half on two cores."
	rm -f pyNN_ifmem/_core/*.so
	$(BIN)/pip install --quiet --no-compile --editable ".[plot]"
	touch $@

# The extras are installed by name, so that the core is not compiled a second time.
$(VENV)/.tools: pyproject.toml | $(VENV)/.built
	@echo "Installing the tools for tests and documentation, and NEST and Brian2 to compare with."
	$(BIN)/pip install --quiet --no-compile \
		$$($(BIN)/python .ci/extras.py test events training nir rules lint docs)
	$(BIN)/pip install --quiet --no-compile $$($(BIN)/python .ci/extras.py peers) \
		|| echo "NEST or Brian2 cannot be installed here; the comparisons with them are skipped."
	touch $@

$(FRAMEWORKS)/.tools: pyproject.toml .ci/frameworks.txt | $(VENV)/.built
	$(PYTHON) -m venv $(FRAMEWORKS)
	$(FRAMEWORKS)/bin/pip install --quiet --no-compile "$(TORCH)" pytest matplotlib pbr \
		$$($(BIN)/python .ci/extras.py --own nir)
	$(FRAMEWORKS)/bin/pip install --quiet --no-compile --no-deps --requirement .ci/frameworks.txt
	touch $@

test test-slow lint conformance test-checked benchmark docs figures: $(VENV)/.built
