"""The kits that have names, and what the counting needs to know of one."""

from __future__ import annotations

import re
from dataclasses import dataclass, replace

from rnaquant.cells.geometry import Geometry
from rnaquant.errors import OptionError

SENSE, ANTISENSE, BOTH = STRANDS = ("sense", "antisense", "both")
_STRAND_NAMES = {"fw": SENSE, "forward": SENSE, "rc": ANTISENSE, "reverse": ANTISENSE}
_LINKER = "hamming(f[GAGTGATTGCTTGTGACGCCTT],2)"


@dataclass(frozen=True)
class Chemistry:
    """`strand` is that of the first cDNA read against the mRNA, or None where the reads are to tell."""

    name: str
    geometry: Geometry
    strand: str | None
    five_prime: bool = False  # which end of the mRNA carries the tags
    files: tuple[int, ...] = ()  # for each read of the geometry, the file of a lane that holds it
    evidence: str = "given"

    @property
    def is_custom(self) -> bool:
        return self.name == self.geometry.text


KITS = {
    kit.name: kit
    for kit in (
        Chemistry("10xv1", Geometry("1{r:}2{b[14]x:}3{u[10]x:}"), SENSE),
        Chemistry("10xv2", Geometry("1{b[16]u[10]x:}2{r:}"), SENSE),
        Chemistry("10xv3", Geometry("1{b[16]u[12]x:}2{r:}"), SENSE),
        Chemistry("10xv2-5p", Geometry("1{b[16]u[10]x:}2{r:}"), ANTISENSE, five_prime=True),
        Chemistry("10xv3-5p", Geometry("1{b[16]u[12]x:}2{r:}"), ANTISENSE, five_prime=True),
        Chemistry("dropseq", Geometry("1{b[12]u[8]x:}2{r:}"), SENSE),
        Chemistry("indropv1", Geometry(f"1{{b[8-11]{_LINKER}b[8]u[6]x:}}2{{r:}}"), SENSE),
        Chemistry("indropv2", Geometry(f"1{{r:}}2{{b[8-11]{_LINKER}b[8]u[6]x:}}"), SENSE),
        Chemistry("indropv3", Geometry("1{r:}2{b[8]x:}3{b[8]u[6]x:}"), SENSE),
        Chemistry("celseq2", Geometry("1{u[6]b[6]x:}2{r:}"), None),  # other tools disagree on its strand
    )
}


def _key(name: str) -> str:
    return re.sub(r"[-_ ']", "", name.lower())


# A name that stands for several kits leaves the choice among them to the reads.
_NAMES = {_key(name): [name] for name in KITS} | {
    _key(alias): names
    for aliases, names in {
        "auto": list(KITS),
        "10xv4 10xv4-3p 10x-3p-v3 10x-3p-v4 chromiumv3": ["10xv3"],
        "10x-3p-v2 chromium": ["10xv2"],
        "10x-3p-v1 gemcode": ["10xv1"],
        "10xv1-5p 10x-5p-v1 10x-5p-v2 10x5v1 10x5v2": ["10xv2-5p"],
        "10x-5p-v3 10x5v3": ["10xv3-5p"],
        "10x-5p 10x5": ["10xv2-5p", "10xv3-5p"],
        "indrop indrops": ["indropv1", "indropv2", "indropv3"],
    }.items()
    for alias in aliases.split()
}


def candidates(chemistry: str | None, strand: str | None = None) -> list[Chemistry]:
    """The kits that a name or a geometry may mean. A `strand` takes the place of their own."""
    name = "auto" if chemistry is None else chemistry
    if isinstance(name, str) and "{" in name:
        geometry = Geometry(name)
        found = [Chemistry(geometry.text, geometry, None)]
    elif isinstance(name, str) and _key(name) in _NAMES:
        found = [KITS[kit] for kit in _NAMES[_key(name)]]
    else:
        remedy = f"Choose from auto, {', '.join(KITS)}, 10xv4, or give a geometry."
        raise OptionError(f"there is no chemistry named {name!r:.80}", remedy=remedy)
    if strand in (None, "auto"):
        return found
    if (strand := _STRAND_NAMES.get(str(strand), strand)) not in STRANDS:
        raise OptionError(f"strand must be auto, sense (fw), antisense (rc) or both, not {strand!r:.80}")
    # Of a 3' and a 5' kit with one geometry, the strand picks one.
    by_geometry = {kit.geometry: kit for kit in sorted(found, key=lambda kit: kit.five_prime == (strand == ANTISENSE))}
    return [replace(kit, strand=strand) for kit in by_geometry.values()]
