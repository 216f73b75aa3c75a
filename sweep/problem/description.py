"""An instance in one line, so that a user sees at once if a file was misunderstood."""

import numpy as np

from sweep.errors import listing
from sweep.problem.instance import Instance

_DISTANCES = {"euclidean": "Euclidean", "great-circle": "great-circle metres", "att": "ATT", "geo": "GEO kilometres"}


def _costs(instance: Instance) -> str:
    if instance.metric is None:
        missing = {None: "", "forbid": ", missing links forbidden", "route": ", missing links routed"}
        return f"as given{missing[instance.missing]}"
    distance, _, rounding = instance.metric.partition(":")
    return _DISTANCES.get(distance, distance) + ", rounded" * bool(rounding)


def describe(instance: Instance, format: str, columns: str = "") -> str:
    demands = np.delete(instance.demands, instance.roots)
    low, high = demands.min(), demands.max()
    roots = listing((repr(instance.ids[root]) for root in instance.roots), most=6)
    return (
        f"Read {instance.name} ({format}): {len(instance):,} vertices; root{'s' * (len(instance.roots) > 1)} {roots}; "
        f"demands {f'all {low}' if low == high else f'{low} to {high}, {demands.sum():,} in all'}; "
        f"costs {_costs(instance)}{f'; columns {columns}' * bool(columns)}"
    )
