"""The kernel for small networks: a team of lanes for each construction, with the terminals' state in registers.

Each lane holds a vector of terminals, one in each of its *slots*. For each it keeps the key of the link to its shortest
point, and the two parts of that link's score, less anything with a load.
Shared memory has what the team knows of the linked vertices.

Vertices go by their *rows*: the root, then the terminals in the input's order.
"""

from dataclasses import dataclass
from typing import Any, NamedTuple

from pew_kernels.compiling.jit import portable
from pew_kernels.cuda.language.kinds import DeviceArray, Float, Floats, Kernel, Loaded, Memory, Test, Word, Words
from pew_kernels.cuda.language.layouts import (
    BYTE,
    FLOAT,
    FLOATS,
    HALF,
    HALVES,
    PIECE_BYTES,
    WORD,
    Array,
    Bits,
    Declared,
    Record,
    Reusing,
    Values,
    below,
    every,
    record,
    vector,
)
from pew_kernels.cuda.language.words import (
    Lookups,
    as_float,
    ballot,
    block_number,
    block_size,
    first_where,
    formula,
    lesser,
    lowest,
    only,
    part,
    placed,
    read,
    shared_memory,
    some,
    sync_warp,
    team_lowest,
    thread_number,
    to_float,
    view,
    where,
    word,
)
from pew_kernels.cuda.scores import NONE, BuildingVariant, GrowTerms, Source, as_ordered_word, bounded, noise
from pew_kernels.rules.program import INFINITY, NAN, WORST, ZERO, Program

MAX_TERMINALS = (1 << 9) - 1
SLOTS_A_PIECE = PIECE_BYTES // WORD.size
_ROOT = _END = 0

FACT = record(cost_cell=WORD, demand=WORD, vertex=WORD, spare=WORD)
"""Of a row's vertex: where the costs to it stand in a row of the table, its demand, and its position in the input."""
_FACTS, _PIECES = Array(FACT), Array(vector(WORD, SLOTS_A_PIECE))
_LINKED = record(gate=WORD, to_gate=FLOAT, to_root=FLOAT, source=WORD, room=Reusing("source"))
"""A linked vertex. A gate's source is the root, so it holds its subtree's room instead."""


@dataclass(frozen=True)
class Key(Declared):
    """A link's rank among the terminal's links, and its two ends. One comparison settles "nearer", ties too."""

    rank: Bits
    terminal: Bits
    source: Bits
    ends: Bits


def key_for(places: int) -> Key:
    """For a team with this many. Whole bytes take fewer registers."""
    width = max(8, places.bit_length())
    rank = Bits(2 * width, 31 - 2 * width)
    return Key(rank, Bits(width, width), Bits(0, width), below(rank))


@dataclass(frozen=True)
class TeamVariant(BuildingVariant):
    equal_demands: bool
    slots: int

    kind, bounds = "team", (128, 6)

    def __str__(self) -> str:
        return f"team {self.lanes}×{self.slots}"

    @property
    def key(self) -> Key:
        return key_for(self.lanes * self.slots)

    @property
    def table(self) -> Array:
        """As one lane sees it: for each row, the keys and the costs of its terminals' links to that row."""
        return Array(
            record(keys=lane_slots(WORD, self.lanes, self.slots), costs=lane_slots(FLOAT, self.lanes, self.slots))
        )

    @property
    def row_words(self) -> int:
        return self.table.element.size // WORD.size

    @property
    def column(self) -> Array:
        """One terminal's cost to each row."""
        return Array(every(self.table.element.size, FLOAT))

    @property
    def terminals(self) -> Record:
        """As one lane sees them. A slot without a terminal has a negative demand."""
        return record(demands=lane_slots(WORD, self.lanes, self.slots))

    @property
    def boards(self) -> Array:
        """Each team's shared memory. A subtree's members are a list from its gate on, and it is *open* until full."""
        rows = self.lanes * self.slots + 1
        listed = Array(BYTE if rows <= 1 << 8 else HALF, rows)
        linked = Array(_LINKED, rows)
        # Each step reads the loads of all shortest points. Arrays of their own spread those over more banks.
        for_loads: dict[str, Any] = {"load": Array(FLOAT, rows), "gate": listed}
        if not self.score.has_load:
            for_loads = {name: Reusing("linked", each) for name, each in for_loads.items()}
        return Array(record(linked=linked, **for_loads, next_member=listed, open_gates=listed, open_place=listed))

    def define(self) -> Kernel:
        def team(
            tables: DeviceArray,
            facts: DeviceArray,
            demands: DeviceArray,
            settings: DeviceArray,
            parents: DeviceArray,
            numbers: Numbers,
        ) -> None:
            _construct(self, tables, facts, demands, settings, parents, numbers)

        return team


