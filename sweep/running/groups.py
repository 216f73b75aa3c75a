"""Building what a store lacks, for one group of cases at a time."""

import contextlib
import itertools
from collections.abc import Callable, Iterator

from pew_kernels.choosing import baseline_tree
from pew_kernels.dropping import Dropped
from pew_kernels.trees import price
from sweep.backends.resident import RESIDENT_BYTES, Resident, resident_bytes
from sweep.errors import SweepError, notes
from sweep.machine.budget import Budget
from sweep.plan.shards import Key
from sweep.problem.case import Case
from sweep.problem.network import View
from sweep.running.extending import settle
from sweep.running.pools import Pool
from sweep.running.queue import WorkQueue, grace_for_a_first_tree
from sweep.running.results import Result, result_of
from sweep.store.catalogue import update_catalogue
from sweep.store.folder import Folder
from sweep.store.parts import case_name
from sweep.store.placeholders import mend_placeholders
from sweep.store.progress import CaseProgress
from sweep.store.pruning import prune

OnProgress = Callable[[int, int], None]


def _resident_groups(cases: list[Case]) -> list[list[Case]]:
    """Cases in groups whose instances fit in memory together."""
    groups: list[list[Case]] = []
    used = RESIDENT_BYTES
    for instance, own in itertools.groupby(cases, lambda case: case.instance):
        size = resident_bytes(instance)
        if used + size > RESIDENT_BYTES:
            groups.append([])
            used = 0
        groups[-1] += own
        used += size
    return groups


def _record_baseline(folder: Folder, case: Case, view: View, budget: Budget) -> None:
    try:
        with budget.extended(grace_for_a_first_tree(len(view.vertices))).dropping():
            parents = baseline_tree(view.network, case.binding_capacity)[None]
    except Dropped:
        raise _no_tree_in_time(case) from None
    folder.manifest.set_baseline(case.key, float(view.true_costs(price(view.network, parents))[0]))


def _no_tree_in_time(case: Case) -> SweepError:
    return SweepError(
        f"{case}: the run stopped before a first tree was finished. Allow more time; the same command resumes"
    )


def _conclude(case: Case, view: View, progress: CaseProgress) -> Result | None:
    """None where every tree so far uses a missing link."""
    prune(progress, view)
    progress.save_index()
    if progress.best is None:
        raise _no_tree_in_time(case)
    return result_of(case, view, progress)


def _resume(folder: Folder, cases: list[Case]) -> dict[tuple[str, int], CaseProgress]:
    found = {case.key: CaseProgress(folder, case.key) for case in cases}
    for progress in found.values():
        progress.clear_damage()
        progress.save_index()
    mend_placeholders(folder, any(progress.keep and not progress.complete for progress in found.values()))
    others = set(folder.manifest.cases) - set(found)
    folder.save_findings(
        {
            label: stamp
            for label, stamp in folder.findings().items()
            if label.partition("/")[0] in map(case_name, others)
        }
    )
    return found


class _Tally:
    """Counts the rows of some cases, for whoever follows a run's progress."""

    def __init__(self, progress: dict[Key, CaseProgress], on_progress: OnProgress | None) -> None:
        self._progress, self._on_progress, self.added = progress, on_progress, 0
        self.recount()

    def recount(self) -> None:
        self.done = sum(item.rows for item in self._progress.values())
        self.total = sum(item.points for item in self._progress.values())

    def add(self, rows: int) -> None:
        self.added += rows
        self.done += rows
        if self._on_progress and self.total:
            self._on_progress(self.done, max(self.done, self.total))  # A shard's total is an estimate.


def _build(
    group: list[Case],
    progress: dict[Key, CaseProgress],
    residents: dict[str, Resident],
    pool: Pool,
    budget: Budget,
    tally: _Tally,
) -> None:
    """What the cases lack. After an extension, the moved rows wait for a second pass, once the best mover is known."""

    def settle_all() -> bool:
        unsettled = [case for case in group if not progress[case.key].is_settled]
        for case in unsettled:
            progress[case.key] = settle(progress[case.key], residents[case.instance.name].view)
        tally.recount()
        return bool(unsettled)

    try:
        settle_all()
        pool.drain(WorkQueue([(case, progress[case.key]) for case in group], budget, tally.add), residents)
        if settle_all() and budget.left:
            pool.drain(WorkQueue([(case, progress[case.key]) for case in group], budget, tally.add), residents)
    except KeyboardInterrupt:
        for case in group:
            if progress[case.key].folder.manifest.doubts_trees(case.key):
                continue  # It was cut off while its parts were changing, and the next run settles it.
            prune(progress[case.key], residents[case.instance.name].view)
        raise
    finally:
        with contextlib.suppress(OSError, SweepError):  # The index only spares the next run some reading.
            for case in group:
                progress[case.key].save_index()


def sweep_groups(
    folder: Folder, cases: list[Case], pool: Pool, seconds: float, on_progress: OnProgress | None
) -> Iterator[tuple[Key, Result | None]]:
    """The `seconds` count from when the store has been looked through. A shard passes over the cases of others."""
    progress = _resume(folder, cases)
    budget, tally = Budget.of(seconds), _Tally(progress, on_progress)
    if tally.done:
        stored = f"Resuming: {tally.done:,} of {tally.total:,} rows are stored"
        notes.info("Nothing left to do" if tally.done == tally.total else stored)
    elif not tally.total:
        notes.info("There are more shards than constructions, and this one has none")
    tally.add(0)
    groups = _resident_groups([case for case in cases if progress[case.key].points]) or [[]]
    for index, group in enumerate(groups):
        residents = {each.name: Resident(each) for each in dict.fromkeys(case.instance for case in group)}
        for case in group:
            if folder.manifest.baseline(case.key) is None:
                _record_baseline(folder, case, residents[case.instance.name].view, budget)
        folder.save()
        waiting = {case.key for later in groups[index + 1 :] for case in later}
        update_catalogue(folder, [case.instance for case in group], waiting)
        unfinished = sum(not all(progress[case.key].complete for case in later) for later in groups[index:])
        _build(group, progress, residents, pool, budget.share(1 / max(1, unfinished)), tally)
        for case in group:
            yield case.key, _conclude(case, residents[case.instance.name].view, progress[case.key])
        residents.clear()  # Before the next group's are made.
    if not tally.added and tally.done < tally.total:
        notes.warning("No chunk was finished within the time limit, so this run added nothing: allow more time")
