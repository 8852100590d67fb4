import base64
import contextlib
import io
import os
import pty
import subprocess
import sys
from pathlib import Path

import nbformat
import numpy as np
import pytest
from helpers import ROOT, random_curve
from nbclient import NotebookClient
from PIL import Image

import fem_curves as fc


class Recording(NotebookClient):
    """A bar leaves no output behind, so its updates are noted as they come."""

    def process_message(self, message, *rest):
        if message["msg_type"] == "update_display_data":
            self.updates.append(message["content"]["data"]["text/html"])
        return super().process_message(message, *rest)


@pytest.fixture(scope="module")
def tutorial(tmp_path_factory):
    client = Recording(nbformat.read(ROOT / "demos/tutorial.ipynb", 4), timeout=300)
    client.updates = []
    cells = client.execute(cwd=tmp_path_factory.mktemp("notebook")).cells
    return [output for cell in cells for output in cell.get("outputs", [])], client.updates


@pytest.mark.slow
def test_the_tutorial_runs_and_shows_what_it_promises(tutorial):
    outputs, bars = tutorial
    printed = "".join(output.get("text", "") for output in outputs)
    assert "steady" in printed and "touches itself at t = 697.6" in printed
    assert not [output for output in outputs if output.get("name") == "stderr"]
    assert "<progress>" in bars[0] and "step 0" in bars[0] and bars[-1] == ""

    shown = [output.data for output in outputs if output.output_type == "execute_result"]
    kinds = [set(data) - {"text/plain"} for data in shown]
    assert kinds == [{"image/png"}, {"text/html"}] * 2 + [{"image/png"}] * 3
    assert Image.open(io.BytesIO(base64.b64decode(shown[0]["image/png"]))).width > 300


@pytest.mark.slow
def test_the_tutorials_players_work_side_by_side(tutorial, visit):
    shown = [output.data for output in tutorial[0] if output.output_type == "execute_result"]
    Path("cells.html").write_text(
        '<meta charset="utf-8">' + shown[1]["text/html"] + shown[3]["text/html"]
    )
    page = visit("cells.html")
    assert page.locator("pre").first.inner_text().startswith("steady")
    flower, knot = (page.frame_locator("iframe").nth(k) for k in (0, 1))
    knot.locator("#slider").fill(knot.locator("#slider").get_attribute("max"))
    assert [each.locator("#clock").inner_text() for each in (flower, knot)] == ["t = 0", "t = 50"]


@pytest.mark.parametrize(
    "curve",
    [
        fc.Curve([[0, 0], [1, 0]], closed=False),
        fc.shapes.film(1000, 1),
        fc.Curve(1e-15 * random_curve(0, 5).points, degree=3),
    ],
    ids=["straight", "long", "tiny"],
)
def test_any_curve_shows_its_picture(curve):
    pixels = np.array(Image.open(io.BytesIO(curve._repr_png_()[0])).convert("RGB"), int)
    assert np.ptp(np.nonzero(pixels[..., 2] - pixels[..., 0] > 60)[1]) > 200


def test_progress_is_a_bar_on_a_terminal_and_leaves_the_users_output_alone():
    script = """
import time, fem_curves as fc
def slowly(state):
    time.sleep(0.02)
    print("mine")
fc.evolve(fc.shapes.circle(nodes=16), fc.CurveDiffusion(), 0.03, scheme=fc.SemiImplicit(1e-3),
          progress=True, callback=slowly)
"""
    screen, terminal = pty.openpty()
    environment = os.environ | {"TERM": "xterm", "PYTHONIOENCODING": "utf-8"}
    command, shown = [sys.executable, "-c", script], b""
    with subprocess.Popen(
        command, stdout=subprocess.PIPE, stderr=terminal, env=environment
    ) as child:
        os.close(terminal)
        with contextlib.suppress(OSError):  # That is how a terminal says that it has closed.
            while more := os.read(screen, 4096):
                shown += more
        assert child.stdout.read() == b"mine\n" * 31
    os.close(screen)
    assert "━" in shown.decode() and "step" in shown.decode()


def test_progress_in_a_log_is_plain_lines_and_only_on_request(capsys):
    arguments = fc.shapes.circle(nodes=32), fc.CurveDiffusion(), 0.01
    fc.evolve(*arguments, out="run")
    assert capsys.readouterr().err == ""
    fc.evolve_pieces(*arguments, progress=True)
    assert capsys.readouterr().err.startswith("evolving: t = 0, step 0\n")
    fc.resume("run", 0.02, progress=True)
    assert capsys.readouterr().err.startswith("evolving: t = 0.01")
    with pytest.raises(fc.InputError, match="True or False"):
        fc.evolve(*arguments, progress=print)
