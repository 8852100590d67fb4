"""What the image does when Python starts, and its prebuilt kernels under another compiler."""

import json
import os
import re
import sys
from pathlib import Path

from helpers import ROOT, process

from fem_curves.fem.cache import cached

SHOW = f"""
import runpy
runpy.run_path({str(ROOT / "docker/fem_curves_image.py")!r})
import json, os, sys
print(json.dumps(dict(os.environ) | {{"has_cwd": os.getcwd() in sys.path}}))
"""


def started(**environment):
    return json.loads(process([sys.executable, "-P", "-c", SHOW], **environment).stdout)


def test_a_compiler_that_is_missing_is_forgotten_with_its_flags():
    assert not {"CC", "CFLAGS"} & set(started(CC="/opt/host/bin/icx", CFLAGS="-xHost"))
    assert started(CC="gcc -pipe", CFLAGS="-O2")["CFLAGS"] == "-O2"


def test_an_empty_entry_of_the_path_does_not_bring_in_the_working_folder():
    found = started(PYTHONPATH="/usr/local/dolfinx-real:")
    assert (found["PYTHONPATH"], found["has_cwd"]) == ("/usr/local/dolfinx-real", False)


def test_a_missing_home_is_replaced(tmp_path):
    assert os.access(started(HOME="/nonexistent", TMPDIR=str(tmp_path))["HOME"], os.W_OK)


def test_prebuilt_code_serves_whatever_compiler_is_set(monkeypatch):
    for name in ("CC", "CFLAGS"):
        monkeypatch.delenv(name, raising=False)
    monkeypatch.setenv("FEM_CURVES_CACHE", "prebuilt")
    cached("code", lambda folder: None)
    monkeypatch.setenv("FEM_CURVES_CACHE", "own")
    monkeypatch.setenv("FEM_CURVES_PREBUILT", "prebuilt")
    monkeypatch.setenv("CC", "gcc -pipe")
    assert cached("code", lambda folder: folder.parent) == Path("prebuilt").absolute()


def test_the_build_context_holds_every_file_that_the_dockerfile_names():
    named = re.findall(r"/opt/fem_curves/(docker/\S+)", (ROOT / "docker/Dockerfile").read_text())
    assert named
    assert {f"!{name}" for name in named} <= set((ROOT / ".dockerignore").read_text().split())
