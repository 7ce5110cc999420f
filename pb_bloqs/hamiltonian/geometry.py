"""Molecular geometries from .xyz files."""

import math
import re
from typing import NamedTuple

from scipy.spatial import KDTree

from pb_bloqs.hamiltonian.text_files import FileFormatError, FilePath, read_text

_PERIODIC_TABLE = (
    "H He",
    "Li Be B C N O F Ne",
    "Na Mg Al Si P S Cl Ar",
    "K Ca Sc Ti V Cr Mn Fe Co Ni Cu Zn Ga Ge As Se Br Kr",
    "Rb Sr Y Zr Nb Mo Tc Ru Rh Pd Ag Cd In Sn Sb Te I Xe",
    "Cs Ba La Ce Pr Nd Pm Sm Eu Gd Tb Dy Ho Er Tm Yb Lu",
    "Hf Ta W Re Os Ir Pt Au Hg Tl Pb Bi Po At Rn",
    "Fr Ra Ac Th Pa U Np Pu Am Cm Bk Cf Es Fm Md No Lr",
    "Rf Db Sg Bh Hs Mt Ds Rg Cn Nh Fl Mc Lv Ts Og",
)
_ELEMENTS = " ".join(_PERIODIC_TABLE).split()
_SYMBOLS = (
    {symbol.lower(): symbol for symbol in _ELEMENTS}
    | {str(number): symbol for number, symbol in enumerate(_ELEMENTS, 1)}
    | {"d": "H", "t": "H"}
)
_NUMBER = re.compile(r"[+-]?(\d+\.?\d*|\.\d+)([ed][+-]?\d+)?", re.IGNORECASE)
_CLOSEST_APPROACH = 0.1
_ATOM_LINE = "Write each atom as an element and x, y, z in ångström, such as 'O 0.0 0.0 0.117'."


class Atom(NamedTuple):
    symbol: str
    position: tuple[float, ...]  # in ångström


class _Line(NamedTuple):
    number: int
    fields: list[str]


def read_xyz(path: FilePath) -> list[Atom]:
    """The atoms of a file that holds their number, a comment line and one line for each."""
    text = read_text(path).replace("\N{MINUS SIGN}", "-")
    numbered = enumerate(text.split("\n"), 1)
    lines = [_Line(number, line.split()) for number, line in numbered if line.strip()]
    if not lines:
        raise FileFormatError(path, 1, "the file is empty", "Give an .xyz geometry.")
    header, *body = lines
    n_atoms = _atom_count(path, header)
    if body and _is_comment(body, header.number, n_atoms):
        body = body[1:]
    atoms = [_atom(path, line) for line in body[:n_atoms]]
    if len(body) < n_atoms:
        problem = f"the file ends after {len(body)} of its {n_atoms} atoms"
        remedy = "It may be cut off: copy it again, or correct the count on its first line."
        raise FileFormatError(path, lines[-1].number, problem, remedy)
    if len(body) > n_atoms:
        problem = f"the file goes on after its {n_atoms} atoms"
        remedy = "Keep one geometry in each file, or correct the count on its first line."
        raise FileFormatError(path, body[n_atoms].number, problem, remedy)
    if not text[-1].isspace():
        _check_last_number(path, body)
    _check_columns(path, body, atoms)
    _check_distances(path, body, atoms)
    return atoms


def _atom_count(path: FilePath, header: _Line) -> int:
    count = header.fields[0]
    if not re.fullmatch(r"0*[1-9][0-9]{0,8}", count) or _looks_like_atom(header):
        problem = f"expected the number of atoms, but found {' '.join(header.fields)[:40]!r}"
        remedy = "An .xyz file starts with that number and a comment line."
        raise FileFormatError(path, header.number, problem, remedy)
    return int(count)


def _is_comment(body: list[_Line], header_number: int, n_atoms: int) -> bool:
    """Whether the first line with text is the comment, which may also be blank or missing."""
    if body[0].number == header_number + 1:
        return len(body) > n_atoms or not _looks_like_atom(body[0])
    return len(body) != n_atoms and not _looks_like_atom(body[0])


def _looks_like_atom(line: _Line) -> bool:
    return (
        len(line.fields) >= 4
        and _symbol(line.fields[0]) is not None
        and all(map(_NUMBER.fullmatch, line.fields[1:4]))
    )


def _symbol(field: str) -> str | None:
    """The element of "Cl", "cl", "17", "17.0" or a numbered label such as "Cl2"."""
    match = re.fullmatch(r"([a-z]+)_?\d*|0*(\d+)(?:\.0*)?", field.lower())
    return _SYMBOLS.get(match[1] or match[2]) if match else None


def _atom(path: FilePath, line: _Line) -> Atom:
    if len(line.fields) < 4:
        problem = f"{' '.join(line.fields)[:40]!r} is not an element and three coordinates"
        raise FileFormatError(path, line.number, problem, f"Is the file cut off? {_ATOM_LINE}")
    symbol = _symbol(line.fields[0])
    if symbol is None:
        problem = f"{line.fields[0][:40]!r} is not an element"
        raise FileFormatError(path, line.number, problem, _ATOM_LINE)
    position = []
    for field in line.fields[1:4]:
        value = float(field.lower().replace("d", "e")) if _NUMBER.fullmatch(field) else math.nan
        if not abs(value) < 1e6:
            problem = f"{field[:40]!r} is not a coordinate"
            raise FileFormatError(path, line.number, problem, _ATOM_LINE)
        position.append(value)
    return Atom(symbol, tuple(position))


def _check_last_number(path: FilePath, body: list[_Line]) -> None:
    """A file of fixed-width numbers that stops inside the last one still parses, but wrongly."""
    *others, last = (len(field.partition(".")[2]) for line in body for field in line.fields[1:4])
    if len(body[-1].fields) == 4 and len(set(others)) == 1 and last < others[0] and others[0] > 3:
        problem = f"the file stops at {body[-1].fields[3]!r}, which has fewer digits than the rest"
        remedy = "It may be cut off: copy it again, or end the line if the number is whole."
        raise FileFormatError(path, body[-1].number, problem, remedy)


def _check_columns(path: FilePath, body: list[_Line], atoms: list[Atom]) -> None:
    """Extra columns are ignored, so refuse the layouts that put one before the coordinates."""
    if len(atoms) < 2 or not all(
        len(line.fields) > 4 and _NUMBER.fullmatch(line.fields[4]) for line in body
    ):
        return
    second = [_symbol(line.fields[1]) for line in body]
    counts_up = [line.fields[0] for line in body] == [str(n + 1) for n in range(len(body))]
    if second == [atom.symbol for atom in atoms] or (counts_up and all(second)):
        problem = "the second column looks like atomic numbers, not like x"
        raise FileFormatError(path, body[0].number, problem, _ATOM_LINE)


def _check_distances(path: FilePath, body: list[_Line], atoms: list[Atom]) -> None:
    pairs = KDTree([atom.position for atom in atoms]).query_pairs(_CLOSEST_APPROACH)
    if pairs:
        first, second = (body[index].number for index in min(pairs))
        problem = f"this atom is within {_CLOSEST_APPROACH} Å of the one on line {first}"
        raise FileFormatError(path, second, problem, "Remove one, or correct the coordinates.")
