"""The instances that a store carries."""

import contextlib
import json
import weakref
import zipfile
from pathlib import Path
from typing import Any

import numpy as np

from sweep.errors import SweepError, listing, notes
from sweep.problem import metrics
from sweep.problem.instance import Instance, direct_costs, fingerprint_of
from sweep.store.files import STAGING, safe_name, whole_file

_UNREADABLE = OSError, ValueError, KeyError, EOFError, RuntimeError, zipfile.BadZipFile

_in_memory: weakref.WeakValueDictionary[tuple[str, str], Instance] = weakref.WeakValueDictionary()
"""Instances that this process holds already, by name and fingerprint, so that no matrix is loaded twice."""


def remember(instance: Instance) -> None:
    _in_memory[instance.name, fingerprint_of(instance)] = instance


def load_instance(store: Path, name: str, fingerprint: str) -> Instance:
    if (known := _in_memory.get((name, fingerprint))) is not None:
        return known
    instance = read_instance(store, name, fingerprint)
    remember(instance)
    return instance


def _instance_path(store: Path, name: str) -> Path:
    return store / "instances" / f"{safe_name(name)}.npz"


def read_instance(store: Path, name: str, fingerprint: str) -> Instance:
    path = _instance_path(store, name)
    try:
        with path.open("rb") as file, np.load(file, allow_pickle=False) as saved:
            facts = json.loads(saved["facts"].tobytes())
            arrays = {key: saved[key] for key in ("matrix", "coordinates") if key in saved}
            about = name, tuple(facts["ids"]), facts.get("roots", [facts["root"]]), saved["demands"], facts["capacity"]
            instance = Instance(*about, metric=facts["metric"], missing=facts.get("missing"), **arrays)
        if fingerprint_of(instance) != fingerprint:
            raise ValueError("it holds other data")
    except _UNREADABLE as error:
        raise SweepError(f"{path} is damaged ({error}). Run again with the input file to restore it") from None
    return instance


def is_intact(store: Path, name: str) -> bool:
    path = _instance_path(store, name)
    with contextlib.suppress(*_UNREADABLE), zipfile.ZipFile(path) as saved:
        if saved.testzip() is None:
            return True
    notes.warning(f"{path} is damaged: restoring it")
    return False


def write_instance(store: Path, instance: Instance) -> None:
    facts = {"ids": instance.ids, "root": instance.root, "capacity": instance.capacity, "metric": instance.metric}
    facts |= {"roots": instance.roots, "missing": instance.missing}
    arrays: dict[str, Any] = {"facts": np.frombuffer(json.dumps(facts).encode(), np.uint8)}
    if instance.coordinates is not None:
        arrays["coordinates"] = instance.coordinates
    if not (instance.metric and metrics.is_reproducible(instance.metric)):
        arrays["matrix"] = direct_costs(instance)
    with whole_file(_instance_path(store, instance.name), store / STAGING) as draft, draft.open("wb") as file:
        np.savez(file, demands=instance.demands, **arrays)


def difference(stored: Instance, given: Instance) -> str:
    for what, old, new in (
        ("the number of vertices", len(stored), len(given)),
        ("the root", listing(stored.roots), listing(given.roots)),
        ("the rule for missing links", stored.missing, given.missing),
    ):
        if old != new:
            return f"{what} is {old} there and {new} here"
    for what, before, now in ("demand of vertex", stored.demands, given.demands), ("cost", stored.costs, given.costs):
        if (unequal := before != now).any():
            at = np.unravel_index(unequal.argmax(), unequal.shape)
            return f"the {what} {' to '.join(map(str, at))} is {before[at]:.12g} there and {now[at]:.12g} here"
    return "the costs are equal, but follow from other coordinates or none"
