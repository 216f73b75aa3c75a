"""`evaluate`: the trees of given points, without a store, for a search that picks its own."""

import functools
import threading
import weakref
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np

from pew_kernels.dropping import dropped_when
from pew_kernels.numbering.indexing import Link, number_axes
from pew_kernels.problem import Method, Recipe, nearest_first, parent_type
from sweep.backends.base import Backend, Wanted
from sweep.backends.choice import Choice, choose_backend
from sweep.backends.resident import Resident
from sweep.errors import InputError
from sweep.machine.limits import require_memory, usable_cores
from sweep.plan.formula import DRAW, TAKEN_NAMES
from sweep.plan.grid import Grid, rule_of
from sweep.plan.rule import ANGLE, MOVE_COLUMNS, MOVER, RADIUS
from sweep.plan.score_range import CostRange
from sweep.plan.settings import CRITERION, criteria_column, equally_long, parameter_column
from sweep.plan.stage import Stage
from sweep.problem import checks
from sweep.problem.case import make_cases
from sweep.problem.instance import Instance, has_matrix
from sweep.readers.points import Points, opened_points
from sweep.running.task import crew_of

_LEAST_WORK, _MOST_WORK, _MOST_POINTS = 1 << 20, 1 << 27, 1 << 15
"""In one thread's call, as points times vertices squared: enough to be worth it, and short enough for Ctrl-C."""

Columns = dict[str, np.ndarray]


@dataclass(frozen=True, eq=False)
class Evaluation:
    costs: np.ndarray
    """For each point. Infinite where its tree uses a forbidden link."""
    parents: np.ndarray
    """A row for each point, with each vertex's parent, and -1 for a root."""


class _Prepared:
    """What stays from call to call, for as long as the instance lives."""

    def __init__(self, instance: Instance) -> None:
        if has_matrix(instance):
            require_memory(instance.name, len(instance))
        self._resident = Resident(instance)
        self.view = self._resident.view
        self.cost_range, order = CostRange(instance.name, self.view.network), nearest_first(self.view.network)
        self.movers = order[1:] if len(order) > 1 else order
        self._points = 0
        """How many were asked for so far. Once they are many, a matrix may pay."""
        self._latest: tuple[Any, Method, Recipe] | None = None

    def builder(self, grid: Grid, criterion: str, capacity: int, choice: Choice, points: int) -> tuple[Backend, Recipe]:
        """With a recipe that lacks only the points."""
        asked, latest = (grid, criterion, capacity), self._latest
        if latest is None or latest[0] != asked:
            stage = Stage(grid, len(self.view.vertices), criterion, False, 0)
            recipe = stage.recipe(self.view.network, capacity)._replace(movers=self.movers)
            latest = self._latest = asked, stage.method, recipe
        _, method, recipe = latest
        self._points += points
        return self._resident.backend(method, choice, self._points), recipe


_prepared: weakref.WeakKeyDictionary[Instance, _Prepared] = weakref.WeakKeyDictionary()
_choice = functools.cache(choose_backend)


def _moves(points: Points, prepared: _Prepared) -> Columns:
    """The place of each point's moving vertex, and any angle and radius, which are NaN where nothing moves."""
    vertices, columns = prepared.view.vertices[prepared.movers], {MOVER: np.zeros(1, np.int64)}
    if points.has(MOVER):
        given, order = points.numbers(MOVER), np.argsort(vertices)
        columns[MOVER] = order.take(vertices[order].searchsorted(given), mode="clip")
        wanted = "the position of a terminal other than the one nearest the root"
        points.require(MOVER, given, vertices[columns[MOVER]] == given, wanted)
    if points.has(ANGLE) or points.has(RADIUS):
        angles, radii = equally_long({name: points.numbers(name) for name in (ANGLE, RADIUS)}).values()
        stays = np.isnan(angles) & np.isnan(radii)
        points.require(ANGLE, angles, stays | np.isfinite(angles), "a finite number")
        points.require(RADIUS, radii, stays | ((radii >= 0) & (radii < np.inf)), "a finite number of 0 or more")
        columns |= {ANGLE: angles, RADIUS: radii}
    return columns


def _columns(given: Any, grid: Grid, prepared: _Prepared) -> Columns:
    rule = rule_of(grid)
    with opened_points(given, "points", [CRITERION, *rule.columns], optional=[CRITERION, *MOVE_COLUMNS]) as points:
        if not points.has(CRITERION) and len(grid.criterion) > 1:
            raise InputError('give a column criterion, or a grid with one, such as Grid(criterion="negated")')
        columns = {CRITERION: criteria_column(points, grid.criterion)} if points.has(CRITERION) else {}
        for name, values in grid.values.items():
            is_fixed = not points.has(name) and (len(values) == 1 or name == DRAW)
            columns[name] = np.array(values[:1]) if is_fixed else parameter_column(points, rule, name)
        columns = equally_long(
            {CRITERION: np.array(grid.criterion)} | columns | (_moves(points, prepared) if rule.has_mover else {})
        )
        points.note_the_rest(TAKEN_NAMES)
    if len(columns[CRITERION]):
        ends = {name: [columns[name].max()] for name in rule.parameters if rule.score.is_bounded}
        if "reciprocal" in grid.criterion:
            ends["alpha"].insert(0, columns["alpha"].min(where=columns["alpha"] > 0, initial=1))
        radii = np.unique(columns[RADIUS][~np.isnan(columns[RADIUS])]).tolist() if RADIUS in columns else []
        prepared.cost_range.require_float32(grid, ends, radii)
    return columns


