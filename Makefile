# An environment keeps the Python that made it, unless PYTHON names another.
PYTHON ?= $(if $(realpath .venv/bin/python),.venv/bin/python,python3)

# Paths are relative, since make cannot cope with spaces in them.
RUN = PATH="$$PWD/.venv/bin:$$PATH" .venv/bin/python
SET_UP = "$(PYTHON)" tools/set_up.py
# The matrices are small: BLAS threads only compete with each other.
ONE_THREAD = OMP_NUM_THREADS=1 OPENBLAS_NUM_THREADS=1 MKL_NUM_THREADS=1 \
	VECLIB_MAXIMUM_THREADS=1

.PHONY: demo test test-tutorials test-python-mumps lint docs wheel figures benchmarks \
	survey tutorials clean check-python
# All targets install into the same environment.
.NOTPARALLEL:

demo: check-python
	@$(SET_UP)
	$(ONE_THREAD) .venv/bin/python -m kwant_floquet

# Many tests start a new Python, which would else compile the package each time.
test: check-python
	@$(SET_UP) test
	@$(RUN) -m compileall -q kwant_floquet
	@$(ONE_THREAD) $(RUN) -m pytest -n 2 --dist loadfile -m "not notebook" $(ARGS)

test-tutorials: check-python
	@$(SET_UP) test
	@$(ONE_THREAD) $(RUN) -m pytest -n 2 -m notebook tests/test_tutorials.py $(ARGS)

# Kwant prefers python-mumps wherever it can import it, so that stays out of its path.
# Its build runs the first `python` on PATH, which must be the one that runs pip.
# A cached build may be for another MUMPS.
test-python-mumps: check-python
	@$(SET_UP) test
	$(RUN) -m pip install --quiet --upgrade --no-deps --no-cache-dir \
		--constraint tools/constraints.txt --target .venv/python-mumps python-mumps
	@export PYTHONPATH="$$PWD/.venv/python-mumps"; \
		$(RUN) -c 'import kwant, mumps; assert kwant.solvers.mumps.mumps is mumps' && \
		$(ONE_THREAD) $(RUN) -m pytest -n 2 tests/test_machine.py tests/test_sambe.py \
			tests/test_geometries.py -k "machine or sambe or ingular" $(ARGS)

# mypy's verdict depends on the optional packages that it can see.
lint: check-python
	@$(SET_UP) test lint
	.venv/bin/python -m ruff check .
	.venv/bin/python -m ruff format --check .
	.venv/bin/python -m mypy kwant_floquet

# Always afresh, since Sphinx does not repeat the warnings of pages that it keeps.
docs: check-python
	@$(SET_UP) docs
	rm -rf build/html build/doctrees
	$(RUN) -m sphinx --fail-on-warning --quiet --conf-dir docs --doctree-dir build/doctrees \
		. build/html

wheel: check-python
	@$(SET_UP) lint
	$(ONE_THREAD) sh tools/check_wheel.sh

figures: check-python
	@$(SET_UP) parallel
	@for script in figures/fig*.py; do \
		echo "python $$script"; \
		$(ONE_THREAD) $(RUN) "$$script" || exit; \
	done

benchmarks: check-python
	@$(SET_UP) test
	@$(ONE_THREAD) $(RUN) benchmarks/run.py $(ARGS)

survey: check-python
	@$(SET_UP) test
	@$(ONE_THREAD) PYTHONPATH=tests $(RUN) -m rewritings $(ARGS)
	@$(ONE_THREAD) PYTHONPATH=tests $(RUN) -m survey $(ARGS)
	@$(ONE_THREAD) PYTHONPATH=tests $(RUN) -m survey.compressed $(ARGS)
	@$(ONE_THREAD) PYTHONPATH=tests $(RUN) -m survey.flows $(ARGS)

tutorials: check-python
	@$(SET_UP) parallel tutorials
	@$(ONE_THREAD) $(RUN) tutorials/execute.py $(ARGS)

clean:
	rm -rf .venv build dist *.egg-info sum_rule.png
	rm -rf .hypothesis .mypy_cache .pytest_cache .ruff_cache
	find . -name __pycache__ -type d -prune -exec rm -rf {} +

# Not in set_up.py, which an old Python could not even parse.
check-python:
	@"$(PYTHON)" -c 'import sys; sys.exit(sys.version_info < (3, 11))' 2>/dev/null || { \
		echo "kwant_floquet needs Python 3.11 or newer, and $(PYTHON) is older or missing." >&2; \
		echo "Name another one, as in: make demo PYTHON=python3.13" >&2; \
		exit 1; }
