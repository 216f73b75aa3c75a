"""From the outcomes of some consecutive chunks to a part's two files."""

import math
from collections.abc import Iterable
from dataclasses import replace
from typing import Any, NamedTuple

from sweep.running.outcome import Encoder, Outcome
from sweep.store import columns
from sweep.store.encoding import RowGatherer
from sweep.store.parts import Part, Record
from sweep.store.sealed import SealedWriter
from sweep.store.storage import Staged


class Written(NamedTuple):
    record: Record
    rows: Staged
    trees: Staged | None


def write_part(
    part: Part, encoder: Encoder, outcomes: Iterable[Outcome], origin: dict[str, str], built_by: Any
) -> Written | None:
    """The files are only staged. None where there is no outcome."""
    with_trees, schema = replace(part, is_held=encoder.wanted.trees is not None), columns.runs(part.stage.rule)
    with (
        SealedWriter(part.storage, None if with_trees.is_held else part.name("runs"), schema) as rows,
        SealedWriter(part.storage, with_trees.name("trees"), columns.TREES) as trees,
    ):
        stop, count, best, statistics, seconds = part.start, 0, None, None, 0.0
        gathered = RowGatherer(encoder.columns, rows.add)
        for outcome in outcomes:
            gathered.add(outcome.rows)
            trees.add(outcome.trees)
            count += sum(sum(groups.rows) for groups in outcome.trees)
            if statistics:
                statistics.add(outcome.statistics)
            statistics = statistics or outcome.statistics
            stop += outcome.units
            seconds += outcome.seconds
            best = outcome.best if best is None or outcome.best.rank < best.rank else best
        if not (best and statistics):
            return None
        gathered.flush()
        record = Record(stop, statistics.points, count, *best.rank, None if math.isnan(seconds) else seconds)
        about, fields = {"part": part.label, "origin": origin}, record.as_fields(part.stage)
        summary = {
            **about,
            **fields,
            "parameters": encoder.columns.point(best.codes),
            "built_by": built_by,
            "statistics": rows.attach(statistics.to_bytes()),
        }
        summary |= {"layout": rows.attach_layout()} if count and with_trees.is_held else {}
        staged = rows.finish(summary, (with_trees if count else part).name("runs"))
        return Written(record, staged, trees.finish({**about, "stop": fields["stop"]}) if count else None)
