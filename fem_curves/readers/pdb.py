"""The backbones in a Protein Data Bank file: one curve for each chain of each model."""

import re
from collections import Counter

import numpy as np

from fem_curves.curves.measures import edge_lengths
from fem_curves.errors import InputError
from fem_curves.readers.outline import Outline

# With their places in the field, which tell a carbon from calcium.
_BACKBONE = (" CA ", "CA  ", " P  ")


def is_pdb(text: str) -> bool:
    return re.search(r"(?m)^(?:ATOM  |HETATM)[ \d*]{5}[ \d]", text) is not None


def read_pdb(text: str) -> list[Outline]:
    #: By the model, the chain's name, and how many of that name a TER has ended.
    chains: dict[tuple[int, str, int], dict[str, list[float]]] = {}
    ended, has_atoms, model, chain = Counter[tuple[int, str]](), set(), 0, ""
    for number, line in enumerate(text.replace("\xa0", " ").split("\n"), start=1):
        record = line[:6].strip()
        model += record in ("MODEL", "END")  # Some programs part their frames by END.
        ended[model, chain] += record == "TER"
        is_backbone = record == "ATOM" and line[12:16] in _BACKBONE
        # A modified amino acid, such as selenomethionine, is filed with the ligands.
        if is_backbone or (
            record == "HETATM" and line[12:16] == " CA " and line[17:20].strip() != "CA"
        ):
            try:
                point = [float(line[k : k + 8]) for k in (30, 38, 46)]
            except ValueError:
                raise InputError(
                    f"Line {number} is not valid PDB: its coordinates are not in columns 31 to 54."
                ) from None
            chain = line[21]
            key = model, chain, ended[model, chain]
            # The first of a residue's alternative places.
            chains.setdefault(key, {}).setdefault(line[22:27], point)
            has_atoms |= {key} if is_backbone else set()
    # After a chain's end, such amino acids are ligands.
    chains = {k: c for k, c in chains.items() if k in has_atoms or (len(c) > 2 and not k[2])}
    if not chains:
        raise InputError("It is a PDB file without a backbone: no atom is named CA or P.")
    models = {model: n for n, model in enumerate(dict.fromkeys(key[0] for key in chains), start=1)}
    return [
        _backbone(
            np.array(list(residues.values())),
            chain
            + f" (part {part + 1})" * bool(part)
            + f" (model {models[model]})" * (len(models) > 1),
        )
        for (model, chain, part), residues in chains.items()
    ]


def _backbone(points: np.ndarray, name: str) -> Outline:
    edges = edge_lengths(points)
    is_bond = edges < 1.5 * np.median(edges)
    gaps = int((~is_bond[:-1]).sum())
    notes = [f"Residues seem to be missing at {gaps} places, which were bridged."] if gaps else []
    return Outline(points, name.strip(), closed=bool(is_bond[-1]), notes=notes)
