"""Frames as PyVista meshes."""

from typing import Any

import numpy as np
import pyvista

from fem_curves.runs.record import Frame
from fem_curves.runs.result import Result
from fem_curves.storage.vtp import in_three_dimensions, point_data


def polyline(result: Result, index: int) -> Any:
    """The same mesh as the frame's file in a run folder."""
    frame = Frame(float(result.times[index]), result.points[index], result.y[index])
    count = len(frame.points)
    line = np.append(count + 1, np.arange(count + 1) % count)
    mesh = pyvista.PolyData(in_three_dimensions(frame.points), lines=line)
    mesh.point_data.update(point_data(frame, result.degree))
    mesh.field_data["t"] = [frame.t]
    return mesh
