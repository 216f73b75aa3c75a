"""A storage as a file system for Arrow.

Arrow's own S3 client would need the bucket's region and a frozen copy of the credentials. boto3 finds the one and
renews the other.
"""

import os
from typing import Any, NoReturn

import pyarrow as pa
from pyarrow import fs

from sweep.store.storage import Storage


class _Handler(fs.FileSystemHandler):
    def __init__(self, storage: Storage, top: str) -> None:
        self._storage, self._top = storage, top

    def __eq__(self, other: object) -> bool:
        return isinstance(other, _Handler) and self._top == other._top

    def _open(self, path: str) -> Any:
        return self._storage.open(path.removeprefix(f"{self._top}/"))

    def get_type_name(self) -> str:
        return "pew-sweep"

    def normalize_path(self, path: str) -> str:
        return path

    def get_file_info(self, paths: list[str]) -> list[Any]:
        return [fs.FileInfo(path, fs.FileType.File, size=self._open(path).seek(0, os.SEEK_END)) for path in paths]

    def open_input_file(self, path: str) -> Any:
        return pa.PythonFile(self._open(path), mode="r")

    def _refuse(self, *_: Any) -> NoReturn:
        raise NotImplementedError("this file system only opens a store's files for reading")

    open_input_stream = open_input_file
    get_file_info_selector = create_dir = delete_dir = delete_dir_contents = delete_root_dir_contents = _refuse
    delete_file = move = copy_file = open_output_stream = open_append_stream = _refuse


def file_system(storage: Storage, top: str) -> Any:
    """In which the store's path is `top`."""
    return fs.PyFileSystem(_Handler(storage, top))
