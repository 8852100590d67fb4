"""python -m benchmarks [SECTION ...]"""

import sys

from benchmarks import (
    accuracy,
    adaptive,
    costs,
    evolver,
    grain_growth,
    release,
    sweeps,
    wire,
)

SECTIONS = {
    "steps": costs.steps,
    "release": release.runs,
    "accuracy": accuracy.compare,
    "wire": wire.compare,
    "adaptive": adaptive.compare,
    "evolver": evolver.compare,
    "grains": grain_growth.compare,
    "scaling": costs.scaling,
    "startup": costs.startup,
    "sweeps": sweeps.measure,
    "cells": sweeps.cells,
}

if not set(sys.argv[1:]) <= set(SECTIONS):
    sys.exit(f"{__doc__}, from: {', '.join(SECTIONS)}")
for name in sys.argv[1:] or SECTIONS:
    print(f"\n## {name}", flush=True)
    SECTIONS[name]()
