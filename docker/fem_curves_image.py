"""Makes the image's environment usable, whichever engine runs it.

A .pth file imports this whenever Python starts in the image. An entry point would not do, because
`apptainer exec` skips it. Apptainer also keeps the image read-only, and passes in the variables of
the host.
"""

import os
import sys


def _forget_the_working_folder() -> None:
    """The base image's PYTHONPATH ends in a colon, and an empty entry means the working folder.

    A random.py or a code.py there would then be imported in the place of Python's own.
    """
    entries = os.environ.get("PYTHONPATH", "").split(":")
    if "" in entries and any(entries):
        os.environ["PYTHONPATH"] = ":".join(filter(None, entries))
        if (here := os.getcwd()) not in map(os.path.abspath, filter(None, entries)):
            sys.path[:] = [entry for entry in sys.path if entry not in ("", here)]


def _find_writable_folders() -> None:
    if not os.access(os.environ.get("HOME", "/nonexistent"), os.W_OK):
        import tempfile  # Matplotlib and the form compiler keep their caches in the home folder.

        os.environ["HOME"] = tempfile.mkdtemp()
    if os.environ.get("FEM_CURVES_OUT") == "/out" and not os.access("/out", os.W_OK):
        del os.environ["FEM_CURVES_OUT"]  # Results then go to out/ in the working folder.


def _forget_a_compiler_of_the_host() -> None:
    if words := os.environ.get("CC", "").split():
        import shutil

        if not shutil.which(words[0]):
            for name in ("CC", "CFLAGS", "CPPFLAGS", "LDFLAGS", "LDSHARED"):
                os.environ.pop(name, None)


_forget_the_working_folder()
_find_writable_folders()
_forget_a_compiler_of_the_host()
