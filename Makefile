# make run [RECIPE=NAME] [CORPUS=DIR] [STAGE=NAME] [STOP_STAGE=NAME] [JOBS=N] [SET=KEY=VALUE]
#          [PLUGIN=FILE]
# make test, make test-quick, make lint, make bench, make tables. Each makes .venv if it is needed.
# make test-lowest runs some tests on the oldest libraries allowed, in .venv-lowest.

RECIPE ?= censrec3_plda
PYTHON ?= python3
BIN := .venv/bin
# pip would compile every module, on one core. A run compiles and keeps the few that it imports.
unexport PYTHONDONTWRITEBYTECODE

# The shell reads these from its environment, so that any path stays one argument.
export RECIPE CORPUS STAGE STOP_STAGE JOBS SET PLUGIN

QUICK ?= tests/acoustic tests/adaptation tests/corpora tests/features tests/formats tests/lm \
	tests/recipe tests/scoring tests/search tests/text tests/training tests/transforms \
	tests/tools/test_api.py tests/tools/test_commands.py $(SLOW:%=--ignore tests/%.py)
SLOW := corpora/test_standins features/test_pretrained scoring/test_calibration search/test_decoder \
	training/test_realigning training/test_sgmm transforms/test_estimators
LOWEST := .venv-lowest
# Between them, these use every library.
EVERY_LIBRARY ?= tests/test_locks.py tests/release tests/formats tests/features tests/scoring tests/report \
	tests/recipe tests/tools/test_api.py tests/tools/test_commands.py \
	tests/transforms/test_estimators.py tests/engine/test_lost_cluster.py \
	tests/corpora/test_obtain.py tests/text/test_prose.py tests/corpora/test_user_layouts.py \
	tests/corpora/test_declared_shapes.py tests/inspector

.PHONY: run test test-quick test-lowest lint bench tables

run: .venv/.installed
	@$(BIN)/asrfx run "$$RECIPE" $${CORPUS:+--corpus "$$CORPUS"} $${STAGE:+--stage "$$STAGE"} \
		$${STOP_STAGE:+--stop-stage "$$STOP_STAGE"} $${JOBS:+--jobs "$$JOBS"} $${SET:+--set "$$SET"} \
		$${PLUGIN:+--plugin "$$PLUGIN"}

# Files go in their own order: by default those with few tests, which are the slowest, would go last.
test: .venv/.installed-dev
	$(BIN)/pytest --numprocesses auto --maxprocesses 4 --dist loadfile --no-loadscope-reorder

test-quick: .venv/.installed-dev
	$(BIN)/pytest -q --numprocesses auto --maxprocesses 4 --dist loadfile $(QUICK)

test-lowest: $(LOWEST)/.installed
	NUMBA_CACHE_DIR="$$PWD/$(LOWEST)/kernels" $(LOWEST)/bin/python -m pytest -q $(EVERY_LIBRARY)

lint: .venv/.installed-dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

bench: .venv/.installed-dev
	$(BIN)/python benchmarks/run.py $(BENCH)

tables: .venv/.installed
	$(BIN)/python benchmarks/pages.py

$(BIN)/python:
	$(PYTHON) -m venv .venv

.venv/.installed: pyproject.toml | $(BIN)/python
	@echo "Installing asrfx into .venv" >&2
	@$(BIN)/python -m pip install --quiet --no-compile --editable . >&2
	@touch $@

.venv/.installed-dev: pyproject.toml | $(BIN)/python
	@echo "Installing asrfx and its development tools into .venv" >&2
	@$(BIN)/python -m pip install --quiet --no-compile --editable ".[dev]" >&2
	@touch $@ .venv/.installed

# For the tests of pretrained encoders, which skip without it.
.venv/.installed-pretrained: .venv/.installed-dev
	@$(BIN)/python -m pip install --quiet --no-compile torch==2.13.0 --editable ".[pretrained]" >&2
	@touch $@

$(LOWEST)/bin/python:
	$(PYTHON) -m venv $(LOWEST)

$(LOWEST)/.installed: pyproject.toml .ci/lowest.py | $(LOWEST)/bin/python
	$(LOWEST)/bin/python .ci/lowest.py > $(LOWEST)/pins.txt
	$(LOWEST)/bin/python -m pip install --quiet --no-compile --constraint $(LOWEST)/pins.txt \
		--editable ".[audio,cluster,hmmlearn,parquet]" hypothesis jiwer kaldiio pandas pytest
	@touch $@
