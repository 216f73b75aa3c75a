"""The kernel for large networks: a block for each construction, which scores only the groups that a step changes.

Terminals that lie close together form a *group*, four to a lane. The table's *rows* and columns are in that order, with
the root's row last. Each warp looks after every so-many-th group, and its i-th lane holds its i-th group's least score.
The last group is filled up with places that count as linked.

*Numbers* break ties: 0 for the root, and then the input's order.
"""

from dataclasses import dataclass
from typing import NamedTuple

from pew_kernels.compiling.jit import portable
from pew_kernels.cuda.language.kinds import DeviceArray, Float, Floats, Kernel, Loaded, Memory, Tests, Word, Words
from pew_kernels.cuda.language.layouts import (
    FLOAT,
    FLOATS,
    HALF,
    HALVES,
    WORD,
    WORDS,
    Array,
    Bits,
    Columns,
    Reusing,
    Rows,
    columns,
    record,
)
from pew_kernels.cuda.language.words import (
    Lookups,
    as_float,
    ballot,
    bits,
    block_number,
    block_size,
    first_where,
    formula,
    four,
    highest_bit,
    lesser,
    lowest,
    only,
    part,
    read,
    shared_memory,
    some,
    sync_block,
    sync_warp,
    team_lowest,
    thread_number,
    to_float,
    view,
    where,
    with_length,
    word,
)
from pew_kernels.cuda.scores import (
    NONE,
    BuildingVariant,
    GrowTerms,
    Source,
    as_ordered_word,
    bounded,
    from_ordered_word,
    noise,
)
from pew_kernels.rules.program import INFINITY, ZERO, Program

SLOTS = 4
NUMBER, ROW = Bits(16, 15), Bits(0, 16)
"""A *label* is a vertex's number above a row, so that labels compare as their numbers do."""

_END, _LINKED, _NEVER = ROW.mask, -1, int(INFINITY.view("i4"))
_TABLE = Rows(FLOATS)

_LEADER = record(score=WORD, label=WORD, spare=Array(WORD, 2))
_BOARD = record(
    linked=record(row=WORD, label=WORD, room=WORD, open_count=WORD),
    costs=record(to_gate=FLOAT, to_root=FLOAT),
    spare=Array(WORD, 2),
    leaders=Array(_LEADER),
)
"""What a step has linked, for all warps to read, and then each warp's best link."""


def board_bytes(warps: int) -> int:
    return _BOARD.size + warps * _LEADER.size


def state_layout(equal_demands: bool) -> Columns:
    """For each terminal: its shortest point's cost as bits, that point's number above its gate's row, and the score.

    Once it is linked, its distance is negative and its score infinite. A gate also has its subtree's room, inverted,
    and its place among the gates that are *open*, which is until they are full. With unequal demands all warps read
    rooms, which need a column.
    """
    room = Reusing("distance") if equal_demands else WORD
    return columns(distance=WORD, source=WORD, score=FLOAT, open_place=Reusing("source"), inverted_room=room)


def aside_layout(has_load: bool) -> Columns:
    """What a step reads little of stays in global memory, since a smaller state needs fewer warps and so less work.

    That is each score's own part. Once a terminal is linked, its number stands there above the next member's row, in a
    list from the gate on. Under a score with a load, a terminal also has its shortest point's row and the carried
    piece, and a gate has its load.
    """
    whole, real = (WORD, FLOAT) if has_load else (Reusing("own"), Reusing("own", FLOAT))
    return columns(own=FLOAT, member=Reusing("own"), point=whole, carried=real, load=real, open_gates=HALF)


