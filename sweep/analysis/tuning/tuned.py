"""The settings that are chosen from a store, and what they reach."""

import math

import numpy as np
import pyarrow as pa

from sweep.analysis.tuning.choice import choose
from sweep.analysis.tuning.costs import SettingCosts, unmoved_stages
from sweep.errors import InputError, listing, notes
from sweep.problem import checks
from sweep.store.folder import Folder
from sweep.store.progress import CaseProgress


def _least_cost(case: CaseProgress, criteria: list[str]) -> float:
    return min((each.best.cost for each in unmoved_stages(case, criteria) if each.best), default=math.inf)


def _usable_cases(folder: Folder, keys: list[tuple[str, int]], criteria: list[str]) -> list[CaseProgress]:
    """By instance. Notes say what makes the figures inexact."""
    found = [CaseProgress(folder, key) for key in sorted(keys)]
    for case in found:
        case.warn_of_damage()
    if not (cases := [case for case in found if _least_cost(case, criteria) < math.inf]):
        raise InputError(f"{folder.path} has no feasible swept rows to choose from")
    if idle := [f"{case.key[0]} at {case.key[1]}" for case in found if case not in cases]:
        notes.warning(f"Leaving out the cases without a feasible swept row: {listing(idle, most=5)}")
    stages = [each for case in cases for each in unmoved_stages(case, criteria)]
    causes = ["unfinished"] * any(each.rows < each.stage.points for each in stages)
    if causes := causes + ["sampled"] * any(each.stage.sampled for each in stages):
        notes.warning(
            f"The store is {' and '.join(causes)}, so it cannot give the excess over the whole grid. These figures are "
            "of the rows that it has, and only settings with a row on every case can be chosen"
        )
    return cases


class Tuned:
    """`chosen` and `held_out` have a row for each number of settings, with the least cost of each case so far."""

    def __init__(self, folder: Folder, keys: list[tuple[str, int]], criterion: str | None, size: int) -> None:
        size = checks.whole_number(size, "the number of settings")
        swept = folder.manifest.grid.criterion if folder.manifest.grid else ()
        if criterion not in (None, *swept):
            raise InputError(f"{folder.path} has no rows of the criterion {criterion}")
        criteria = [criterion] if criterion else list(swept)
        cases = _usable_cases(folder, keys, criteria)
        self.keys, self.least = [case.key for case in cases], np.array([_least_cost(case, criteria) for case in cases])
        found = SettingCosts(cases, criteria)
        _, starts, owners = np.unique([name for name, _ in self.keys], return_index=True, return_inverse=True)
        *others, rows = choose(self._excess(found.costs), starts, size)
        if not rows:
            raise InputError(
                f"the store is sampled or unfinished, and no setting has a row on all {len(cases)} cases. "
                "Finish the sweep, sweep a larger sample, or take cases of one size with --instance"
            )
        self.chosen, self.held_out = np.minimum.accumulate(found.costs[rows]), None
        self.least_held_out = np.array(
            [found.costs[others[owner], case].min(initial=np.inf) for case, owner in enumerate(owners)]
        )
        """For each case, among all the settings that are chosen without its instance."""
        if len(starts) > 1:
            self.held_out = np.full(self.chosen.shape, np.inf)
            for case, own in enumerate(others[owner][: len(rows)] for owner in owners):
                self.held_out[: len(own), case] = found.costs[own, case]
            self.held_out = np.minimum.accumulate(self.held_out)
        else:
            notes.warning("The cases are of one instance, so none can be left out and there is no held_out_excess")
        held_out = [None] * len(rows) if self.held_out is None else self._excess(self.held_out).mean(axis=1).tolist()
        records = [
            found.setting(row) | {"mean_excess": mean, "held_out_excess": held}
            for row, mean, held in zip(rows, self._excess(self.chosen).mean(axis=1).tolist(), held_out, strict=True)
        ]
        kinds = {name: pa.string() if name == "criterion" else pa.float64() for name in records[0]}
        self.table = pa.Table.from_pylist(records, pa.schema(kinds))

    def _excess(self, costs: np.ndarray) -> np.ndarray:
        with np.errstate(divide="ignore", invalid="ignore"):
            return np.where(costs == self.least, 0, 100 * (costs / self.least - 1))
