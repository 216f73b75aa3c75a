"""Arrays in the .npy format, read from any thread."""

import threading
from typing import IO

import numpy as np

_PARSING = threading.Lock()
"""NumPy parses a header with `ast`, which early releases of Python 3.11 and 3.12 break when two threads are in it."""


def read_array(file: IO[bytes]) -> np.ndarray:
    with _PARSING:
        return np.lib.format.read_array(file, allow_pickle=False)
