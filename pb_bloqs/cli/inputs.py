"""From a file of any kind, told by its content, to a Hamiltonian or a factorization."""

import argparse
import contextlib
import errno
import os
import re
import shutil
import stat
import tempfile
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any

from pb_bloqs.cli import console, options
from pb_bloqs.cli.options import UsageError
from pb_bloqs.factorization.double_factorization import DoubleFactorization
from pb_bloqs.hamiltonian.archive import archive_kind
from pb_bloqs.hamiltonian.diagonalization.eigensolver import require_room
from pb_bloqs.hamiltonian.diagonalization.sector import Sector
from pb_bloqs.hamiltonian.integrals.options import Options
from pb_bloqs.hamiltonian.pb_hamiltonian import PBHamiltonian
from pb_bloqs.hamiltonian.text_files import FileFormatError, open_text

Source = PBHamiltonian | DoubleFactorization

KINDS = {
    "geometry": "a geometry",
    "fcidump": "an FCIDUMP file",
    "hamiltonian": "a saved Hamiltonian",
    "factorization": "a saved factorization",
    "example": "the built-in example",
}
_OPTIONS = {
    "geometry": [*options.GEOMETRY],
    "fcidump": [*options.FCIDUMP, *options.ELECTRONS],
    "hamiltonian": [*options.ELECTRONS],
}
_LOOK_AHEAD = 2**16


def input_options(arguments: argparse.Namespace) -> dict[str, Any]:
    """The options that say how to read an input, as Python arguments."""
    chosen = options.given(arguments, options.GEOMETRY, options.FCIDUMP, options.ELECTRONS)
    for name in chosen.keys() & {"basis", "ecp"}:
        chosen[name] = _by_element(name, chosen[name])
    for name in chosen.keys() & {"terms", "ao_labels"}:
        parts = (part.strip() for value in chosen[name] for part in value.split(","))
        chosen[name] = [part for part in parts if part]
    try:
        Options(**{name: chosen[name] for name in chosen.keys() & Options.__match_args__})
    except ValueError as error:
        raise UsageError(str(error)) from None
    return chosen


@contextlib.contextmanager
def one_input(arguments: argparse.Namespace) -> Iterator[tuple[str, str]]:
    """The path and the kind of FILE, or of --example."""
    if arguments.example == (arguments.file is not None):
        raise UsageError("Give either a FILE or --example.")
    if arguments.example:
        yield "", "example"
        return
    with readable(arguments.file) as path:
        yield path, kind_of(path)


@contextlib.contextmanager
def readable(path: str) -> Iterator[str]:
    """A path that can be read more than once: a pipe's contents are copied to a file."""
    mode = os.stat(path).st_mode
    if stat.S_ISDIR(mode):
        raise IsADirectoryError(errno.EISDIR, "This is a folder, not a file", path)
    if stat.S_ISREG(mode):
        yield path
        return
    if not stat.S_ISFIFO(mode):
        raise ValueError(f"{path}: This is a device, not a file.")
    with tempfile.TemporaryDirectory() as folder:
        copy = os.path.join(folder, os.path.basename(path))
        with open(path, "rb") as pipe, open(copy, "wb") as file:
            shutil.copyfileobj(pipe, file)
        try:
            yield copy
        except FileFormatError as error:
            raise FileFormatError(path, error.line, error.problem, error.remedy) from None


def kind_of(path: str) -> str:
    """One of `KINDS`. The file's name only decides whose error a broken file gets."""
    if (kind := archive_kind(path)) in ("hamiltonian", "factorization"):
        return kind
    with open_text(path) as text:
        start = text.read(_LOOK_AHEAD)
    has_header = re.search(r"[&$]\s*FCI", start, re.IGNORECASE)
    if has_header and re.search(r"\bNORB\s*=", start, re.IGNORECASE):
        return "fcidump"
    if re.match(r"\s*[0-9]+(\s|$)", start) or ".xyz" in Path(path.lower()).suffixes:
        return "geometry"
    if has_header or "fcidump" in Path(path).name.lower():
        return "fcidump"
    raise FileFormatError(
        path,
        None,
        "its format is not known" if start.strip() else "the file is empty",
        "Give an .xyz geometry, an FCIDUMP file, or a Hamiltonian or factorization that was saved",
    )


def load(path: str, kind: str, chosen: Mapping[str, Any], *, to_solve: bool = False) -> Source:
    """Read or compute the input. If it is `to_solve` exactly, its active space must be small."""
    foreign = {name: value for name, value in chosen.items() if name not in _OPTIONS.get(kind, [])}
    options.refuse(foreign, f"with {KINDS[kind]}")
    if kind == "example":
        console.stage("Computing the integrals of the OH radical.")
        from pb_bloqs.hamiltonian.integrals.example import example_hamiltonian

        return example_hamiltonian()
    if kind == "geometry":
        return _from_geometry(path, chosen, to_solve)
    console.stage(f"Reading {path}.")
    if kind == "fcidump":
        return PBHamiltonian.from_fcidump(path, **chosen)
    source = (DoubleFactorization if kind == "factorization" else PBHamiltonian).load(path)
    for message in source.metadata.get("warnings") or []:
        console.warning(str(message))
    if chosen and isinstance(source, PBHamiltonian):
        return source.with_electrons(chosen["n_electrons"])
    return source


def require_electrons(source: Source, purpose: str) -> None:
    if source.n_electrons is None:
        remedy = "Give --n-electrons" if isinstance(source, PBHamiltonian) else "Factorize with one"
        raise UsageError(f"{purpose} needs an electron number, and the input has none. {remedy}.")


def _from_geometry(path: str, chosen: Mapping[str, Any], to_solve: bool) -> PBHamiltonian:
    console.stage(f"Computing the orbitals and integrals of {path}.")
    from pb_bloqs.hamiltonian.integrals.active_space import ActiveSpace

    size = chosen.get("active_space")
    if to_solve and size is not None:
        require_room(Sector(n_orbitals=size[1], n_electrons=size[0]), 1)  # Before the slow SCF.
    if to_solve and size is None:
        chosen = {**chosen, "active_space": "small"}
    space = ActiveSpace.from_xyz(path, **chosen)
    ham = space.hamiltonian
    # The dipoles travel with the Hamiltonian, so that a stored one still gives the absorption.
    metadata = {**ham.metadata, "dipoles": space.dipoles.tolist()}
    return PBHamiltonian.from_blocks(
        ham.one_body, ham.blocks, ham.constant, ham.n_electrons, metadata=metadata
    )


def _by_element(option: str, values: list[str]) -> str | dict[str, str]:
    names: dict[str, str] = {}
    for value in values:
        element, _, name = value.rpartition("=")
        element = element.strip().capitalize() or "Default"
        if names.setdefault(element, name.strip()) != name.strip():
            subject = "with no element" if element == "Default" else f"for {element}"
            raise UsageError(f"{options.flag(option)} is given twice {subject}.")
    return names["Default"] if list(names) == ["Default"] else names