@dataclass(frozen=True)
class BlockVariant(BuildingVariant):
    equal_demands: bool
    in_shared: bool
    """Whether the state fits shared memory."""
    is_moved: bool

    kind, bounds = "block", (256, 3)

    def __str__(self) -> str:
        return f"block {'shared' if self.in_shared else 'global'}"

    @property
    def state(self) -> Columns:
        return state_layout(self.equal_demands)

    @property
    def aside(self) -> Columns:
        return aside_layout(self.score.has_load)

    def define(self) -> Kernel:
        find_state = _shared_state if self.in_shared else _global_state

        def block(
            network: Tables,
            moves: Moves,
            scratch: Scratch,
            settings: DeviceArray,
            parents: DeviceArray,
            numbers: Numbers,
        ) -> None:
            state = with_length(find_state(self, scratch.state), len(network.labels))
            aside = with_length(view(scratch.aside, self.aside, block_number()), len(network.labels))
            _construct(self, network, moves, state, aside, settings, parents, numbers)

        return block


class Tables(NamedTuple):
    table: DeviceArray
    labels: DeviceArray
    """Each terminal's number above its row."""
    demands: DeviceArray
    """Negative past the last terminal."""


class Moves(NamedTuple):
    patches: DeviceArray
    """Moved vertices' rows of the table."""
    places: DeviceArray
    """Those of the launch's moves."""


class Scratch(NamedTuple):
    state: DeviceArray
    aside: DeviceArray


class Numbers(NamedTuple):
    first: int
    capacity: int
    least_demand: int
    most_demand: int
    given_capacity_bits: int
    root_vertex: int
    gives_gates: int


class _Block(NamedTuple):
    """What stays the same throughout a construction."""

    variant: BlockVariant
    root: Word
    table: Memory
    moved: Word
    patch: Memory
    """If PLC has moved a row, that row, and the costs that replace it and its column."""
    labels: Memory
    demands: Memory
    state: Memory
    aside: Memory
    board: Memory
    weights: Floats
    choices: Loaded
    numbers: Numbers


@portable
def _shared_state(variant: BlockVariant, _: DeviceArray) -> Memory:
    return view(view(shared_memory(), _BOARD).leaders, variant.state, block_size() >> variant.warp.shift)


@portable
def _global_state(variant: BlockVariant, scratch: DeviceArray) -> Memory:
    return view(scratch, variant.state, block_number())


@portable
def _row(block: _Block, t: Word) -> Memory:
    return block.patch if block.variant.is_moved and t == block.moved else block.table[t]


@portable
def _cost(block: _Block, a: Word, b: Word) -> Float:
    flips = block.variant.is_moved and b == block.moved
    return _row(block, where(flips, b, a))[where(flips, a, b)]


@portable
def _costs_in(block: _Block, row: Memory, t: Word, j: Word) -> Floats:
    """From t, whose row is given, to the four terminals from j on."""
    found = four(row)[j]
    if block.variant.is_moved and j == (block.moved & -SLOTS):
        found = where(part(four(block.labels)[j], ROW) == block.moved, block.patch[t], found)
    return found


@portable
def _costs(block: _Block, t: Word, j: Word) -> Floats:
    return _costs_in(block, _row(block, t), t, j)


@portable
def _root_costs(block: _Block, j: Word) -> Floats:
    return _costs_in(block, block.table[block.root], block.root, j)


@portable
def _terminal_or_any(block: _Block, v: Words) -> Words:
    """For an array without the root."""
    return lesser(v, block.root - 1)


@portable
def _any_cost(block: _Block, a: Words, b: Words) -> Floats:
    """As `_cost`, also for vectors and for the root twice."""
    column = lesser(a, b)
    cost = where(column == block.root, ZERO, block.table[a + b - column][_terminal_or_any(block, column)])
    if block.variant.is_moved:
        cost = where(a == block.moved, block.patch[b], where(b == block.moved, block.patch[a], cost))
    return cost


@portable
def _demand(block: _Block, v: Word) -> Floats:
    return to_float(where(v == block.root, 0, block.demands[_terminal_or_any(block, v)]))


@portable
def _noise_by_number(block: _Block, number: Words) -> Floats:
    return noise(block.choices.seed, where(number > block.numbers.root_vertex, number - 1, number))


