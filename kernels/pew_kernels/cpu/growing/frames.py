"""What the growing kernel for small networks keeps of each construction that is under way, and of a batch."""

from typing import NamedTuple

import numpy as np

from pew_kernels.cpu import argmin
from pew_kernels.cpu.batch import Batch
from pew_kernels.cpu.bytewise import MOST_PLACES, PLACE_OF_LANE, by_place
from pew_kernels.cpu.growing.ranks import NO_KEY, Ranks
from pew_kernels.cpu.tables import Tables, aligned_copy, padded, uninitialised
from pew_kernels.rules.score import Score

_SMALLEST_FAMILY = 16
"""A smaller one reuses too few rows to pay for the mispredicted branches."""
_REUSED_BYTES, _LINE_BYTES = 1 << 21, 64

_BY_LANE = {"score": "f4", "own": "f4", "root_score": "f4", "parent": "u1", "gate": "u1"}
"""A terminal's `score` is infinite once it is linked. `own` is that part of it, and `root_score` all of it at first."""
_BY_GATE, _BY_PLACE = {"room": "i4"}, {"key": "u1"}
"""A terminal's `key` is that of its shortest point."""
_STEP = np.dtype([("vertex", "u4"), ("parent", "u4"), ("gate", "u4"), ("room", "i4"), ("scores", "u4")])
"""The newest link, the room that it leaves, and where the scores of the links to its vertex stand."""
_FIELDS = [
    *argmin.FIELDS,
    *((name, kind, MOST_PLACES) for name, kind in (_BY_LANE | _BY_GATE | _BY_PLACE).items()),
    ("open", "u1", MOST_PLACES),  # The gates of the subtrees that a terminal may still fit.
    ("subtrees", "u1", MOST_PLACES**2),  # For each gate, its nearest member's key by place. The root's row has none.
    ("step", _STEP),
    ("open_count", "u4"),
    ("smallest", "u4"),  # Where the first waiting terminal stands in `Demands.ascending`.
    ("first_start", "u4"),
    ("gate_step", "u4"),  # These two say where the frame's entries lie among the `starts`.
]
# An odd number of cache lines, so that the frames do not meet in the cache.
_SPARE_BYTES = padded(np.dtype(_FIELDS).itemsize, 2 * _LINE_BYTES) + _LINE_BYTES - np.dtype(_FIELDS).itemsize
FRAME = np.dtype([*_FIELDS, ("spare", "u1", _SPARE_BYTES)])


class Scratch(NamedTuple):
    frames: np.ndarray
    ranks: Ranks
    """As the move at hand leaves them."""
    scores: np.ndarray
    """Rows with the link's part of every terminal's score. The first is for a link to the root."""
    scores_end: np.ndarray
    """Where the next row goes."""
    starts: np.ndarray
    """Where the row for each gate and vertex stands, or 0. Unless frames share rows, it goes by frame and vertex."""
    shares_rows: bool
    gate_weights: int
    """A bit for each weight that must be zero for all gates to give the same row. -1 if they never do."""
    nearer_counts: np.ndarray
    """For `set_move`."""


class Demands(NamedTuple):
    """Where they are equal, the kernel gets None and counts members."""

    of_lane: np.ndarray
    ascending: np.ndarray
    """Padded with more than any room."""
    places: np.ndarray
    """Of the terminals in that order."""
    ranks: np.ndarray
    """By place, where each terminal stands in that order."""
    most: int


def lane_demands(tables: Tables, demands: np.ndarray) -> Demands:
    own = demands[tables.vertex[:-1]]
    order, ascending = np.argsort(own), np.full(MOST_PLACES, 1 << 32)
    ascending[: len(own)] = own[order]
    return Demands(own, ascending, PLACE_OF_LANE[order], by_place(order.argsort(), np.uint8), int(own.max()))


def _frame_count(terminals: int) -> int:
    """Longer steps have less latency to hide, and fill more of the cache."""
    return 8 if terminals <= 64 else 4


def make_scratch(ranks: Ranks, batch: Batch, score: Score) -> Scratch:
    (size, width), stride = ranks.costs.shape, ranks.keys.shape[1]
    frames = uninitialised((_frame_count(size - 1),), FRAME)
    frames["subtrees"][:, (size - 1) * stride : size * stride] = NO_KEY
    shares_rows = bool(len(batch.families) >= _SMALLEST_FAMILY * batch.families[-1] and not score.has_load)
    spare_rows = _REUSED_BYTES // ranks.costs[0].nbytes if shares_rows else 0
    return Scratch(
        frames=frames,
        ranks=Ranks(*map(aligned_copy, ranks)) if batch.moves[0] >= 0 else ranks,
        scores=uninitialised((len(frames) * size + spare_rows, width), np.float32),
        scores_end=np.zeros(1, np.int64),
        starts=np.empty(size * (size if shares_rows else len(frames)), np.uint32),
        shares_rows=shares_rows,
        gate_weights=-1 if score.gate_weights is None else sum(1 << k for k in score.gate_weights),
        nearer_counts=np.zeros(stride, np.uint8),
    )
