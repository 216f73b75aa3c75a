"""Chunks in progress are given up, by a clock that moves only with the work."""

import itertools
import math
from types import SimpleNamespace

import pytest

import sweep
from pew_kernels.cpu import builder
from sweep.running import task
from tests.support import contents

JOB = {"instances": sweep.generate(6), "capacity": 3, "grid": sweep.Grid(weights="0,1", plc="off"), "workers": 1}


@pytest.fixture
def steps(monkeypatch):
    """A step is one construction, and takes a hundred seconds."""
    taken, moves_of = [], builder.moves_of
    monkeypatch.setattr(builder, "_STEP_WORK", 1)
    monkeypatch.setattr(builder, "moves_of", lambda *given: taken.append(1) or moves_of(*given))
    monkeypatch.setattr(task, "now", lambda: 100.0 * len(taken))
    return taken


def test_a_time_limit_drops_all_but_a_cases_first_chunk(steps, tmp_path, caplog, monkeypatch):
    (result,) = sweep.run(**JOB, out=tmp_path / "cut", time_limit=250)
    first = len(steps)
    assert not result.complete and result.rows
    assert sweep.run(**JOB, out=tmp_path / "cut", time_limit=250)[0].rows == result.rows
    assert len(steps) - first <= 4 and "added nothing" in caplog.text
    monkeypatch.undo()
    for name in "cut", "whole":
        sweep.run(**JOB, out=tmp_path / name)
    assert contents(tmp_path / "cut") == contents(tmp_path / "whole")


def test_an_interrupt_drops_even_the_first_chunk(steps, tmp_path, monkeypatch):
    def interrupted(*_, **__):
        next(_ for _ in itertools.count() if steps)
        raise KeyboardInterrupt

    monkeypatch.setattr("sweep.running.local.wait", interrupted)
    with pytest.raises(KeyboardInterrupt):
        sweep.run(**JOB | {"instances": sweep.generate(40), "grid": sweep.Grid()}, out=tmp_path)
    assert not list(tmp_path.glob("*/*/*.parquet"))


def test_a_first_chunk_is_dropped_once_another_task_has_given_a_tree(steps):
    trees = []
    clock = task._Clock(SimpleNamespace(left=-1, grace=math.inf), bool, lambda: bool(trees))
    assert not clock.is_past(is_first=True) and clock.is_past(is_first=False)
    trees.append(1)
    assert clock.is_past(is_first=True)
