"""Writes a run's frames in VTK's XML formats, for ParaView and PyVista, and reads them back.

- A .vtp file (PolyData) holds one frame in double precision. `load` reads these files.
- A .vts file (StructuredGrid) holds the surface of revolution of a frame, only for viewing.
- A .pvd file (Collection) lists such files with their times.

The XML is written directly, because importing VTK takes longer than most runs do.
"""

import base64
import math
import zlib
from collections.abc import Callable, Iterable, Sequence
from pathlib import Path
from typing import Any
from xml.etree import ElementTree

import numpy as np
import numpy.typing as npt

from fem_curves.geometry.curve import decimation_indices
from fem_curves.geometry.mesh import Array, Indices, Mesh
from fem_curves.geometry.profiles import revolved
from fem_curves.run.state import State, curvature_of, network_mesh_of
from fem_curves.storage.records import mesh_arrays
from fem_curves.topology.faces import region_triangles
from fem_curves.topology.mesh import NetworkMesh

# A surface is saved with at most this many nodes of its profile, and this many sides round it.
_MOST_RINGS, _SIDES = 256, 36


def frame_name(index: int) -> str:
    return f"frames/frame_{index:06d}.vtp"


def surface_name(index: int) -> str:
    return f"frames/revolved_{index:06d}.vts"


def regions_name(index: int) -> str:
    return f"frames/regions_{index:06d}.vtp"


def regions_xml(frame: State) -> str:
    """The .vtp file, only for viewing, of triangles that fill the regions of a network."""
    corners, regions = region_triangles(network_mesh_of(frame), frame.points)
    points, indices = np.unique(corners.reshape(-1, 2), axis=0, return_inverse=True)
    return f"""<?xml version="1.0"?>
<VTKFile type="PolyData" version="1.0" byte_order="LittleEndian" header_type="UInt64">
<PolyData><Piece NumberOfPoints="{len(points)}" NumberOfPolys="{len(regions)}">
<CellData Scalars="region">{_data_array("region", regions)}</CellData>
<Points>{_data_array("points", in_three_dimensions(points))}</Points>
<Polys>{_data_array("connectivity", indices.ravel())}
{_data_array("offsets", 3 + 3 * np.arange(len(regions)))}</Polys>
</Piece></PolyData>
</VTKFile>
"""


def surface_xml(frame: State) -> str:
    """The .vts file of the surface that the frame's curve sweeps out when it is revolved.

    The file is only for viewing, so it has a subset of the nodes, in compressed single precision.
    """
    line = frame.mesh.line
    nodes = line[decimation_indices(frame.points[line], _MOST_RINGS)]
    points = revolved(frame.points[nodes], np.linspace(0, 2 * np.pi, _SIDES + 1))
    data = {"curvature": curvature_of(frame)} | frame.fields
    arrays = (
        _compressed_data_array(name, np.tile(values[nodes], _SIDES + 1))
        for name, values in data.items()
    )
    extent = f"0 {len(nodes) - 1} 0 {_SIDES} 0 0"
    return f"""<?xml version="1.0"?>
<VTKFile type="StructuredGrid" version="1.0" byte_order="LittleEndian" header_type="UInt64"
compressor="vtkZLibDataCompressor">
<StructuredGrid WholeExtent="{extent}"><Piece Extent="{extent}">
<PointData Scalars="curvature">{"".join(arrays)}</PointData>
<Points>{_compressed_data_array("points", points.reshape(-1, 3))}</Points>
</Piece></StructuredGrid>
</VTKFile>
"""


def frame_xml(frame: State) -> str:
    """The .vtp file of a frame: a polyline for each edge, with the curvature, y and fields."""
    mesh, data = frame.mesh, _point_data(frame)
    line, offsets = _lines_of(mesh)
    arrays = (_data_array(*item, with_count=True) for item in arrays_of(mesh).items())
    field_data = f"<FieldData>{''.join(arrays)}</FieldData>"
    return f"""<?xml version="1.0"?>
<VTKFile type="PolyData" version="1.0" byte_order="LittleEndian" header_type="UInt64">
<PolyData>{field_data}<Piece NumberOfPoints="{mesh.nodes}" NumberOfLines="{len(offsets)}">
<PointData Scalars="curvature">{"".join(_data_array(*item) for item in data.items())}</PointData>
<Points>{_data_array("points", in_three_dimensions(frame.points))}</Points>
<Lines>{_data_array("connectivity", line)}
{_data_array("offsets", offsets)}</Lines>
</Piece></PolyData>
</VTKFile>
"""


def polydata(t: float, states: Sequence[State]) -> Any:
    """The `states` at the time `t` as one `pyvista.PolyData`: see `Result.to_pyvista`."""
    first, *others = (_polydata_of(state) for state in states)
    whole = first.append_polydata(*others) if others else first
    whole.field_data["t"] = [t]
    return whole


