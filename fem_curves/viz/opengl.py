"""Finds out whether VTK can render on this machine.

Without a working OpenGL, VTK crashes the process instead of raising an exception. So a child
process tries to render first.
"""

import os
import subprocess
import sys
from functools import cache

HOW_TO_GET_OPENGL = "On Debian or Ubuntu: apt install libegl1 libgl1 libgl1-mesa-dri"
_WINDOW_CLASS = "VTK_DEFAULT_OPENGL_WINDOW"
_PROBE = """
from vtkmodules import vtkRenderingOpenGL2
from vtkmodules.vtkRenderingCore import vtkRenderer, vtkRenderWindow
window = vtkRenderWindow()
window.SetOffScreenRendering(1)
window.AddRenderer(vtkRenderer())
window.Render()
raise SystemExit(not window.SupportsOpenGL())
"""


def has_display() -> bool:
    """Whether a window can be opened. On Linux that needs DISPLAY; elsewhere it is assumed."""
    return sys.platform != "linux" or bool(os.environ.get("DISPLAY"))


@cache
def can_render() -> bool:
    """Whether VTK can render off screen: through the display, through EGL or through OSMesa.

    If it takes EGL or OSMesa, this also sets VTK_DEFAULT_OPENGL_WINDOW, so that VTK does not try X
    first and complain. If the user has set that variable, only the user's choice is tried.
    """
    if _WINDOW_CLASS in os.environ:
        return _renders({})
    if has_display() and _renders({}):
        return True
    for window in ("vtkEGLRenderWindow", "vtkOSOpenGLRenderWindow"):
        if _renders({_WINDOW_CLASS: window}):
            os.environ[_WINDOW_CLASS] = window
            return True
    return False


def _renders(settings: dict[str, str]) -> bool:
    """Whether a child process can render, with `settings` added to its environment."""
    command = [sys.executable, "-P", "-c", _PROBE]
    try:
        probe = subprocess.run(command, env=os.environ | settings, capture_output=True, timeout=60)
    except subprocess.TimeoutExpired:
        return False
    return probe.returncode == 0