def lane_slots(element: Values, lanes: int, slots: int) -> Values:
    """Lanes take turns piece by piece, so that a team's loads lie side by side."""
    turn = lanes * PIECE_BYTES
    offsets = (slot // SLOTS_A_PIECE * turn + slot % SLOTS_A_PIECE * element.size for slot in range(slots))
    return Values(element.kind, tuple(offsets), -(-slots // SLOTS_A_PIECE) * turn)


class Numbers(NamedTuple):
    first: int
    capacity: int
    least_demand: int
    given_capacity_bits: int
    gives_gates: int


class _Team(NamedTuple):
    """What stays the same throughout a construction."""

    variant: TeamVariant
    lane: Word
    table: Memory
    facts: Memory
    terminals: Memory
    board: Memory
    weights: Floats
    choices: Loaded
    numbers: Numbers


class _Joined(NamedTuple):
    """The vertex that a step has linked, and its subtree after that."""

    vertex: Word
    gate: Word
    to_gate: Float
    to_root: Float
    room: Word
    is_full: Test


@portable
def _cost(team: _Team, a: Words, b: Words) -> Floats:
    """The table has no column for the root."""
    row = lesser(a, b)
    column = a + b - row
    cell = team.facts[column].cost_cell - SLOTS_A_PIECE * team.lane
    return where(column == _ROOT, ZERO, view(team.table, FLOATS)[row * team.variant.row_words + cell])


@portable
def _demand(team: _Team, v: Words) -> Floats:
    return to_float(team.facts[v].demand)


@portable
def _noise(team: _Team, v: Words) -> Floats:
    return noise(team.choices.seed, v)


@portable
def _load(team: _Team, gate: Words) -> Floats:
    return team.board.load[gate]


_LOOKUPS = Lookups(_cost, _demand, _noise, _load)


@portable
def _value(team: _Team, program: Program, source: Source, piece: Floats) -> Floats:
    """Of some part of the score, for each terminal's link to a source."""
    table, first = team.table, word(team.numbers.first)
    terms = GrowTerms(
        root=word(_ROOT),
        f=first,
        s=source.vertex,
        g=source.gate,
        s_to_j=table[source.vertex].costs,
        g_to_j=table[source.gate].costs,
        g_to_s=source.to_gate,
        root_to_s=source.to_root,
        root_to_j=table[_ROOT].costs,
        f_to_j=table[first].costs,
        m_to_j=table[team.choices.moving].costs,
        demand_j=to_float(team.terminals.demands),
        noise_j=_noise(team, part(table[_ROOT].keys, team.variant.key.terminal)),
        capacity=as_float(team.numbers.given_capacity_bits),
        piece=piece,
    )
    return formula(program, team.weights, terms, _LOOKUPS, team)


@portable
def _whole_link(team: _Team, key: Words, carried: Floats) -> Floats:
    """The link's part of the scores, with the loads as they now are."""
    if not team.variant.score.has_load:
        return carried
    s = part(key, team.variant.key.source)
    linked, gate = team.board.linked[s], team.board.gate[s]
    return _value(team, team.variant.score.with_carried, Source(s, gate, linked.to_gate, linked.to_root), carried)


@portable
def _begin(team: _Team) -> tuple[Words, Floats, Floats]:
    """Make the root every terminal's shortest point. Return the keys, and the scores' carried and own parts."""
    score, at_root = team.variant.score, Source(word(_ROOT), word(_ROOT), ZERO, ZERO)
    own = _value(team, score.own, at_root, ZERO)
    if not score.is_bounded:  # Infinity is kept for linked terminals, and adding zero ends any -0.
        own = where(own < INFINITY, own + ZERO, NAN)
    if team.lane == 0:
        root = team.board.linked[_ROOT]
        root.gate, root.to_gate, root.to_root, root.room = _ROOT, ZERO, ZERO, team.numbers.capacity
        team.board.next_member[_ROOT] = _END
        if score.has_load:
            team.board.gate[_ROOT], team.board.load[_ROOT] = _ROOT, ZERO
    carried = _value(team, score.carried, at_root, ZERO)
    return team.table[_ROOT].keys, carried, where(team.terminals.demands < 0, INFINITY, own)


@portable
def _link(team: _Team, v: Word, source: Word, open_count: Word) -> tuple[_Joined, Word]:
    """Link v to its source. Every lane works out what follows, and the first notes it on the board."""
    board, fact = team.board, read(team.facts[v])
    sync_warp()
    joined = board.linked[source].gate
    room, following = board.linked[joined].room - fact.demand, board.next_member[joined]
    opens, closes = source == _ROOT, room < team.numbers.least_demand
    gate = where(opens, v, joined)
    to_v = view(view(team.table, FLOATS), team.variant.column, fact.cost_cell - SLOTS_A_PIECE * team.lane)
    to_gate, to_root = to_v[gate], to_v[_ROOT]
    sync_warp()
    if team.lane == 0:
        linked = board.linked[v]
        linked.gate, linked.to_gate, linked.to_root, linked.source = gate, to_gate, to_root, source
        board.linked[gate].room = room
        if team.variant.score.has_load:
            board.gate[v], board.load[gate] = gate, to_float(team.numbers.capacity - room)
        board.next_member[gate] = v
        board.next_member[v] = following
        if opens != closes:  # The subtree joins the open list, or the list's last takes its place.
            entry, place = v, open_count
            if closes:
                entry, place = board.open_gates[open_count - 1], board.open_place[gate]
            board.open_gates[place], board.open_place[entry] = entry, place
    sync_warp()
    return _Joined(v, gate, to_gate, to_root, room, closes), open_count + where(opens, 1, 0) - where(closes, 1, 0)


@portable
def _offer(team: _Team, new: _Joined, key: Words, score: Floats) -> tuple[Words, Floats]:
    """Make the new vertex the shortest point of each terminal that fits its subtree and has no nearer one."""
    source, offered = Source(new.vertex, new.gate, new.to_gate, new.to_root), team.table[new.vertex].keys
    fresh = _value(team, team.variant.score.carried, source, ZERO)
    if team.variant.equal_demands:
        return lesser(offered, key), where(offered < key, fresh, score)
    nearer = (offered < key) & (team.terminals.demands <= new.room)
    return where(nearer, offered, key), where(nearer, fresh, score)


@portable
def _nearest_member(team: _Team, member: Word, key: Words) -> Words:
    while member != _END:
        key, member = lesser(key, team.table[member].keys), team.board.next_member[member]
    return key


@portable
def _offer_open_subtrees(team: _Team, new: _Joined, key: Words, open_count: Word) -> Words:
    """Those with no more room than the new vertex's are no use to a terminal that it has evicted."""
    while open_count > 0:
        open_count -= 1
        gate = team.board.open_gates[open_count]
        if team.variant.equal_demands:
            key = _nearest_member(team, gate, key)
            continue
        room = team.board.linked[gate].room
        if room > new.room:
            key = where(team.terminals.demands <= room, _nearest_member(team, gate, key), key)
    return key


@portable
def _evict(team: _Team, new: _Joined, key: Words, score: Floats, open_count: Word) -> tuple[Words, Floats]:
    """Find and score a new shortest point for each terminal that no longer fits the new vertex's subtree."""
    if team.variant.equal_demands:
        if not new.is_full:
            return key, score
        key = team.table[_ROOT].keys
    else:
        lost = (team.board.linked[part(key, team.variant.key.source)].gate == new.gate) & (
            team.terminals.demands > new.room
        )
        if not some(lost):
            return key, score
        key = where(lost, team.table[_ROOT].keys, key)
    key = _offer_open_subtrees(team, new, key, open_count)
    s = part(key, team.variant.key.source)
    linked = read(team.board.linked[s])
    return key, _value(team, team.variant.score.carried, Source(s, linked.gate, linked.to_gate, linked.to_root), ZERO)


@portable
def _leads(variant: TeamVariant, least: Word) -> Test:
    if variant.uses_redux:
        return as_ordered_word(least) == team_lowest(variant, as_ordered_word(least))
    return least == team_lowest(variant, least)


@portable
def _choose(variant: TeamVariant, key: Words, score: Floats, own: Words) -> tuple[Word, Word]:
    """The two ends of the team's next link, and that link's whole key in the lane that holds it."""
    total = score + own
    least = lowest(total) if variant.score.is_bounded else lesser(lowest(total), WORST)
    leads = _leads(variant, least)
    # Scores that count as WORST are rare, so they are looked for only once one has won.
    if not variant.score.is_bounded and ballot(leads & (abs(least) >= WORST)) != 0:
        total = where(own == INFINITY, INFINITY, bounded(total))
        least = lowest(total)
        leads = _leads(variant, least)
    candidate = first_where(total == least, key)
    ends = team_lowest(variant, where(leads, part(candidate, variant.key.ends), NONE))
    return ends, only(candidate, variant.key.rank) | ends


@portable
def _write_tree(team: _Team, out: Memory, size: Word) -> None:
    v = team.lane
    while v < size:
        linked = team.board.linked[v]
        above = linked.gate if team.numbers.gives_gates else where(linked.gate == v, _ROOT, linked.source)
        out[team.facts[v].vertex] = where(v == _ROOT, -1, team.facts[above].vertex)
        v += team.variant.lanes


@portable
def _own_tree(variant: TeamVariant) -> Word:
    return (block_number() * block_size() + thread_number()) >> variant.lane_shift


@portable
def _construct(
    variant: TeamVariant,
    tables: DeviceArray,
    facts: DeviceArray,
    demands: DeviceArray,
    settings: DeviceArray,
    parents: DeviceArray,
    numbers: Numbers,
) -> None:
    """`tables` has one for each move."""
    size, lane = word(len(facts)), thread_number() & (variant.lanes - 1)
    # Teams past the end repeat the last construction, since the warp must stay whole.
    setting = view(settings, variant.setting, lesser(_own_tree(variant), word(len(parents) - 1)))
    choices = read(setting.choices)
    team = _Team(
        variant,
        lane,
        table=view(view(tables, _PIECES, choices.move), variant.table, lane),
        facts=view(facts, _FACTS),
        terminals=view(view(demands, _PIECES), variant.terminals, lane),
        board=view(shared_memory(), variant.boards)[thread_number() >> variant.lane_shift],
        weights=setting.weights,
        choices=choices,
        numbers=numbers,
    )
    key, score, own = _begin(team)
    ends, left, open_count = placed(numbers.first, variant.key.terminal), size - 1, word(0)
    chosen = only(first_where(part(key, variant.key.ends) == ends, key), variant.key.rank) | ends
    while True:
        own = where(key == chosen, INFINITY, own)  # This takes the terminal out of every later choice.
        if not variant.equal_demands:  # And this out of every eviction.
            key = where(key == chosen, _ROOT, key)
        new, open_count = _link(team, part(ends, variant.key.terminal), part(ends, variant.key.source), open_count)
        left -= 1
        if left == 0:
            break
        if not new.is_full:
            key, score = _offer(team, new, key, score)
        key, score = _evict(team, new, key, score, open_count)
        ends, chosen = _choose(variant, key, _whole_link(team, key, score), own)
    if _own_tree(variant) < word(len(parents)):
        _write_tree(team, view(parents, HALVES, _own_tree(variant)), size)
