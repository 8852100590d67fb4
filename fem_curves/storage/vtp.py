"""Frames as VTK's XML polydata. VTK itself takes longer to import than most runs take."""

import base64
import zlib
from collections.abc import Callable, Iterable
from dataclasses import replace
from pathlib import Path
from typing import Any
from xml.etree import ElementTree

import numpy as np
import numpy.typing as npt

from fem_curves.curves.curve import checked_degree
from fem_curves.curves.elements import Array
from fem_curves.curves.mesh import Mesh
from fem_curves.curves.profiles import revolved
from fem_curves.curves.resampling import telling
from fem_curves.runs.frame import Frame, in_three_dimensions

_MOST_RINGS, _SIDES = 256, 36


def frame_name(index: int) -> str:
    return f"frames/frame_{index:06d}.vtp"


def surface_name(index: int) -> str:
    return f"frames/revolved_{index:06d}.vts"


def surface_xml(frame: Frame) -> str:
    """A profile, thinned and revolved. It is only for looking at, and so in single precision."""
    line = frame.mesh.line
    nodes = line[telling(frame.points[line], _MOST_RINGS)]
    points = revolved(frame.points[nodes], np.linspace(0, 2 * np.pi, _SIDES + 1))
    data = {"curvature": frame.curvature} | frame.fields
    arrays = (_packed(name, np.tile(values[nodes], _SIDES + 1)) for name, values in data.items())
    extent = f"0 {len(nodes) - 1} 0 {_SIDES} 0 0"
    return f"""<?xml version="1.0"?>
<VTKFile type="StructuredGrid" version="1.0" byte_order="LittleEndian" header_type="UInt64"
compressor="vtkZLibDataCompressor">
<StructuredGrid WholeExtent="{extent}"><Piece Extent="{extent}">
<PointData Scalars="curvature">{"".join(arrays)}</PointData>
<Points>{_packed("points", points.reshape(-1, 3))}</Points>
</Piece></StructuredGrid>
</VTKFile>
"""


def frame_xml(frame: Frame) -> str:
    """One line through the nodes."""
    nodes, line, data = frame.mesh.nodes, frame.mesh.line, frame.point_data()
    cell_ends = ""
    if not frame.mesh.is_uniform:
        cell_ends = (
            f"<FieldData>{_array('cell_ends', frame.mesh.cell_ends, counted=True)}</FieldData>"
        )
    return f"""<?xml version="1.0"?>
<VTKFile type="PolyData" version="1.0" byte_order="LittleEndian" header_type="UInt64">
<PolyData>{cell_ends}<Piece NumberOfPoints="{nodes}" NumberOfLines="1">
<PointData Scalars="curvature">{"".join(_array(*item) for item in data.items())}</PointData>
<Points>{_array("points", in_three_dimensions(frame.points))}</Points>
<Lines>{_array("connectivity", line)}
{_array("offsets", np.array([len(line)]))}</Lines>
</Piece></PolyData>
</VTKFile>
"""


def collection_xml(times: list[float], name: Callable[[int], str] = frame_name) -> str:
    entries = (f'<DataSet timestep="{t!r}" file="{name(k)}"/>\n' for k, t in enumerate(times))
    return _collection(entries)


def collection_of_parts(frames: Iterable[tuple[float, int, str]]) -> str:
    """Each frame has its time, the number of its part, and its file."""
    return _collection(
        f'<DataSet timestep="{t!r}" part="{part}" file="{file}"/>\n' for t, part, file in frames
    )


def _collection(entries: Iterable[str]) -> str:
    return (
        '<?xml version="1.0"?>\n<VTKFile type="Collection" version="0.1">\n'
        f"<Collection>\n{''.join(entries)}</Collection>\n</VTKFile>\n"
    )


def read_frame(
    path: Path,
    t: float,
    dimension: int,
    degree: int,
    fields: Iterable[str] = (),
    closed: bool = True,
) -> Frame:
    """Read back what `frame_xml` wrote."""
    nodes = {node.get("Name"): node for node in ElementTree.parse(path).iter("DataArray")}

    def flat(name: str) -> Array:
        return np.frombuffer(base64.b64decode(nodes[name].text or ""), "<f8", offset=8)

    points, y = (
        flat(name).reshape(-1, max(3, dimension))[:, :dimension]
        for name in ("x" if dimension > 3 else "points", "y")
    )
    mesh = saved_mesh(points, degree, flat("cell_ends") if "cell_ends" in nodes else None, closed)
    return Frame(t, mesh, points, y, {name: flat(name) for name in fields})


def saved_mesh(points: Array, degree: int, cell_ends: Array | None, closed: bool) -> Mesh:
    """The mesh of nodes that were read from a file. Equal cells are not written."""
    mesh = Mesh.of(points, checked_degree(degree, len(points), closed), closed)
    if cell_ends is None:
        return mesh
    rising = (np.diff(cell_ends) > 0).all() and (cell_ends[0], cell_ends[-1]) == (0, 1)
    if cell_ends.shape != mesh.cell_ends.shape or not rising:
        raise ValueError("its cells do not fit its nodes.")
    return replace(mesh, cell_ends=cell_ends.astype(float))


def _array(name: str, values: npt.NDArray[Any], counted: bool = False) -> str:
    kind, dtype = ("Float64", "<f8") if values.dtype.kind == "f" else ("Int32", "<i4")
    raw = values.astype(dtype).tobytes()
    text = base64.b64encode(len(raw).to_bytes(8, "little") + raw).decode()
    count = f'NumberOfTuples="{len(values)}" ' if counted else ""
    return (
        f'<DataArray type="{kind}" Name="{name}" format="binary" {count}'
        f'NumberOfComponents="{values.size // len(values)}">{text}</DataArray>'
    )


def _packed(name: str, values: Array) -> str:
    """As one compressed block, whose header is encoded by itself."""
    raw = values.astype("<f4").tobytes()
    block = zlib.compress(raw, 1)
    header = np.array([1, len(raw), len(raw), len(block)], "<u8").tobytes()
    return (
        f'<DataArray type="Float32" Name="{name}" format="binary" '
        f'NumberOfComponents="{values.size // len(values)}">'
        f"{(base64.b64encode(header) + base64.b64encode(block)).decode()}</DataArray>"
    )
