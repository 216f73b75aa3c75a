"""A store's files, listed once for each dataset, since a bucket charges for every listing."""

import threading
from collections import defaultdict

from sweep.machine.litter import is_litter
from sweep.plan.shards import Key
from sweep.store.parts import case_name
from sweep.store.storage import HELD, Storage


class Listings:
    """Files go by their names, each with its stamp. Litter is left out. Threads can share it."""

    def __init__(self, storage: Storage) -> None:
        self._storage, self.top = storage, storage.top_names()
        self._listing = threading.Lock()
        self._listed: dict[str, dict[str, dict[str, str]]] = {}

    def _list(self, folder: str) -> dict[str, str]:
        return {name: stamp for name, stamp in self._storage.list_files(folder).items() if not is_litter(name)}

    def of_dataset(self, dataset: str) -> dict[str, dict[str, str]]:
        """Its files by the folder that they are in."""
        with self._listing:
            if dataset not in self._listed:
                found: dict[str, dict[str, str]] = defaultdict(dict)
                is_absent = dataset.startswith(HELD) and dataset not in self.top
                for name, stamp in () if is_absent else self._list(dataset).items():
                    found[name.split("/")[1]][name] = stamp
                self._listed[dataset] = dict(found)
            return self._listed[dataset]

    def of_case(self, dataset: str, key: Key) -> dict[str, str]:
        return self.of_dataset(dataset).get(case_name(key), {})

    def look_again(self, key: Key) -> bool:
        """List a case's parts anew. Return whether a writer has changed or removed any file that was listed before."""
        has_changed = False
        for dataset in f"{HELD}runs", f"{HELD}trees", "runs", "trees":
            before, now = self.of_case(dataset, key), self._list(f"{dataset}/{case_name(key)}")
            self.of_dataset(dataset)[case_name(key)] = now
            has_changed |= not before.items() <= now.items()
        return has_changed