def _polydata_of(state: State) -> Any:
    """A line for each edge. A network's regions are filled, and a profile is revolved."""
    import pyvista

    mesh, points, data = state.mesh, in_three_dimensions(state.points), _point_data(state)
    line, offsets = _lines_of(mesh)
    lines = np.insert(line, [0, *offsets[:-1]], np.diff(offsets, prepend=0))
    if isinstance(mesh, NetworkMesh):
        corners, regions = region_triangles(mesh, state.points)
        indices = mesh.nodes + np.arange(3 * len(regions)).reshape(-1, 3)
        made = pyvista.PolyData(
            np.vstack((points, in_three_dimensions(corners.reshape(-1, 2)))),
            faces=np.insert(indices, 0, 3, axis=1).ravel() if len(regions) else None,
            lines=lines,
        )
        for name, values in data.items():
            blank = np.full((indices.size, *values.shape[1:]), np.nan)
            made.point_data[name] = np.concatenate((values, blank))
        made.cell_data["region"] = np.append(np.full(len(offsets), -1), regions)
        made.set_active_scalars("region")
        if names := [ascii(name).strip("'") for name in mesh.graph.names]:
            made.field_data["regions"] = names  # VTK's strings must be ASCII.
        return made
    made = pyvista.PolyData(points, lines=lines)
    made.point_data.update(data)
    if not mesh.measure.has_axis:
        return made
    made.points = made.points[:, [0, 2, 1]]
    del made.point_data["y"]
    surface = made.extrude_rotate(resolution=120, capping=False).triangulate()
    # Triangles that collapse on the axis are dropped, and not turned into lines.
    return surface.clean(tolerance=1e-9, absolute=False, polys_to_lines=False)


def _lines_of(mesh: Mesh) -> tuple[Indices, Indices]:
    """The nodes of all edges' lines, one line after another, and the place where each stops."""
    if mesh.closed:
        return mesh.line, np.array([len(mesh.line)])
    return np.arange(mesh.nodes), mesh.end_nodes[1::2] + 1


def _point_data(state: State) -> dict[str, Array]:
    """The values at the nodes. Above three dimensions, "x" holds all the coordinates."""
    curvature = {"curvature": curvature_of(state)}
    if state.mesh.dimension > 3:
        return curvature | {"x": state.points, "y": state.y} | state.fields
    return curvature | {"y": in_three_dimensions(state.y)} | state.fields


def in_three_dimensions(values: Array) -> Array:
    """The first three columns, the third being zero for a plane curve."""
    padded = np.zeros((len(values), 3))
    padded[:, : values.shape[1]] = values[:, :3]
    return padded


def arrays_of(mesh: Mesh) -> dict[str, Any]:
    """The arrays that a file needs to rebuild `mesh`, besides its nodes."""
    if isinstance(mesh, NetworkMesh):
        return mesh_arrays(mesh)
    ends = {} if mesh.is_uniform else {"cell_ends": mesh.cell_ends}
    return ends | {"cell_degree": np.array([mesh.degree])}


def collection_xml(times: list[float], name: Callable[[int], str] = frame_name) -> str:
    """The .pvd file of a time series, in which the file `name(k)` has the time `times[k]`."""
    entries = (f'<DataSet timestep="{t!r}" file="{name(k)}"/>\n' for k, t in enumerate(times))
    return _collection(entries)


def collection_of_parts(frames: Iterable[tuple[float, int, str]]) -> str:
    """The .pvd file of a time series with several curves, from (time, part number, file)."""
    return _collection(
        f'<DataSet timestep="{t!r}" part="{part}" file="{file}"/>\n' for t, part, file in frames
    )


def _collection(entries: Iterable[str]) -> str:
    return (
        '<?xml version="1.0"?>\n<VTKFile type="Collection" version="0.1">\n'
        f"<Collection>\n{''.join(entries)}</Collection>\n</VTKFile>\n"
    )


def read_frame(path: Path, dimension: int) -> dict[str, Any]:
    """The arrays of a file that `frame_xml` wrote, by name. "x" has the nodes in any dimension."""
    arrays = {}
    for node in ElementTree.parse(path).iter("DataArray"):
        # The first 8 bytes are a header, which holds the length of the data.
        kind = "<i4" if node.get("type") == "Int32" else "<f8"
        arrays[str(node.get("Name"))] = np.frombuffer(
            base64.b64decode(node.text or ""), kind, offset=8
        )
    x, y = arrays["x" if dimension > 3 else "points"], arrays["y"]
    return arrays | {
        name: k.reshape(-1, max(3, dimension))[:, :dimension] for name, k in (("x", x), ("y", y))
    }


def _data_array(name: str, values: npt.NDArray[Any], with_count: bool = False) -> str:
    """A <DataArray> element in base 64. In <FieldData>, an array must state its count of rows."""
    kind, dtype = ("Float64", "<f8") if values.dtype.kind == "f" else ("Int32", "<i4")
    raw = values.astype(dtype).tobytes()
    text = base64.b64encode(len(raw).to_bytes(8, "little") + raw).decode()
    count = f'NumberOfTuples="{len(values)}" ' if with_count else ""
    return (
        f'<DataArray type="{kind}" Name="{name}" format="binary" {count}'
        f'NumberOfComponents="{math.prod(values.shape[1:])}">{text}</DataArray>'
    )


def _compressed_data_array(name: str, values: Array) -> str:
    """A <DataArray> element in single precision, compressed with zlib as one block.

    The header has the number of blocks, the raw sizes of a block and of the last block, and the
    compressed size. VTK expects the header and the data to be encoded in base 64 separately.
    """
    raw = values.astype("<f4").tobytes()
    block = zlib.compress(raw, 1)
    header = np.array([1, len(raw), len(raw), len(block)], "<u8").tobytes()
    return (
        f'<DataArray type="Float32" Name="{name}" format="binary" '
        f'NumberOfComponents="{values.size // len(values)}">'
        f"{(base64.b64encode(header) + base64.b64encode(block)).decode()}</DataArray>"
    )