@portable
def _noise(block: _Block, v: Word) -> Floats:
    return _noise_by_number(block, where(v == block.root, 0, part(block.labels[_terminal_or_any(block, v)], NUMBER)))


@portable
def _load(block: _Block, gate: Word) -> Floats:
    return where(gate == block.root, ZERO, block.aside.load[_terminal_or_any(block, gate)])


_LOOKUPS = Lookups(_any_cost, _demand, _noise, _load)


@portable
def _value(
    block: _Block, program: Program, j: Word, source: Source, s_to_j: Floats, g_to_j: Floats, piece: Floats
) -> Floats:
    """Of some part of the score, for the links of four terminals to a source."""
    first = word(block.numbers.first)
    terms = GrowTerms(
        root=block.root,
        f=first,
        s=source.vertex,
        g=source.gate,
        s_to_j=s_to_j,
        g_to_j=g_to_j,
        g_to_s=source.to_gate,
        root_to_s=source.to_root,
        root_to_j=_root_costs(block, j),
        f_to_j=_costs(block, first, j),
        m_to_j=_costs(block, block.choices.moving, j),
        demand_j=to_float(four(block.demands)[j]),
        noise_j=_noise_by_number(block, part(four(block.labels)[j], NUMBER)),
        capacity=as_float(block.numbers.given_capacity_bits),
        piece=piece,
    )
    return formula(program, block.weights, terms, _LOOKUPS, block)


@portable
def _carried(block: _Block, j: Word, source: Source, s_to_j: Floats) -> Floats:
    return _value(block, block.variant.score.carried, j, source, s_to_j, _costs(block, source.gate, j), ZERO)


@portable
def _at_root(block: _Block, program: Program, j: Word, to_root: Floats, piece: Floats) -> Floats:
    return _value(block, program, j, Source(block.root, block.root, ZERO, ZERO), to_root, to_root, piece)


@portable
def _whole_score(block: _Block, link_score: Floats, own: Floats) -> Floats:
    return link_score + own if block.variant.score.is_bounded else bounded(link_score + own)


@portable
def _at_present_loads(block: _Block, j: Word, gate: Words) -> Floats:
    """The scores of four terminals under a score with a load, if their shortest points have this gate or these."""
    s, rows = four(block.aside.point)[j], lesser(part(four(block.labels)[j], ROW), block.root)
    source = Source(s, gate, _any_cost(block, gate, s), _any_cost(block, block.root, s))
    s_to_j, g_to_j = as_float(four(block.state.distance)[j]), _any_cost(block, gate, rows)
    link = _value(block, block.variant.score.with_carried, j, source, s_to_j, g_to_j, four(block.aside.carried)[j])
    return _whole_score(block, link, four(block.aside.own)[j])


@portable
def _group_step(block: _Block) -> Word:
    """From one of a warp's groups to its next."""
    return SLOTS * block_size()


@portable
def _with_least_of(block: _Block, group: Word, scores: Floats, lane: Word, least: Word) -> Word:
    return where(lane == group, team_lowest(block.variant.warp, as_ordered_word(lowest(scores))), least)


@portable
def _begin(block: _Block, lane: Word) -> Word:
    """Make the root every terminal's shortest point. Return the least score of the group that this lane holds."""
    score, state, least = block.variant.score, block.state, word(_NEVER)
    group, j = word(0), SLOTS * thread_number()
    while j - SLOTS * lane < block.root:
        to_root, waits = _root_costs(block, j), four(block.demands)[j] >= 0
        own = _at_root(block, score.own, j, to_root, ZERO) + ZERO  # Adding zero ends any -0.
        total = where(waits, _whole_score(block, _at_root(block, score.link, j, to_root, ZERO), own), INFINITY)
        four(state.distance)[j], four(state.source)[j] = where(waits, bits(to_root), _LINKED), block.root
        four(state.score)[j], four(block.aside.own)[j] = total, own
        if score.has_load:
            four(block.aside.point)[j], four(block.aside.carried)[j] = block.root, ZERO
        least = _with_least_of(block, group, total, lane, least)
        group, j = group + 1, j + _group_step(block)
    return least


