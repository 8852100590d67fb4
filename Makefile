# Everything runs in .venv. It uses the DOLFINx that `python3` has, if any, or the bundled one.
BIN := .venv/bin
READY := .venv/ready

.PHONY: setup demo test test-slow test-floors lint docs bench gallery

setup: $(READY)

$(READY): pyproject.toml
	sh scripts/make_venv.sh .venv
	touch $@

demo: $(READY)
	$(BIN)/fem-curves demo tube

# The tests to run, as pytest selects them by their markers.
MARKED := not slow

test: $(READY)
	$(BIN)/python -m pytest -q -n auto --maxprocesses 4 -m "$(MARKED)"

test-slow: $(READY)
	$(BIN)/python -m pytest -q -n auto --maxprocesses 4 -m slow

test-floors: $(READY)
	sh scripts/test_floors.sh

lint: $(READY)
	$(BIN)/python -m ruff check .
	$(BIN)/python -m ruff format --check .
	$(BIN)/python -m mypy
	$(BIN)/lint-imports --no-cache

# Open out/docs/index.html.
docs: $(READY)
	$(BIN)/python -m sphinx --quiet --fresh-env --fail-on-warning --keep-going docs out/docs

bench: $(READY)
	$(BIN)/python -m benchmarks

gallery: $(READY)
	$(BIN)/python scripts/gallery.py
