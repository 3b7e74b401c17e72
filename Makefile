# Every target sets up what it needs in .venv. Paths are relative, so the folder may hold spaces.
PYTHON ?= python3
PY := .venv/bin/python
TORUSWEEP := $(PY) -m torusweep
SOURCES := find catalogs cluster kernels sweep -name __pycache__ -prune -o -type f

# A strict editable install, which mypy and import-linter need, is a tree of links to the sources.
# Symbolic links show edits, so it goes stale only when the list of files changes. Where setuptools
# had to use hard links, which an editor can break, the files' contents count too.
STATE := { pwd; cat pyproject.toml; $(SOURCES) -print | sort; \
	test -L build/__editable__*/torusweep/__init__.py || $(SOURCES) -exec cksum {} + | sort; }

.PHONY: help demo test test-slow validate bench catalogs lint clean install
.NOTPARALLEL:

help:
	@echo "make demo      run the survey quickstart into demo/, query it and draw it"
	@echo "make test      run the quick tests"
	@echo "make test-slow run the tests that start many processes or compile their own equations"
	@echo "make validate  run the long reproductions of published results"
	@echo "make bench     measure speed beside heyoka and scipy"
	@echo "make catalogs  measure the bundled catalogs' columns again, or compute a missing one"
	@echo "make lint      run ruff, mypy and import-linter"
	@echo "make install   only set up .venv, for .venv/bin/torusweep"
	@echo "make clean     remove .venv, demo/ and what the tools have made"

demo: install
	$(TORUSWEEP) run quickstart -o demo/quickstart.zarr
	$(TORUSWEEP) query demo/quickstart.zarr tori --where "perilune_km > 3000 and stability < 2" \
		--sort perilune_km --limit 10
	$(TORUSWEEP) plot demo/quickstart.zarr -o demo/quickstart.png

# Three processes keep two cores busy, since the cluster tests mostly wait.
test: install
	$(PY) -m pytest -n 3 --dist worksteal

test-slow: install
	$(PY) -m pytest -n 2 --dist worksteal -m 'slow and not validation'

validate: install
	$(PY) -m pytest -n 2 -m validation

bench: .venv/has-bench
	$(PY) -m benchmarks

catalogs: install
	$(PY) -m torusweep.surveys.precomputed catalogs/precomputed

lint: .venv/has-lint
	$(PY) -m ruff check .
	$(PY) -m ruff format --check .
	$(PY) -m mypy
	$(PY) .venv/bin/lint-imports

clean:
	rm -rf .venv build demo dist ./*.egg-info .*_cache
	find . -name __pycache__ -prune -exec rm -rf {} +

install: .venv/has-test

# pip writes no bytecode for an editable install, and each process of a test would otherwise have to.
.venv/has-test .venv/has-lint .venv/has-bench: .venv/has-%: .venv/state
	$(PY) -m pip install --quiet --only-binary heyoka -e '.[$*]' --config-settings editable_mode=strict
	@$(PY) -m compileall -q build/__editable__*/torusweep
	@$(STATE) > .venv/state
	@touch -r .venv/state $@ .venv/has-*

# Rewritten only when the install is stale.
.venv/state: .venv/ready FORCE
	@$(STATE) | cmp -s - $@ || { rm -f .venv/has-*; touch $@; }

# heyoka's wheels need a current pip. Debian's Python comes without ensurepip, so pip may stand in.
.venv/ready:
	@$(PYTHON) -c 'import sys; sys.exit(sys.version_info < (3, 11))' \
		|| { echo "torusweep needs Python 3.11 or later; try make PYTHON=python3.11" >&2; exit 1; }
	$(PYTHON) -m venv --clear --without-pip .venv
	@$(PY) -m ensurepip >/dev/null 2>&1 || $(PYTHON) -m pip --python $(PY) install --quiet pip \
		|| { echo "this Python has no pip; on Debian or Ubuntu, install python3-venv" >&2; exit 1; }
	$(PY) -m pip install --quiet --upgrade pip
	@touch $@

FORCE:
