"""`pb-bloqs photophysics`: a report for each of many inputs, whatever becomes of the others."""

import argparse
import json
import os
import warnings
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import attrs

from pb_bloqs.cli import console, inputs, options
from pb_bloqs.cli.batch_output import BatchOutput, Outcome
from pb_bloqs.cli.options import UsageError, given, refuse
from pb_bloqs.cli.outputs import json_text
from pb_bloqs.cli.result_cache import ResultCache, content_of
from pb_bloqs.cli.summary import describe_input
from pb_bloqs.hamiltonian.archive import atomic_write
from pb_bloqs.hamiltonian.pb_hamiltonian import PBHamiltonian
from pb_bloqs.photophysics.report import PhotophysicsReport
from pb_bloqs.photophysics.reporting import USUAL_RATE_MODEL, photophysics_report
from pb_bloqs.units import EV_PER_HARTREE, WAVENUMBERS_PER_HARTREE

# The options that are not given in hartree.
_PER_HARTREE = {
    "reorganization_energy": EV_PER_HARTREE,
    "mode_energy": WAVENUMBERS_PER_HARTREE,
    "coupling_error": WAVENUMBERS_PER_HARTREE,
    "splitting_error": WAVENUMBERS_PER_HARTREE,
}


def run(arguments: argparse.Namespace) -> int:
    chosen, settings = inputs.input_options(arguments), _report_settings(arguments)
    output = BatchOutput.of(arguments)
    cache = ResultCache(None) if arguments.no_cache else ResultCache.open(arguments.cache)
    outcomes = []
    for number, file in enumerate(arguments.files, 1):
        console.stage(f"Molecule {number} of {len(arguments.files)}: {file}")
        outcomes.append(_attempt(file, chosen, settings, cache))
        output.show(outcomes[-1])
    output.finish(outcomes)
    n_failed = sum(outcome.error is not None for outcome in outcomes)
    if n_failed and len(outcomes) > 1:
        console.error(f"{n_failed} of {len(outcomes)} molecules failed.")
    return 1 if n_failed else 0


def _report_settings(arguments: argparse.Namespace) -> dict[str, Any]:
    """The keywords of `photophysics_report`, checked before any molecule is begun."""

    def in_hartree(group: options.Group) -> dict[str, Any]:
        values = given(arguments, group).items()
        return {k: v / _PER_HARTREE[k] if k in _PER_HARTREE else v for k, v in values}

    settings = in_hartree(options.STATES) | in_hartree(options.PRECISION)
    if arguments.window is None:
        refuse(given(arguments, ["allow_empty"]), "without --window")
    elif arguments.window[0] >= arguments.window[1]:
        raise UsageError("--window is empty: give two wavelengths, the shorter one first.")
    if arguments.no_costs:
        refuse(given(arguments, options.PRECISION, ["no_classical"]), "with --no-costs")
    if arguments.no_classical:
        refuse(given(arguments, options.RATE_MODEL, ["allow_empty", "plot"]), "with --no-classical")
    settings |= {"costs": not arguments.no_costs, "classical": not arguments.no_classical}
    try:
        model = attrs.evolve(USUAL_RATE_MODEL, **in_hartree(options.RATE_MODEL))
    except ValueError as error:
        raise UsageError(str(error)) from None
    return settings | {"density_of_states": model}


def _attempt(
    file: str, chosen: Mapping[str, Any], settings: Mapping[str, Any], cache: ResultCache
) -> Outcome:
    try:
        with console.about(file), inputs.readable(file) as path:
            return _report(file, path, chosen, settings, cache)
    except Exception as error:
        if os.environ.get(console.TRACEBACK_VARIABLE):
            raise
        message = console.describe(error)
        console.error(message if message.startswith(file) else f"{file}: {message}")
        return Outcome(file=file, error=message)


def _report(
    file: str, path: str, chosen: Mapping[str, Any], settings: Mapping[str, Any], cache: ResultCache
) -> Outcome:
    kind = inputs.kind_of(path)
    if kind == "factorization":
        raise UsageError("A factorization is truncated: give the Hamiltonian or the geometry.")
    to_solve = settings["classical"] or "active_space" not in chosen
    input_key = [content_of(path, kind), chosen]

    def read() -> PBHamiltonian:
        ham = inputs.load(path, kind, chosen, to_solve=to_solve)
        assert isinstance(ham, PBHamiltonian)
        return ham

    def compute() -> tuple[dict[str, Any], PhotophysicsReport]:
        # A geometry's integrals are the slow part, and serve any settings of the report.
        ham, _ = (cache if kind == "geometry" else ResultCache(None)).fetch(
            input_key, ".pb", compute=read, load=PBHamiltonian.load, save=PBHamiltonian.save
        )
        inputs.require_electrons(ham, "The report")
        with warnings.catch_warnings(record=True, action="always", category=UserWarning) as caught:
            report = photophysics_report(ham, ham.metadata.get("dipoles"), **settings)
        messages = [*(ham.metadata.get("warnings") or []), *(str(w.message) for w in caught or [])]
        return describe_input(file, kind, ham) | {"warnings": [*dict.fromkeys(messages)]}, report

    key = [input_key, {**settings, "density_of_states": repr(settings["density_of_states"])}]
    (described, report), reused = cache.fetch(key, ".json", compute=compute, load=_load, save=_save)
    messages = described.pop("warnings")
    for message in messages:
        console.warning(message)
    # Another file with the same content may have been the first to be computed.
    described["file"] = file
    if name_key := {"geometry": "source", "fcidump": "file"}.get(kind):
        described["metadata"][name_key] = os.path.basename(file)
    return Outcome(file=file, input=described, report=report, warnings=messages, reused=reused)


def _save(result: tuple[dict[str, Any], PhotophysicsReport], path: Path) -> None:
    described, report = result
    with atomic_write(path) as file:
        file.write(json_text({"input": described, "report": report.to_dict()}).encode())


def _load(path: Path) -> tuple[dict[str, Any], PhotophysicsReport]:
    stored = json.loads(path.read_bytes())
    return stored["input"], PhotophysicsReport.from_dict(stored["report"])