def _alike(columns: Columns, criteria: tuple[str, ...]) -> Iterator[tuple[str, list[float], np.ndarray]]:
    """Each criterion and move, which is an angle and a radius or else empty, with the places of its points."""
    for criterion in criteria:
        places = np.flatnonzero(columns[CRITERION] == criterion)
        moves = np.isfinite(columns[ANGLE][places]) if ANGLE in columns else np.zeros(len(places), bool)
        if not moves.all():
            yield criterion, [], places[~moves]
        if moves.any():
            turns = np.column_stack([columns[name][places[moves]] for name in (ANGLE, RADIUS)])
            for turn in np.unique(turns, axis=0):
                yield criterion, turn.tolist(), places[moves][(turns == turn).all(axis=1)]


def _listing(
    recipe: Recipe, columns: Columns, names: tuple[str, ...], move: list[float], places: np.ndarray
) -> tuple[Recipe, np.ndarray]:
    """A recipe that lists these points' weights, and the number of each one's construction."""
    count, movers = len(names), len(recipe.movers)
    settings = len(places) if names else 1
    links = [Link(column, 1 if column else settings) for column in range(count)]
    constructions = np.arange(len(places)) % settings
    if move:  # It is the slowest axis.
        links = [Link(count, movers), Link(count + 1, 1), Link(count + 2, 1), *links]
        constructions += columns[MOVER][places] * settings
    elif MOVER in columns:
        links, constructions = [*links, Link(count, movers)], constructions * movers + columns[MOVER][places]
    with np.errstate(over="ignore"):
        values = np.array([columns[name][places] for name in names], np.float32).reshape(count, len(places))
    angles, radii = np.array(move[:1], float), np.array(move[1:], float)
    axes, _ = number_axes([[link] for link in links])
    return recipe._replace(axes=axes, values=values, listed=count, angles=angles, radii=radii), constructions


def evaluate(
    instance: Instance,
    capacity: int | None,
    points: Any,
    grid: Grid | None = None,
    *,
    backend: str = "auto",
    workers: int | None = None,
) -> Evaluation:
    """Build a tree for each row of `points`, a table or a mapping of columns, under the grid's rule and spanning.

    The columns are those of a store's rows. One may be left out where the grid has one value for it. Without `draw`
    or `moving_vertex`, the grid's first is taken. An instance's tables stay from call to call.
    """
    if len(cases := make_cases(instance, capacity)) > 1:
        raise InputError("evaluate takes one instance and one capacity")
    grid, choice, instance = grid or Grid(), _choice(backend), cases[0].instance
    threads = usable_cores() if workers is None else checks.worker_count(workers)
    prepared = _prepared.get(instance) or _prepared.setdefault(instance, _Prepared(instance))
    columns, view, size = _columns(points, grid, prepared), prepared.view, len(prepared.view.vertices)
    count = len(columns[CRITERION])
    costs, parents = np.empty(count), np.empty((count, size), parent_type(size))

    has_ended = threading.Event()

    def build(builder: Backend, recipe: Recipe, move: list[float], places: np.ndarray) -> None:
        recipe, constructions = _listing(recipe, columns, rule_of(grid).parameters, move, places)
        with dropped_when(has_ended.is_set):
            built = builder.build(recipe, constructions, Wanted())
        costs[places], parents[places] = built.costs, built.parents.take(built.tree_of, axis=0)

    jobs = []
    for criterion, move, places in _alike(columns, grid.criterion):
        builder, recipe = prepared.builder(grid, criterion, cases[0].capacity, choice, len(places))
        work = min(_MOST_WORK, max(_LEAST_WORK, len(places) * size**2 // threads))
        step = min(_MOST_POINTS, max(builder.least_batch, -(-work // size**2)))
        jobs += [(builder, recipe, move, places[start : start + step]) for start in range(0, len(places), step)]
    if threads == 1 or len(jobs) == 1:
        for job in jobs:
            build(*job)
    else:
        futures = [crew_of(threads).submit(build, *job) for job in jobs]
        try:
            for future in futures:
                future.result()
        finally:
            has_ended.set()
            for future in futures:
                future.cancel()
    return Evaluation(view.true_costs(costs), view.to_instance(parents))
