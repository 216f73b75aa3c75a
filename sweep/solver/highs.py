"""HiGHS, quiet, on one thread, and within a budget.

Its first model fixes the number of threads for all later ones on the same thread. So none is run on the caller's.
"""

from typing import Any

import highspy
import numpy as np

from sweep.machine.budget import Budget

INFINITY = highspy.kHighsInf


def new_model(budget: Budget, lower: np.ndarray, upper: np.ndarray) -> Any:
    """A model with empty rows between these bounds."""
    model = highspy.Highs()
    for option, value in {"output_flag": False, "threads": 1, "presolve": "off", "mip_rel_gap": 0.0}.items():
        model.setOptionValue(option, value)

    def interrupt_if_spent(event: Any) -> None:
        if not budget.left:
            event.interrupt()

    model.cbMipInterrupt.subscribe(interrupt_if_spent)
    model.addRows(len(lower), lower, upper, 0, np.zeros(len(lower), np.int32), np.zeros(0, np.int32), np.zeros(0))
    return model


def add_columns(
    model: Any, costs: np.ndarray, starts: np.ndarray, rows: np.ndarray, values: np.ndarray | None = None
) -> None:
    """Non-negative columns with `values`, or else ones, in the rows rows[starts[i] : starts[i + 1]]."""
    count = len(costs)
    entries = (
        len(rows),
        starts[:count].astype(np.int32),
        rows.astype(np.int32),
        np.ones(len(rows)) if values is None else values.astype(float),
    )
    model.addCols(count, costs, np.zeros(count), np.full(count, INFINITY), *entries)


def add_limits(model: Any, entries: np.ndarray, limits: np.ndarray) -> None:
    """For each row of `entries`, the columns that it marks add up to at most its limit."""
    starts, columns = np.r_[0, np.cumsum(entries.sum(axis=1))[:-1]], np.nonzero(entries)[1]
    bounds = np.full(len(limits), -INFINITY), limits.astype(float)
    model.addRows(
        len(limits), *bounds, len(columns), starts.astype(np.int32), columns.astype(np.int32), np.ones(len(columns))
    )


def solve_relaxation(model: Any, budget: Budget) -> tuple[np.ndarray, np.ndarray] | None:
    """The optimal values and duals, or None where the budget ran out first."""
    model.setOptionValue("time_limit", model.getRunTime() + budget.left)
    model.run()
    if model.getModelStatus() != highspy.HighsModelStatus.kOptimal:
        return None
    solution = model.getSolution()
    return np.array(solution.col_value), np.array(solution.row_dual)


def solve_binary(model: Any, budget: Budget, untimed_nodes: int, cutoff: float) -> tuple[np.ndarray | None, float]:
    """Which columns the best solution found takes, and a bound on all solutions, which is at most `cutoff`."""
    count = model.getNumCol()
    columns = np.arange(count, dtype=np.int32)
    model.changeColsBounds(count, columns, np.zeros(count), np.ones(count))
    model.changeColsIntegrality(count, columns, np.full(count, highspy.HighsVarType.kInteger.value, np.uint8))
    model.setOptionValue("objective_bound", cutoff)
    model.setOptionValue("time_limit", budget.left)
    if not budget.timed:
        model.setOptionValue("mip_max_nodes", untimed_nodes)
    model.run()
    solution, status, ended = model.getSolution(), model.getModelStatus(), highspy.HighsModelStatus
    bound = -INFINITY
    if status in (ended.kInfeasible, ended.kObjectiveBound):
        bound = cutoff
    elif status in (ended.kOptimal, ended.kTimeLimit, ended.kInterrupt, ended.kSolutionLimit):
        bound = min(cutoff, model.getInfo().mip_dual_bound) if model.getInfo().valid else bound
    return np.array(solution.col_value) > 0.5 if solution.value_valid else None, bound
