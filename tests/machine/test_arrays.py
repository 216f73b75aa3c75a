import gc
import io
import time
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest

from sweep.machine.arrays import read_array


@pytest.fixture
def switching_threads():
    """Nearly every new object starts a collection, which lets another thread run."""

    def give_way(*_):
        time.sleep(1e-5)

    thresholds = gc.get_threshold()
    gc.callbacks.append(give_way)
    gc.set_threshold(3, 1 << 30, 1 << 30)
    yield
    gc.set_threshold(*thresholds)
    gc.callbacks.remove(give_way)


def test_threads_read_arrays_at_the_same_time(switching_threads):
    def saved_and_read(length):
        file = io.BytesIO()
        np.save(file, np.arange(length))
        file.seek(0)
        return read_array(file).tolist()

    with ThreadPoolExecutor(4) as threads:
        assert list(threads.map(saved_and_read, range(40))) == [list(range(length)) for length in range(40)]
