"""A result folder's manifest and lock: whose results it holds, and who may write to it."""

import json
import os
import platform
from collections.abc import Iterator
from contextlib import contextmanager
from importlib.metadata import version
from pathlib import Path
from typing import Any

import numpy as np
from filelock import FileLock, Timeout

from jaxcal import __version__
from jaxcal.errors import InputError
from jaxcal.files.writing import replacing
from jaxcal.names import RESAMPLING_INTERVALS
from jaxcal.simulation.records import Manifest, StudyRecord
from jaxcal.simulation.results.chunks import FileChunks, missing_runs
from jaxcal.simulation.results.revisions import REVISION, describe_pooling

FORMAT_VERSION = 1
MANIFEST = "manifest.json"
_PACKAGES = ("jax", "jaxlib", "numpy", "scipy", "pyarrow")


@contextmanager
def open_folder(
    folder: Path, study: StudyRecord, study_file: Path | None
) -> Iterator[tuple[FileChunks, list[str]]]:
    """Hold the folder for writing this study. Gives its sound chunks, and notes for the user."""
    _refuse_unrelated(folder, study_file)
    folder.mkdir(parents=True, exist_ok=True)
    # The operating system frees this lock when its process dies, so a crash leaves none behind.
    lock = FileLock(folder / ".lock", timeout=0)
    try:
        lock.acquire()
    except Timeout:
        raise InputError(
            f"Another process is writing to {folder}. Wait for it, or choose another folder."
        ) from None
    try:
        scenarios = [scenario["name"] for scenario in study["scenarios"]]
        chunks = FileChunks(folder, scenarios)
        holds = any(map(chunks.spans, scenarios))
        adds = any(missing_runs(chunks, name, study["runs"]) for name in scenarios)
        notes = _update_manifest(folder, study, holds, adds)
        for path in [*chunks.damaged, *folder.glob("chunks/*/.*.parquet*")]:
            path.unlink()  # The hidden ones were half written when a process was killed.
        if chunks.damaged:
            notes.append(f"{len(chunks.damaged)} damaged chunk(s) in {folder} were computed again.")
        yield chunks, notes
    finally:
        lock.release()


def read_manifest(folder: Path) -> Manifest:
    path = folder / MANIFEST
    if not path.is_file():
        raise InputError(f"{folder} is not a result folder: it has no {MANIFEST}.")
    try:
        manifest = json.loads(path.read_bytes())
        found = manifest["format_version"]
        if found == FORMAT_VERSION:
            _identity(manifest["study"]), int(manifest["study"]["runs"]), manifest["versions"][0]
            return manifest
    except (ValueError, LookupError, TypeError):
        raise InputError(
            f"{path} is damaged, or is not jaxcal's. Restore it, or choose another folder."
        ) from None
    raise InputError(
        f"{folder} has format version {found}, and this jaxcal reads version {FORMAT_VERSION}. "
        "Upgrade jaxcal."
    )


def rules_of(manifest: Manifest) -> list[int]:
    return manifest.get("rules", [1])


def _refuse_unrelated(folder: Path, study_file: Path | None) -> None:
    if not folder.exists() or (folder / MANIFEST).exists():
        return
    if not folder.is_dir():
        raise InputError(f"{folder} is a file. Give a folder for the results.")
    for path in folder.iterdir():
        if not (
            path.name.startswith(".") or (study_file and study_file.resolve() == path.resolve())
        ):
            raise InputError(
                f"{folder} holds other files, such as {path.name}, and no {MANIFEST}. Choose a new "
                "or empty folder for the results."
            )


def _update_manifest(folder: Path, study: StudyRecord, holds: bool, adds: bool) -> list[str]:
    """`holds` says whether the folder has runs already, and `adds` whether more will be made."""
    current = {"jaxcal": __version__, "python": platform.python_version()}
    current |= {package: version(package) for package in _PACKAGES}
    notes, versions, rules = [], [current], set()
    if (folder / MANIFEST).exists():
        manifest = read_manifest(folder)
        if difference := _difference(manifest["study"], study):
            raise InputError(
                f"{folder} holds another study: it differs in {difference}. Only 'runs' may "
                "change. Choose another folder, or restore the study."
            )
        if (stored := manifest["study"]["runs"]) > study["runs"]:
            notes.append(
                f"The summary covers the first {study['runs']:,} runs. {folder} was made for "
                f"{stored:,}, and keeps all that it holds."
            )
            study = study | {"runs": stored}
        versions, rules = manifest["versions"], set(rules_of(manifest) if holds else ())
        if current not in versions:
            notes.append(f"{folder} was begun with other package versions; {MANIFEST} lists all.")
            versions.append(current)
    revisions = sorted(rules | {REVISION} if adds else rules)
    notes += describe_pooling(study, revisions)
    manifest = {
        "format_version": FORMAT_VERSION,
        "rules": revisions,
        "study": study,
        "versions": versions,
    }
    with replacing(folder / MANIFEST) as draft, draft.open("w") as file:
        print(json.dumps(manifest, indent=1), file=file, flush=True)
        os.fsync(file.fileno())  # A chunk torn by a power cut is redone; the manifest cannot be.
    return notes


def _identity(study: StudyRecord) -> dict[str, Any]:
    """All that a run's results depend on, by the words that a message uses for it."""
    identity: dict[str, Any] = {"'seed'": study["seed"], "'level'": study["level"]}
    identity["'precision'"] = study["precision"]
    identity["'intervals'"] = sorted(study["intervals"])
    means = any(method.get("estimate") for method in study["methods"])
    if means or set(study["intervals"]) & set(RESAMPLING_INTERVALS):
        identity["'resamples'"] = study["resamples"]
    identity["'methods'"] = {
        method["label"]: {key: value for key, value in method.items() if value and key != "probe"}
        for method in study["methods"]
    }
    for scenario in study["scenarios"]:
        identity[f"scenario {scenario['name']!r}"] = [scenario["measure"], scenario["settings"]]
    return identity


def _difference(stored: StudyRecord, study: StudyRecord) -> str | None:
    old, new = _identity(stored), _identity(study)
    for key in new | old:
        if old.get(key) != new.get(key):
            return key
    before = _probes(stored)
    for source, now in _probes(study).items():
        if len(before[source]) != len(now) or not np.allclose(
            before[source], now, 1e-6, 1e-12, True
        ):
            return source
    return None


def _probes(study: StudyRecord) -> dict[str, list[float]]:
    """What each of the user's functions gave on trial, by the words that a message uses for it."""
    return {
        f"the data that the 'generator' of scenario {scenario['name']!r} draws": scenario["probe"]
        for scenario in study["scenarios"]
    } | {
        f"what the 'estimator' of {method['label']!r} returns": method.get("probe", [])
        for method in study["methods"]
    }