@portable
def _link(block: _Block, out: Memory, chosen: Word, open_count: Word) -> None:
    """One thread links the terminal with this label, and posts what the others need."""
    state, numbers, v, number = block.state, block.numbers, part(chosen, ROW), only(chosen, NUMBER)
    source = state.source[v]
    opens = source == block.root
    gate, room, of_gate = v, word(numbers.capacity), number | _END
    if not opens:
        gate = part(source, ROW)
        room, of_gate = -1 - state.inverted_room[gate], block.aside.member[gate]
        block.aside.member[gate] = only(of_gate, NUMBER) | v
    above = part(where(numbers.gives_gates != 0, of_gate, source), NUMBER)
    out[part(chosen, NUMBER) - 1] = where(above == 0, numbers.root_vertex, above - 1)
    room -= word(numbers.least_demand) if block.variant.equal_demands else block.demands[v]
    block.aside.member[v] = number | part(of_gate, ROW)
    state.distance[v] = _LINKED
    state.score[v] = INFINITY
    state.inverted_room[gate] = -1 - room
    if block.variant.score.has_load:
        block.aside.load[gate] = to_float(numbers.capacity - room)
    closes = room < numbers.least_demand
    if opens != closes:  # The subtree joins the open list, or the list's last takes its place.
        entry, place = v, open_count
        open_count += where(opens, 1, -1)
        if closes:
            entry, place = block.aside.open_gates[open_count], state.open_place[gate]
        block.aside.open_gates[place], state.open_place[entry] = entry, place
    linked, costs = block.board.linked, block.board.costs
    linked.row, linked.label, linked.room, linked.open_count = v, number | gate, room, open_count
    costs.to_gate, costs.to_root = _cost(block, gate, v), _cost(block, block.root, v)


@portable
def _is_nearer(cost: Floats, label: Word, distance: Words, source: Words) -> Tests:
    """A lower label makes up for an equal cost."""
    return bits(cost) + ((label - source) >> 31) < distance


class _Links(NamedTuple):
    """New ones for four terminals, as the state has them."""

    distance: Words
    source: Words
    point: Words
    carried: Floats


@portable
def _keep(block: _Block, j: Word, changed: Tests, links: _Links, scores: Floats) -> Floats:
    """Return the four's scores. Under a score with a load, those are still to be brought up to date."""
    distances, sources = four(block.state.distance), four(block.state.source)
    distances[j] = where(changed, links.distance, distances[j])
    sources[j] = where(changed, links.source, sources[j])
    if block.variant.score.has_load:
        points, carried = four(block.aside.point), four(block.aside.carried)
        points[j] = where(changed, links.point, points[j])
        carried[j] = where(changed, links.carried, carried[j])
        return scores
    scores = where(changed, _whole_score(block, links.carried, four(block.aside.own)[j]), scores)
    four(block.state.score)[j] = scores
    return scores


@portable
def _rescore(block: _Block, j: Word, changed: Tests, gate: Words, scores: Floats) -> Floats:
    scores = where(changed, _at_present_loads(block, j, gate), scores)
    four(block.state.score)[j] = scores
    return scores


@portable
def _bar(block: _Block, j: Word, new: Loaded) -> Words:
    """What a link to the new vertex has to beat, for four terminals."""
    distance = four(block.state.distance)[j]
    return distance if block.variant.equal_demands else where(four(block.demands)[j] <= new.room, distance, _LINKED)


