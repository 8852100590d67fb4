"""Frames as VTK's XML polydata. VTK itself takes longer to import than most runs take."""

import base64
from pathlib import Path
from typing import Any
from xml.etree import ElementTree

import numpy as np
import numpy.typing as npt

from fem_curves.curves.discretisation import Discretisation
from fem_curves.curves.elements import Array
from fem_curves.runs.frame import Frame, in_three_dimensions


def frame_name(index: int) -> str:
    return f"frames/frame_{index:06d}.vtp"


def frame_xml(frame: Frame) -> str:
    """One line through the nodes."""
    nodes, line, data = frame.mesh.nodes, frame.mesh.line, frame.point_data()
    return f"""<?xml version="1.0"?>
<VTKFile type="PolyData" version="1.0" byte_order="LittleEndian" header_type="UInt64">
<PolyData><Piece NumberOfPoints="{nodes}" NumberOfLines="1">
<PointData Scalars="curvature">{"".join(_array(*item) for item in data.items())}</PointData>
<Points>{_array("points", in_three_dimensions(frame.points))}</Points>
<Lines>{_array("connectivity", line)}
{_array("offsets", np.array([len(line)]))}</Lines>
</Piece></PolyData>
</VTKFile>
"""


def collection_xml(times: list[float]) -> str:
    entries = (f'<DataSet timestep="{t!r}" file="{frame_name(k)}"/>\n' for k, t in enumerate(times))
    return (
        '<?xml version="1.0"?>\n<VTKFile type="Collection" version="0.1">\n'
        f"<Collection>\n{''.join(entries)}</Collection>\n</VTKFile>\n"
    )


def read_frame(path: Path, t: float, dimension: int, degree: int) -> Frame:
    """Read back what `frame_xml` wrote."""
    nodes = {node.get("Name"): node for node in ElementTree.parse(path).iter("DataArray")}

    def values(name: str) -> Array:
        raw = base64.b64decode(nodes[name].text or "")
        return np.frombuffer(raw, "<f8", offset=8).reshape(-1, max(3, dimension))[:, :dimension]

    points = values("x" if dimension > 3 else "points")
    return Frame(t, Discretisation.of(points, degree), points, values("y"))


def _array(name: str, values: npt.NDArray[Any]) -> str:
    kind, dtype = ("Float64", "<f8") if values.dtype.kind == "f" else ("Int32", "<i4")
    raw = values.astype(dtype).tobytes()
    text = base64.b64encode(len(raw).to_bytes(8, "little") + raw).decode()
    return (
        f'<DataArray type="{kind}" Name="{name}" format="binary" '
        f'NumberOfComponents="{values.size // len(values)}">{text}</DataArray>'
    )
