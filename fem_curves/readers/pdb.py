"""The backbones in a Protein Data Bank file: one curve for each chain of each model."""

import re

import numpy as np

from fem_curves.curves.measures import edge_lengths
from fem_curves.errors import InputError
from fem_curves.readers.outline import Outline

# With their places in the field, which tell a carbon from calcium.
_BACKBONE = (" CA ", "CA  ", " P  ")


def is_pdb(text: str) -> bool:
    return re.search(r"(?m)^(?:ATOM  |HETATM)[ \d*]{5}[ \d]", text) is not None


def read_pdb(text: str) -> list[Outline]:
    chains: dict[tuple[int, str], dict[str, list[float]]] = {}
    model = 0
    for number, line in enumerate(text.replace("\xa0", " ").split("\n"), start=1):
        model += line.startswith("MODEL")
        is_backbone = line.startswith("ATOM  ") and line[12:16] in _BACKBONE
        # A modified amino acid, such as selenomethionine, is filed with the ligands.
        if is_backbone or (
            line.startswith("HETATM") and line[12:16] == " CA " and line[17:20].strip() != "CA"
        ):
            try:
                point = [float(line[k : k + 8]) for k in (30, 38, 46)]
            except ValueError:
                raise InputError(
                    f"Line {number} is not valid PDB: its coordinates are not in columns 31 to 54."
                ) from None
            # The first of a residue's alternative places.
            chains.setdefault((model, line[21]), {}).setdefault(line[22:27], point)
    if not chains:
        raise InputError("It is a PDB file without a backbone: no atom is named CA or P.")
    several_models = len({model for model, _ in chains}) > 1
    return [
        _backbone(
            np.array(list(residues.values())),
            f"{chain} (model {model})" if several_models else chain,
        )
        for (model, chain), residues in chains.items()
    ]


def _backbone(points: np.ndarray, name: str) -> Outline:
    edges = edge_lengths(points)
    is_bond = edges < 1.5 * np.median(edges)
    gaps = int((~is_bond[:-1]).sum())
    notes = [f"Residues seem to be missing at {gaps} places, which were bridged."] if gaps else []
    return Outline(points, name.strip(), closed=bool(is_bond[-1]), notes=notes)
