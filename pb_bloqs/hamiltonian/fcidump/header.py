"""The Fortran namelist that opens an FCIDUMP file."""

import itertools
import re
from typing import TextIO

import attrs

from pb_bloqs.hamiltonian.text_files import FileFormatError, FilePath

COMMENT = re.compile(r"[#!].*")
_START = re.compile(r"[&$]\s*FCI(?:DUMP)?\b")
_END = re.compile(r"[&$]\s*END\b|/|[&$]\s*$")
_INTEGRAL = re.compile(r"[^=]*\d\.\d[^=]*(\s+\d+){4}\s*")
_LINES_BEFORE_START = 200
_LONGEST_LINE = 2**20
_TRUTH = {"T": True, "TRUE": True, "1": True, "F": False, "FALSE": False, "0": False}


@attrs.frozen
class Header:
    """The words given for each key, and the line on which the key stands."""

    path: FilePath
    entries: dict[str, tuple[list[str], int]]
    last_line: int
    rest_of_line: str

    def integer(self, key: str) -> int | None:
        if key not in self.entries:
            return None
        value = " ".join(self.entries[key][0])
        if not re.fullmatch(r"[+-]?[0-9]{1,100}", value):
            raise self.error(key, f"{key} must be one integer, not {value!r}", "Correct the header")
        return int(value)

    def flag(self, key: str) -> bool:
        if key not in self.entries:
            return False
        value = " ".join(self.entries[key][0])
        if value.strip(".") not in _TRUTH:
            problem = f"{key} must be true or false, not {value!r}"
            raise self.error(key, problem, "Write .TRUE., .FALSE., 1 or 0")
        return _TRUTH[value.strip(".")]

    def has_nonzero(self, key: str) -> bool:
        words, _ = self.entries.get(key, ([], 0))
        return any(word.rpartition("*")[2].strip("+-0") for word in words)

    def error(self, key: str, problem: str, remedy: str) -> FileFormatError:
        _, line = self.entries.get(key, ([], self.last_line))
        return FileFormatError(self.path, line, problem, remedy)


def read_header(path: FilePath, text: TextIO) -> Header:
    """Read the header, and leave `text` at the line after it."""
    lines = (
        (number, COMMENT.sub("", line).upper())
        for number, line in enumerate(iter(lambda: text.readline(_LONGEST_LINE), ""), 1)
    )
    for first, line in itertools.islice(lines, _LINES_BEFORE_START):
        if start := _START.search(line):
            lines_of_header = itertools.chain([(first, line[start.end() :])], lines)
            break
    else:
        remedy = "An FCIDUMP file begins like `&FCI NORB=2, NELEC=2 &END`"
        raise FileFormatError(path, 1, "there is no &FCI header", remedy)

    namelist = ""
    for number, line in lines_of_header:
        if end := _END.search(line):
            entries = _entries(path, namelist + line[: end.start()], first)
            return Header(path, entries, number, line[end.end() :])
        if _INTEGRAL.fullmatch(line[:200]):
            break
        namelist += line
    remedy = "Close it with &END or /, or copy the file again if it is cut off"
    raise FileFormatError(path, number, "the header does not end", remedy)


def _entries(path: FilePath, namelist: str, first_line: int) -> dict[str, tuple[list[str], int]]:
    keys = list(re.finditer(r"\b([A-Z]\w*(?:\([\d:\s]*\))?)\s*=", namelist))
    entries: dict[str, tuple[list[str], int]] = {}
    for key, following in itertools.zip_longest(keys, keys[1:]):
        words = re.findall(r"[^\s,;]+", namelist[key.end() : following and following.start()])
        line = first_line + namelist.count("\n", 0, key.start())
        if entries.setdefault(key[1], (words, line))[0] != words:
            raise FileFormatError(path, line, f"{key[1]} is given twice, differently", "Keep one")
    return entries
