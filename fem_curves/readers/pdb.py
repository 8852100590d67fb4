"""Reads the backbones of molecules from a Protein Data Bank (PDB) file.

Each chain of each model gives one curve, with one point for each residue: the α-carbon (CA) in a
protein, or the phosphorus (P) in a nucleic acid. PDB is a format of fixed columns. ATOM records
hold the atoms of standard residues, HETATM records hold all others, and TER ends a chain.
"""

import re
from collections import Counter

import numpy as np

from fem_curves.curves.measures import edge_lengths
from fem_curves.errors import InputError
from fem_curves.readers.outline import Outline

# The names include their padding, since a name's place in its field tells an α-carbon (" CA ") from
# calcium ("CA  "). In ATOM records both are taken for the carbon.
_BACKBONE_ATOMS = (" CA ", "CA  ", " P  ")


def is_pdb(text: str) -> bool:
    """Whether the text has an ATOM or a HETATM record."""
    return re.search(r"(?m)^(?:ATOM  |HETATM)[ \d*]{5}[ \d]", text) is not None


def read_pdb(text: str) -> list[Outline]:
    """Return an outline for each chain of each model, named by the chain's identifier."""
    # Each chain's points, by residue. A chain's key is its model, its identifier, and the number of
    # TER records that have already ended a chain with that identifier.
    chains: dict[tuple[int, str, int], dict[str, list[float]]] = {}
    terminations, chains_with_atoms, model, chain = Counter[tuple[int, str]](), set(), 0, ""
    for number, line in enumerate(text.replace("\xa0", " ").split("\n"), start=1):
        record = line[:6].strip()
        model += record in ("MODEL", "END")  # Some programs separate their frames by END.
        terminations[model, chain] += record == "TER"
        is_backbone = record == "ATOM" and line[12:16] in _BACKBONE_ATOMS
        # A modified amino acid, such as selenomethionine, is in HETATM records, as ligands are.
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
            key = model, chain, terminations[model, chain]
            # If the atom has alternative locations, the first is used.
            chains.setdefault(key, {}).setdefault(line[22:27], point)
            chains_with_atoms |= {key} if is_backbone else set()
    # Drop chains of HETATM records alone if they are short or follow a TER: those are ligands.
    chains = {
        k: c for k, c in chains.items() if k in chains_with_atoms or (len(c) > 2 and not k[2])
    }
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
    """Return a chain's outline, which is closed if its ends are about one bond apart."""
    edges = edge_lengths(points)
    is_bond = edges < 1.5 * np.median(edges)
    gaps = int((~is_bond[:-1]).sum())
    notes = [f"Residues seem to be missing at {gaps} places, which were bridged."] if gaps else []
    return Outline(points, name.strip(), closed=bool(is_bond[-1]), notes=notes)
