"""The datasets `cases/` and `vertices/`, through which a query sees what the manifest and the instances' files hold.

They follow from those, so a writer makes them anew where they are missing, damaged or out of date.
"""

import contextlib
import math
from collections.abc import Collection, Iterable, Iterator
from functools import partial

import numpy as np
import pyarrow as pa

from sweep.plan.shards import Key
from sweep.problem.best_known import best_known, known_sizes
from sweep.problem.instance import Instance
from sweep.problem.metrics import longitudes_latitudes
from sweep.store import columns
from sweep.store.folder import Folder
from sweep.store.manifest import FORMAT_VERSION
from sweep.store.parts import case_name, safe_name
from sweep.store.sealed import DamagedFileError, checked_tail, open_parquet, sealed_table


def _case_file(key: Key) -> str:
    return f"cases/{case_name(key)}.parquet"


def _vertices_file(name: str) -> str:
    return f"vertices/{safe_name(name)}.parquet"


def stored_best_known(folder: Folder, key: Key) -> float | None:
    """A case's built-in best known cost. Its instance is read only if it may have one."""
    name, capacity = key
    is_candidate = folder.manifest.instances[name]["vertices"] in known_sizes()
    return best_known(folder.instance(name), capacity) if is_candidate else None


def cases_table(folder: Folder, keys: Collection[Key]) -> pa.Table:
    manifest = folder.manifest
    baselines = np.array([manifest.baseline(key) for key in keys], float)
    arrays = [
        columns.text_array([name for name, _ in keys]),
        columns.number_array(np.array([capacity for _, capacity in keys], np.int64)),
        columns.number_array(np.array([manifest.network_size(name) - 1 for name, _ in keys], np.int64)),
        columns.number_array(np.where(baselines == math.inf, np.nan, baselines)),
        columns.number_array(np.array([stored_best_known(folder, key) for key in keys], float)),
    ]
    return pa.Table.from_arrays(arrays, schema=columns.CASES)


def vertices_table(instance: Instance) -> pa.Table:
    size = len(instance)
    x = y = latitudes = longitudes = np.full(size, np.nan)
    if (on_earth := longitudes_latitudes(instance.coordinates, instance.metric)) is not None:
        longitudes, latitudes = on_earth.T
    elif instance.coordinates is not None:
        x, y = instance.coordinates.T[:2]
    vertices = np.arange(size, dtype=np.int32)
    arrays = [
        columns.text_array([instance.name] * size),
        columns.number_array(vertices),
        columns.text_array(instance.ids),
        columns.flag_array(np.isin(vertices, instance.roots)),
        columns.number_array(instance.demands.astype(np.int64)),
        *map(columns.number_array, (x, y, latitudes, longitudes)),
    ]
    return pa.Table.from_arrays(arrays, schema=columns.VERTICES)


def _require_vertices_of(folder: Folder, name: str) -> None:
    fingerprint = folder.manifest.instances[name]["fingerprint"]
    if fingerprint.encode() not in checked_tail(folder.storage, _vertices_file(name)):
        raise DamagedFileError("it belongs to another instance")


def _is_sound(folder: Folder, name: str) -> bool:
    with contextlib.suppress(DamagedFileError):
        _require_vertices_of(folder, name)
        return True
    return False


def _holds(folder: Folder, file: str, content: bytes) -> bool:
    with contextlib.suppress(FileNotFoundError):
        return folder.storage.read(file) == content
    return False


def update_catalogue(folder: Folder, at_hand: Iterable[Instance] = (), waiting: Collection[Key] = ()) -> None:
    """Only the vertices of the instances `at_hand` are checked for damage. The `waiting` cases are left for later."""
    given, storage = {instance.name: instance for instance in at_hand}, folder.storage
    present = storage.list_files("vertices") | storage.list_files("cases")
    folder.confirm_writer()
    for name, about in folder.manifest.instances.items():
        if _vertices_file(name) not in present or (name in given and not _is_sound(folder, name)):
            table = vertices_table(given[name] if name in given else folder.instance(name))
            storage.write(_vertices_file(name), sealed_table(table, {"fingerprint": about["fingerprint"]}))
    for key in folder.manifest.cases:
        is_present = _case_file(key) in present
        if key not in waiting and (key[0] in given or not (given and is_present)):
            content = sealed_table(cases_table(folder, [key]), {})
            if not (is_present and _holds(folder, _case_file(key), content)):
                storage.write(_case_file(key), content)


def _require_case(folder: Folder, key: Key) -> None:
    checked_tail(folder.storage, _case_file(key))
    with open_parquet(folder.storage, _case_file(key)) as file:
        stated = file.read(["instance", "capacity", "esau_williams"], use_threads=False).to_pylist()
    baseline = folder.manifest.baseline(key)
    if [tuple(row.values()) for row in stated] != [(*key, None if baseline == math.inf else baseline)]:
        raise DamagedFileError("it is out of date")


def catalogue_problems(folder: Folder) -> Iterator[str]:
    """A store of an earlier format need not have these datasets."""
    manifest, storage = folder.manifest, folder.storage
    checks = {_case_file(key): partial(_require_case, folder, key) for key in manifest.cases}
    checks |= {_vertices_file(name): partial(_require_vertices_of, folder, name) for name in manifest.instances}
    listed = [*folder.files.of_dataset("cases").values(), *folder.files.of_dataset("vertices").values()]
    present = {file for files in listed for file in files}
    yield from (f"{storage.where(file)} does not belong to this store" for file in sorted(present - checks.keys()))
    for file, check in checks.items():
        try:
            if file in present or manifest.version == FORMAT_VERSION:
                check()
        except DamagedFileError as error:
            yield f"{storage.where(file)} is damaged: {error}"
