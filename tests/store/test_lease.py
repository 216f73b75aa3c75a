"""Two writers where the system's locks do not reach."""

import json
import os
import time
import uuid

import filelock
import pytest

import sweep
from sweep.store import lease
from sweep.store.folder import Folder
from tests.support import SMALL_GRID, contents

JOB = {"instances": sweep.generate(6), "grid": sweep.Grid(**SMALL_GRID)}


@pytest.fixture(autouse=True)
def other_nodes(monkeypatch):
    """Every lock is granted, and each writer seems to be on a machine of its own."""
    monkeypatch.setattr(filelock.FileLock, "__enter__", lambda self: self)
    monkeypatch.setattr(filelock.FileLock, "__exit__", lambda *_: None)
    monkeypatch.setattr(lease, "_machine", lambda: uuid.uuid4().hex)
    for name, seconds in {"_RENEWAL_SECONDS": 0.05, "_TRUSTED_SECONDS": 0, "_SILENT_SECONDS": 1.5}.items():
        monkeypatch.setattr(lease, name, seconds)


def test_a_second_writer_is_noticed(tmp_path):
    with Folder(tmp_path).writing(), pytest.raises(sweep.InputError, match="another run"):
        sweep.run(**JOB, capacity=3, out=tmp_path)
    assert sweep.run(**JOB, capacity=3, out=tmp_path)[0].complete and not (tmp_path / lease.LEASE).exists()


def test_a_dead_writer_needs_no_clearing(tmp_path):
    (tmp_path / lease.LEASE).write_text(json.dumps({"token": "of a node that was pre-empted"}))
    assert sweep.run(**JOB, capacity=3, out=tmp_path)[0].complete


def test_a_process_that_lives_on_after_it_failed_to_remove_its_file_blocks_no_one(tmp_path, monkeypatch):
    monkeypatch.setattr(lease, "_machine", lambda: "this one")
    left_behind = {"token": "of a notebook", "machine": "this one", "process": os.getppid(), "since": time.time()}
    (tmp_path / lease.LEASE).write_text(json.dumps(left_behind))
    assert sweep.run(**JOB, capacity=3, out=tmp_path)[0].complete


def test_a_writer_that_slept_through_a_takeover_stops_and_no_case_is_lost(tmp_path, monkeypatch):
    monkeypatch.setattr(lease, "_RENEWAL_SECONDS", 1000)
    monkeypatch.setattr(lease.Lease, "_is_in_use", lambda *_: False)

    def sleep_while_another_runs(done, _):
        if not done:
            sweep.run(**JOB, capacity=4, out=tmp_path)

    with pytest.raises(sweep.SweepError, match="taken over"):
        sweep.run(**JOB, capacity=3, out=tmp_path, on_progress=sleep_while_another_runs)
    assert [capacity for _, capacity in sweep.open_store(tmp_path).cases] == [3, 4]


def test_a_run_does_no_harm_to_a_store_made_anew_under_it(tmp_path):
    other = {"instances": JOB["instances"], "capacity": 3, "grid": sweep.Grid(**SMALL_GRID, b1="2,3")}
    sweep.run(**other, out=tmp_path / "expected")

    def replace_the_store(done, _):
        if not done:
            (tmp_path / "store").rename(tmp_path / "gone")  # In one step, as the lease is being renewed in it.
            sweep.run(**other, out=tmp_path / "store")

    with pytest.raises(sweep.SweepError, match="taken over"):
        sweep.run(**JOB, capacity=3, out=tmp_path / "store", on_progress=replace_the_store)
    assert contents(tmp_path / "store") == contents(tmp_path / "expected")