@portable
def _offer(block: _Block, j: Word, new: Loaded, new_costs: Loaded, cost: Floats, bar: Words, scores: Floats) -> Floats:
    """Offer the new vertex to four terminals, and return their scores."""
    nearer = _is_nearer(cost, new.label, bar, four(block.state.source)[j])
    fresh = _carried(block, j, Source(new.row, part(new.label, ROW), new_costs.to_gate, new_costs.to_root), cost)
    return _keep(block, j, nearer, _Links(bits(cost), new.label, new.row, fresh), scores)


@portable
def _nearest_open(block: _Block, j: Word, new: Loaded, distance: Words, source: Words) -> tuple[Words, Words, Words]:
    """Offer every member of a subtree with room. Return the distances, the sources, and the shortest points' rows."""
    state, point, place = block.state, source, new.open_count
    while place > 0:
        place -= 1
        member = gate = block.aside.open_gates[place]
        bar = distance
        if not block.variant.equal_demands:
            room = -1 - state.inverted_room[gate]
            member, bar = where(room > new.room, gate, _END), where(four(block.demands)[j] <= room, distance, _LINKED)
        while member != _END:
            cost, onward = _costs(block, member, j), block.aside.member[member]
            if some(bits(cost) <= bar):
                label = only(onward, NUMBER) | gate
                nearer = _is_nearer(cost, label, bar, source)
                bar, source, point = lesser(bits(cost), bar), where(nearer, label, source), where(nearer, member, point)
            member = part(onward, ROW)
        distance = bar if block.variant.equal_demands else where(bar < 0, distance, bar)
    return distance, source, point


@portable
def _would_join(block: _Block, j: Word, new: Loaded) -> Tests:
    """Which of four terminals have their shortest point in the new vertex's subtree."""
    state = block.state
    return (part(four(state.source)[j], ROW) == part(new.label, ROW)) & (four(state.distance)[j] >= 0)


@portable
def _lost(block: _Block, j: Word, new: Loaded) -> Tests:
    """Which of those no longer fit it."""
    lost = _would_join(block, j, new)
    return lost if block.variant.equal_demands else lost & (four(block.demands)[j] > new.room)


@portable
def _evict(block: _Block, j: Word, new: Loaded, lost: Tests) -> None:
    """Find a new shortest point for those that are lost. That takes too many registers to hold their scores as well."""
    root, to_root = block.root, _root_costs(block, j)
    distance, source, point = _nearest_open(block, j, new, where(lost, bits(to_root), _LINKED), where(lost, root, root))
    carried, left = _at_root(block, block.variant.score.carried, j, to_root, ZERO), point
    # Neighbours mostly share their new point, so scoring each point once for all four takes a round or two.
    while some(left != root):
        s, gate = first_where(left != root, left), part(first_where(left != root, source), ROW)
        fresh = _carried(block, j, Source(s, gate, _cost(block, gate, s), _cost(block, root, s)), as_float(distance))
        carried, left = where(left == s, fresh, carried), where(left == s, root, left)
    scores = _keep(block, j, lost, _Links(distance, source, point, carried), four(block.state.score)[j])
    if block.variant.score.has_load:
        _rescore(block, j, lost, part(source, ROW), scores)


@portable
def _next_group(block: _Block, groups: Word) -> tuple[Word, Word, Word]:
    """One of a warp's groups, this lane's first terminal in it, and the other groups."""
    group = highest_bit(groups)
    return group, SLOTS * thread_number() + group * _group_step(block), groups ^ (word(1) << group)


