"""The instances that a store carries."""

import contextlib
import io
import json
import os
import zipfile
from types import SimpleNamespace
from typing import Any, cast

import numpy as np

from sweep.errors import SweepError, listing, notes
from sweep.machine.arrays import read_array
from sweep.problem.instance import Instance, costs_of_pairs, direct_costs, fingerprint_of, has_matrix
from sweep.store.parts import safe_name
from sweep.store.storage import Staged, Storage

_COMPARED_COSTS = 1 << 24
_UNREADABLE = FileNotFoundError, NotImplementedError, ValueError, KeyError, EOFError, RuntimeError, zipfile.BadZipFile


def _file_of(name: str) -> str:
    return f"instances/{safe_name(name)}.npz"


def _open(storage: Storage, name: str) -> Any:
    """A bucket's file is fetched in one piece, since an archive is read in many small ones."""
    return (
        storage.open(_file_of(name))
        if isinstance(storage.location, os.PathLike)
        else io.BytesIO(storage.read(_file_of(name)))
    )


def _read_arrays(storage: Storage, name: str) -> dict[str, np.ndarray]:
    arrays = {}
    with _open(storage, name) as file, zipfile.ZipFile(file) as archive:
        for member in archive.namelist():
            with archive.open(member) as content:
                arrays[member.removesuffix(".npy")] = read_array(content)
    return arrays


def read_instance(storage: Storage, name: str, fingerprint: str) -> Instance:
    path = storage.where(_file_of(name))
    try:
        saved = _read_arrays(storage, name)
        facts = json.loads(saved["facts"].tobytes())
        arrays: dict[str, Any] = {key: saved[key] for key in ("matrix", "coordinates") if key in saved}
        about = name, tuple(facts["ids"]), facts.get("roots", [facts["root"]]), saved["demands"], facts["capacity"]
        instance = Instance(*about, metric=facts["metric"], missing=facts.get("missing"), **arrays)
        if fingerprint_of(instance) != fingerprint:
            raise ValueError("it holds other data")
    except _UNREADABLE as error:
        raise SweepError(f"{path} is damaged ({error}). Run again with the input file to restore it") from None
    return instance


def is_intact(storage: Storage, name: str) -> bool:
    path = storage.where(_file_of(name))
    with contextlib.suppress(*_UNREADABLE), _open(storage, name) as file, zipfile.ZipFile(file) as saved:
        if saved.testzip() is None:
            return True
    notes.warning(f"{path} is damaged: restoring it")
    return False


def write_instance(storage: Storage, instance: Instance) -> Staged:
    facts = {"ids": instance.ids, "root": instance.root, "capacity": instance.capacity, "metric": instance.metric}
    facts |= {"roots": instance.roots, "missing": instance.missing}
    arrays: dict[str, Any] = {"facts": np.frombuffer(json.dumps(facts).encode(), np.uint8)}
    if instance.coordinates is not None:
        arrays["coordinates"] = instance.coordinates
    if has_matrix(instance):
        arrays["matrix"] = direct_costs(instance)
    draft = storage.draft(_file_of(instance.name))
    with zipfile.ZipFile(cast(Any, SimpleNamespace(write=draft.write, flush=int)), "w") as archive:
        for key, array in {"demands": instance.demands, **arrays}.items():
            with archive.open(f"{key}.npy", "w", force_zip64=True) as file:
                np.lib.format.write_array(file, array)
    return draft.finish(_file_of(instance.name))


def difference(stored: Instance, given: Instance) -> str:
    for what, old, new in (
        ("the number of vertices", len(stored), len(given)),
        ("the root", listing(stored.roots), listing(given.roots)),
        ("the rule for missing links", stored.missing, given.missing),
    ):
        if old != new:
            return f"{what} is {old} there and {new} here"
    if len(unequal := np.flatnonzero(stored.demands != given.demands)):
        at = unequal[0]
        return f"the demand of vertex {at} is {stored.demands[at]} there and {given.demands[at]} here"
    vertices = np.arange(len(given))
    for a in vertices[: _COMPARED_COSTS // len(vertices)]:
        before, now = (costs_of_pairs(each, a, vertices) for each in (stored, given))
        if len(unequal := np.flatnonzero(before != now)):
            b = unequal[0]
            return f"the cost {a} to {b} is {before[b]:.12g} there and {now[b]:.12g} here"
    is_compared_whole = len(vertices) ** 2 <= _COMPARED_COSTS
    return "the costs are equal, but follow from other coordinates or none" if is_compared_whole else "the costs differ"
