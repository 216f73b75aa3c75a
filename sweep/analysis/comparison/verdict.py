"""A comparison in plain sentences."""

from collections.abc import Iterable

from sweep.analysis.comparison.significance import LEVEL, Duel
from sweep.analysis.comparison.tables import Comparison
from sweep.showing.tables import printable

_MOST_IN_FULL = 5
"""With more methods, only the best one's differences are spelt out."""


def _counted(count: int, noun: str) -> str:
    return f"{count:,} {noun}{'s' * (count != 1)}"


def _in_words(items: Iterable[str], conjunction: str = "and") -> str:
    *others, last = items
    return f"{', '.join(others)} {conjunction} {last}" if others else last


def scope(comparison: Comparison) -> str:
    """What was compared, and what the gaps are."""
    cases, known = len(comparison.keys), comparison.known_count
    reference = "the best known cost" if known else "the cheapest tree in any of the stores"
    if 0 < known < cases:
        reference += f" on {_counted(known, 'case')}, and above the cheapest stored tree on the others"
    size = f"{_counted(cases, 'case')} of {_counted(len(comparison.instances), 'instance')}"
    return f"{size}, by {comparison.measure}. Gaps are above {reference}."


def best_first(comparison: Comparison) -> list[int]:
    """The methods' places, by mean gap and then by mean rank."""
    means = [(record["mean_gap"], record["mean_rank"]) for record in comparison.records("methods")]
    return sorted(range(len(means)), key=means.__getitem__)


def _clauses(comparison: Comparison, duels: list[Duel], verb: str) -> str:
    """Such as "a beats b and c; b beats c"."""
    names, order = list(map(printable, comparison.names)), best_first(comparison)
    pairs = {(duel.leader, duel.other) for duel in duels}
    behind = {leader: [names[other] for other in order if (leader, other) in pairs] for leader in order}
    return "; ".join(f"{names[leader]} {verb} {_in_words(others)}" for leader, others in behind.items() if others)


def verdict(comparison: Comparison) -> list[str]:
    """Which differences hold up, and which may be chance."""
    told, rest = comparison.duels, []
    if len(comparison.names) > _MOST_IN_FULL:
        best = best_first(comparison)[0]
        told = [duel for duel in comparison.duels if best in (duel.leader, duel.other)]
        rest = [duel for duel in comparison.duels if duel not in told]
    firm, doubtful = ([duel for duel in told if duel.holds_up == holds] for holds in (True, False))
    sentences = []
    if firm:
        sentences.append(f"These differences hold up (p < {LEVEL}): {_clauses(comparison, firm, 'beats')}.")
    if doubtful:
        start = "These may be chance" if firm or rest else "No difference holds up, so all may be chance"
        sentences.append(f"{start}: {_clauses(comparison, doubtful, 'against')}.")
    if rest:
        count = sum(duel.holds_up for duel in rest)
        sentences.append(f"Of the {len(rest):,} differences among the other methods, {count:,} hold up.")
    return sentences
