import os

os.environ["OMP_NUM_THREADS"] = os.environ["OPENBLAS_NUM_THREADS"] = "1"
os.environ.pop("DISPLAY", None)

import pytest
from hypothesis import settings

settings.register_profile("seeded", derandomize=True, deadline=None, database=None)
settings.load_profile("seeded")


@pytest.fixture(autouse=True)
def in_a_scratch_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


@pytest.fixture
def cli(capsys):
    """Runs the command in this process, and returns its status, output and errors."""
    import warnings

    from fem_curves.cli.main import main

    def run(command):
        with warnings.catch_warnings():
            warnings.simplefilter("always")
            status = main(command.split() if isinstance(command, str) else command)
        return status, *capsys.readouterr()

    return run
