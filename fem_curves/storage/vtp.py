"""Frames as VTK's XML polydata. VTK itself takes longer to import than most runs take."""

import base64
from pathlib import Path
from typing import Any
from xml.etree import ElementTree

import numpy as np
import numpy.typing as npt

from fem_curves.curves.elements import Array, nodal_curvature
from fem_curves.runs.record import Frame


def frame_name(index: int) -> str:
    return f"frames/frame_{index:06d}.vtp"


def in_three_dimensions(values: Array) -> Array:
    """The first three columns, the third being zero for a plane curve."""
    padded = np.zeros((len(values), 3))
    padded[:, : values.shape[1]] = values[:, :3]
    return padded


def point_data(frame: Frame, degree: int) -> dict[str, Array]:
    """Above three dimensions, the array `x` keeps every coordinate."""
    data = {"curvature": nodal_curvature(frame.points, frame.y, degree)}
    if frame.points.shape[1] > 3:
        return data | {"x": frame.points, "y": frame.y}
    return data | {"y": in_three_dimensions(frame.y)}


def frame_xml(frame: Frame, degree: int) -> str:
    """One closed line."""
    nodes, data = len(frame.points), point_data(frame, degree)
    return f"""<?xml version="1.0"?>
<VTKFile type="PolyData" version="1.0" byte_order="LittleEndian" header_type="UInt64">
<PolyData><Piece NumberOfPoints="{nodes}" NumberOfLines="1">
<PointData Scalars="curvature">{"".join(_array(*item) for item in data.items())}</PointData>
<Points>{_array("points", in_three_dimensions(frame.points))}</Points>
<Lines>{_array("connectivity", np.arange(nodes + 1) % nodes)}
{_array("offsets", np.array([nodes + 1]))}</Lines>
</Piece></PolyData>
</VTKFile>
"""


def collection_xml(times: list[float]) -> str:
    entries = (f'<DataSet timestep="{t!r}" file="{frame_name(k)}"/>\n' for k, t in enumerate(times))
    return (
        '<?xml version="1.0"?>\n<VTKFile type="Collection" version="0.1">\n'
        f"<Collection>\n{''.join(entries)}</Collection>\n</VTKFile>\n"
    )


def read_frame(path: Path, t: float, dimension: int) -> Frame:
    """Read back what `frame_xml` wrote."""
    nodes = {node.get("Name"): node for node in ElementTree.parse(path).iter("DataArray")}

    def values(name: str) -> Array:
        raw = base64.b64decode(nodes[name].text or "")
        return np.frombuffer(raw, "<f8", offset=8).reshape(-1, max(3, dimension))[:, :dimension]

    return Frame(t, values("x" if dimension > 3 else "points"), values("y"))


def _array(name: str, values: npt.NDArray[Any]) -> str:
    kind, dtype = ("Float64", "<f8") if values.dtype.kind == "f" else ("Int32", "<i4")
    raw = values.astype(dtype).tobytes()
    text = base64.b64encode(len(raw).to_bytes(8, "little") + raw).decode()
    return (
        f'<DataArray type="{kind}" Name="{name}" format="binary" '
        f'NumberOfComponents="{values.size // len(values)}">{text}</DataArray>'
    )
