"""What a sweep has found for a case."""

from dataclasses import dataclass, field
from typing import Any

from pew_kernels.choosing import builder_for
from sweep.errors import SweepError
from sweep.plan.chunk import Chunks
from sweep.problem.best_known import best_known
from sweep.problem.case import Case
from sweep.problem.network import View
from sweep.problem.tree import Tree, checked_tree
from sweep.running.restoring import recipe_of
from sweep.showing.notebook import notebook_view
from sweep.showing.tables import number_text, settings
from sweep.store.progress import CaseProgress, build_seconds
from sweep.store.ties import cheapest_row, cheapest_tree_id


@dataclass(frozen=True)
class StageBest:
    """The cheapest row of one criterion, among the unmoved points or among those that PLC moved."""

    criterion: str
    moved: bool
    cost: float
    parameters: dict[str, Any]


@dataclass(frozen=True)
class Result:
    """What a sweep has found for one case, earlier runs on the same store included."""

    tree: Tree
    rows: int
    complete: bool
    stages: tuple[StageBest, ...]
    esau_williams: float
    best_known: float | None
    constructions: int = 0
    build_seconds: float | None = field(default=None, compare=False)
    """The cores' or devices' time that the constructions took. None where a release did not record it."""

    def _repr_html_(self) -> str:
        lines = [
            {"criterion": each.criterion, "moved by PLC": each.moved, "cost": each.cost, **settings(each.parameters)}
            for each in self.stages
        ]
        title = f"Best cost {number_text(self.tree.cost)} in {self.rows:,} rows{'' if self.complete else ' so far'}"
        return notebook_view(f"{title}; Esau–Williams {number_text(self.esau_williams)}", lines, self.tree._repr_png_())


def _parent_of(tree_id: int, view: View, progress: CaseProgress) -> Any:
    """After damage, the cheapest row that is left may have no stored tree. That is then built anew."""
    if (parent := progress.read_parent(tree_id)) is not None:
        return parent
    part = progress.part_of(tree_id)
    assert part
    chunks = part.stage.cut(range(part.start, progress.stored(part).record.stop))
    chunk = Chunks(part.stage, next(units for units in chunks if tree_id - part.stage.first_id in units))
    recipe, construction = recipe_of(part, view), chunk.constructions[[tree_id - chunk.first_id]]
    return view.to_instance(builder_for(view.network, recipe.score.scheme).build(recipe, construction))[0]


def result_of(case: Case, view: View, progress: CaseProgress) -> Result | None:
    """None where every tree so far uses a missing link."""
    wholes = list(progress.wholes.values())
    rows = {whole.stage.kind: cheapest_row(progress, whole) for whole in wholes}
    if (tree_id := cheapest_tree_id(progress, rows.values())) is None:
        return None
    tree = checked_tree(case, _parent_of(tree_id, view, progress), view)
    stages = tuple(StageBest(*kind, row.cost, row.parameters) for kind, row in rows.items() if row)
    if tree.cost != min(stage.cost for stage in stages):
        raise SweepError(
            f"{case}: the cheapest row's tree does not cost what it says. `pew-sweep verify` names the part"
        )
    baseline, reference = progress.folder.manifest.baseline(case.key), best_known(case.instance, case.capacity)
    assert baseline is not None
    work = sum(whole.constructions for whole in wholes), build_seconds(wholes)
    return Result(tree, progress.rows, progress.complete, stages, baseline, reference, *work)
