PYTHON ?= python3
VENV ?= .venv
BIN := $(VENV)/bin
CORE := $(wildcard pyx/*) setup.py pyproject.toml

.PHONY: demo test lint conformance test-checked benchmark clean

demo: $(VENV)/.built
	$(BIN)/python examples/demo.py

test: $(VENV)/.tools
	$(BIN)/python -m pytest -q -n auto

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
	IFMEM_BOUNDS_CHECKS=1 $(VENV)-checked/bin/pip install --quiet --no-cache-dir \
		"$$(ls build/sdist/*.tar.gz)[test]"
	IFMEM_REQUIRE_PEERS= $(VENV)-checked/bin/pytest -q -n auto -m "not experiment"

benchmark: $(VENV)/.tools
	$(BIN)/python benchmarks/against_peers.py
	$(BIN)/python benchmarks/scaling.py
	$(BIN)/python benchmarks/event_rate.py
	$(BIN)/python benchmarks/agreement.py

clean:
	rm -rf $(VENV) $(VENV)-checked build results *.egg-info pyNN_ifmem/_core/*.so

$(BIN)/python:
	$(PYTHON) -m venv $(VENV)

$(VENV)/.built: $(CORE) | $(BIN)/python
	$(BIN)/pip install --quiet --editable ".[plot]"
	touch $@

# The extras are installed by name, so that the core is not compiled a second time.
$(VENV)/.tools: pyproject.toml | $(VENV)/.built
	$(BIN)/pip install --quiet $$($(BIN)/python .ci/extras.py test lint)
	$(BIN)/pip install --quiet $$($(BIN)/python .ci/extras.py peers) \
		|| echo "NEST or Brian2 cannot be installed here; the comparisons with them are skipped."
	touch $@

test lint conformance test-checked benchmark: $(VENV)/.built
