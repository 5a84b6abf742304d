PYTHON ?= python3
VENV ?= .venv
BIN := $(VENV)/bin
BASICS := api board closed_forms connection_files events groups learning placement version_1
CORE := $(wildcard pyx/* alias/*.p*) setup.py pyproject.toml

.PHONY: demo test test-slow lint conformance test-checked test-oldest benchmark clean

demo: $(VENV)/.built
	$(BIN)/python examples/demo.py

test: $(VENV)/.tools
	$(BIN)/python -m pytest -q -n auto -m "not (experiment or slow)"

# The papers' experiments, and the tests that take long.
test-slow: $(VENV)/.tools
	$(BIN)/python -m pytest -q -n auto -m "experiment or slow"

lint: $(VENV)/.tools
	$(BIN)/ruff check .
	PATH="$(BIN):$$PATH" cython-lint pyx/*.pyx pyx/*.pxd
	$(BIN)/mypy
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
		$(foreach topic,$(BASICS),tests/test_$(topic).py)

benchmark: $(VENV)/.tools
	$(BIN)/python benchmarks/against_peers.py
	$(BIN)/python benchmarks/scaling.py
	$(BIN)/python benchmarks/overheads.py
	$(BIN)/python benchmarks/event_rate.py
	$(BIN)/python benchmarks/agreement.py

clean:
	rm -rf $(VENV) $(VENV)-checked $(VENV)-oldest build results *.egg-info pyNN_ifmem/_core/*.so

$(BIN)/python:
	$(PYTHON) -m venv $(VENV)

$(VENV)/.built: $(CORE) | $(BIN)/python
	$(BIN)/pip install --quiet --editable ".[plot]"
	touch $@

# The extras are installed by name, so that the core is not compiled a second time.
$(VENV)/.tools: pyproject.toml | $(VENV)/.built
	$(BIN)/pip install --quiet $$($(BIN)/python .ci/extras.py test events training nir rules lint)
	$(BIN)/pip install --quiet $$($(BIN)/python .ci/extras.py peers) \
		|| echo "NEST or Brian2 cannot be installed here; the comparisons with them are skipped."
	touch $@

test test-slow lint conformance test-checked benchmark: $(VENV)/.built
