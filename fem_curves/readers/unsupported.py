"""Recognises formats that are not supported, and tells the user how to convert them.

Without these checks such a file would reach the table reader, which would find numbers in many of
them and return a meaningless curve.
"""

import re

from fem_curves.errors import InputError

_TABLE = "Export the outline's points as CSV."
_PHOTO = "Segment it first, and save the mask or the labels as PNG or TIFF."
_MESH = "Export its boundary as OBJ or VTK."
_MAP = "Convert it to GeoJSON or WKT."
_DRAWING = "Export it as SVG."
_MOLECULE = "Convert it to PDB."

# Both tables map a regular expression to the name of a format and the advice for it.
_BINARY = {
    rb"\xff\xd8\xff": ("a JPEG image", _PHOTO),
    rb"GIF8[79]a": ("a GIF image", _PHOTO),
    rb"BM....\0\0\0\0": ("a BMP image", _PHOTO),
    rb"RIFF....WEBP": ("a WebP image", _PHOTO),
    rb"P[1-6]\s+(#[^\n]*\n\s*)*\d+\s+\d+\s*\n\s*(1|255|65535)\s*\n": ("a Netpbm image", _PHOTO),
    rb".{128}DICM": ("a DICOM image", _PHOTO),
    rb".{344}n\+1\0|NRRD000": ("a volume image", _PHOTO),
    rb"%PDF": ("a PDF", _DRAWING),
    rb"%!PS": ("PostScript", _DRAWING),
    rb"\0\0\x27\x0a": ("a shapefile", _MAP),
    rb"SQLite format 3": ("a GeoPackage or another SQLite database", _MAP),
    rb"MATLAB \d": ("a MATLAB .mat file", _TABLE),
    rb"\x89HDF": ("HDF5", _TABLE),
    rb"PAR1.*\0": ("Parquet", _TABLE),
    rb"\xd0\xcf\x11\xe0": ("an Excel .xls workbook or another Office file", _TABLE),
    rb"\x1f\x8b|BZh\d1AY|\xfd7zXZ": ("a compressed file", "Unpack it."),
    rb"\x80[\x02-\x05].*\0": ("a Python pickle", _TABLE),
    rb"ply\r?\nformat": ("a PLY mesh", _MESH),
    rb"\$MeshFormat": ("a Gmsh mesh", _MESH),
}
_TEXT = {
    r"^\s*Point\s*\([^)]+\)\s*=": ("a Gmsh .geo script", _TABLE),
    r"^\s*facet\s+normal": ("an STL mesh", _MESH),
    r"\A(#.*\n\s*)*(ST)?C?N?4?n?OFF\b": ("an OFF mesh", _MESH),
    r"\A(#.*\n\s*)*(4?n?SKEL|4?VECT\s+BINARY)\b": (
        "Geomview's SKEL or binary VECT",
        "Save it as plain VECT.",
    ),
    r"^\s*MeshVersionFormatted": ("a Medit mesh", _MESH),
    r"(?i)^\*(node|element)\b": ("an Abaqus input file", _MESH),
    r"\A\*\*\*tes[sr]\b": ("a Neper tessellation", "Export a label image of its grains."),
    r"^\s*0\s*\n\s*SECTION\s*$": ("a DXF drawing", _DRAWING),
    r"\AISO-10303-21": ("a STEP model", _DRAWING),
    r"\A.{72}S[ 0]{6}1$": ("an IGES model", _DRAWING),
    r"^(N\d+\s+)?G0?[0-3]\s*[XY]-?[\d.]": ("G-code", _TABLE),
    r"(?s)\Adata_\S*\s.*^(_\w+\.|loop_)": ("an mmCIF structure", _MOLECULE),
    r"\sV[23]000\s*$|^@<TRIPOS>": ("a MOL or MOL2 molecule", _MOLECULE),
    r"^ITEM: TIMESTEP": ("a LAMMPS dump", _TABLE),
    r"\A<(?s:.*?)<kml\b|\A<kml\b": ("KML", _MAP),
    r"\A<(?s:.*?)<gpx\b|\A<gpx\b": ("GPX", _MAP),
    r"\A<(?s:.*?)<(gml:|osm\b)": ("GML or OpenStreetMap XML", _MAP),
    r"\A<(?s:.*?)<Xdmf\b|\A<Xdmf\b": ("XDMF", _MESH),
    r'\A\{(?s:.*?)"type"\s*:\s*"Topology"': ("TopoJSON", _MAP),
    r'\A\{(?s:.*?)"(annotations|shapes)"\s*:\s*\[': (
        "COCO or LabelMe annotations",
        "Export a label image.",
    ),
}


def refusal(name: str, advice: str) -> InputError:
    """Return the error for a file in the unsupported format `name`."""
    return InputError(f"It is {name}, which is not read. {advice}")


def refuse_binary(content: bytes) -> None:
    """Raise an `InputError` if the file's first bytes are those of an unsupported format."""
    for pattern, (name, advice) in _BINARY.items():
        if re.match(pattern, content[:400], re.DOTALL):
            raise refusal(name, advice)
    # Binary STL has no signature. It has an 80-byte header, a count, and 50 bytes a triangle.
    if len(content) == 84 + 50 * int.from_bytes(content[80:84], "little") > 84:
        raise refusal("an STL mesh", _MESH)


def refuse_text(text: str) -> None:
    """Raise an `InputError` if a text is in an unsupported format."""
    # Evolver's list of vertices may be long, so the whole text is searched for the next section.
    if all(re.search(rf"(?im)^[ \t]*{word}\b", text) for word in ("vertices", "edges")):
        raise refusal("a Surface Evolver datafile", _TABLE)
    lines = "\n".join(line for line in text[:20_000].split("\n") if line.strip())
    for pattern, (name, advice) in _TEXT.items():
        if re.search(pattern, lines, re.MULTILINE):
            raise refusal(name, advice)