@portable
def _update_groups(block: _Block, lane: Word, new: Loaded, live: Word, least: Word) -> Word:
    """Bring a warp's groups with waiting terminals up to date, and return the least score of this lane's."""
    new_costs, new_row, new_four = read(block.board.costs), _row(block, new.row), new.row & -SLOTS
    offers = new.room >= block.numbers.least_demand
    groups = where(offers, live, 0)
    while groups != 0:
        group, j, groups = _next_group(block, groups)
        cost, bar = _costs_in(block, new_row, new.row, j), _bar(block, j, new)
        is_near = some(bits(cost) <= bar)
        is_loaded = block.variant.score.has_load and (is_near or some(_would_join(block, j, new)))
        if ballot(is_near | is_loaded | (j == new_four)) != 0:
            scores = four(block.state.score)[j]
            if is_near:
                scores = _offer(block, j, new, new_costs, cost, bar, scores)
            if is_loaded:
                scores = _rescore(block, j, _would_join(block, j, new), part(new.label, ROW), scores)
            least = _with_least_of(block, group, scores, lane, least)
    evicts = not offers
    if not block.variant.equal_demands:
        evicts |= (new.room < block.numbers.most_demand) & (part(new.label, ROW) != new.row)
    groups = where(evicts, live, 0)
    while groups != 0:
        group, j, groups = _next_group(block, groups)
        lost = _lost(block, j, new)
        if ballot(some(lost) | (j == new_four)) != 0:
            if some(lost):
                _evict(block, j, new, lost)
            least = _with_least_of(block, group, four(block.state.score)[j], lane, least)
    return least


@portable
def _best_of_warp(block: _Block, least: Word, live: Word) -> tuple[Word, Word]:
    """A warp's least score, and the label of its first terminal with that score."""
    best, label = team_lowest(block.variant.warp, least), word(NONE)
    tied = ballot(least == best) & live
    while tied != 0:
        _, j, tied = _next_group(block, tied)
        found = four(block.state.score)[j] == from_ordered_word(best)
        label = lesser(label, lowest(where(found, four(block.labels)[j], NONE)))
    return best, team_lowest(block.variant.warp, label)


@portable
def _best_of_block(block: _Block, lane: Word, score: Word, label: Word) -> Word:
    """Right for the first thread alone, which is the one to link it."""
    leaders, warp, other = block.board.leaders, block.variant.warp, word(1)
    if block_size() == warp.lanes:
        sync_warp()
        return label
    if lane == 0:
        leader = leaders[thread_number() >> warp.shift]
        leader.score, leader.label = score, label
    sync_block()
    while (thread_number() == 0) & (other < block_size() >> warp.shift):
        rival = leaders[other]
        if (rival.score < score) | ((rival.score == score) & (rival.label < label)):
            score, label = rival.score, rival.label
        other += 1
    return label


@portable
def _construct(
    variant: BlockVariant,
    network: Tables,
    moves: Moves,
    state: Memory,
    aside: Memory,
    settings: DeviceArray,
    parents: DeviceArray,
    numbers: Numbers,
) -> None:
    setting, out = view(settings, variant.setting, block_number()), view(parents, HALVES, block_number())
    choices, lane = read(setting.choices), thread_number() & (variant.warp.lanes - 1)
    block = _Block(
        variant,
        root=word(len(network.table) - 1),
        table=view(network.table, _TABLE),
        moved=choices.moving,
        patch=view(moves.patches, FLOATS, view(moves.places, WORDS)[choices.move] if variant.is_moved else word(0)),
        labels=view(network.labels, WORDS),
        demands=view(network.demands, WORDS),
        state=state,
        aside=aside,
        board=view(shared_memory(), _BOARD),
        weights=setting.weights,
        choices=choices,
        numbers=numbers,
    )
    least = _begin(block, lane)
    if thread_number() == 0:
        out[numbers.root_vertex] = -1
    chosen, left, open_count, live = block.labels[numbers.first], block.root, word(0), ballot(least < _NEVER)
    sync_block()
    while True:
        if thread_number() == 0:
            _link(block, out, chosen, open_count)
        left -= 1
        if left == 0:
            return
        sync_block()
        new = read(block.board.linked)
        least, open_count = _update_groups(block, lane, new, live, least), new.open_count
        live = ballot(least < _NEVER)
        score, label = _best_of_warp(block, least, live)
        chosen = _best_of_block(block, lane, score, label)
