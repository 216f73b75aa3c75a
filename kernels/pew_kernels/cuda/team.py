"""The kernel for small networks: a team of lanes for each construction, with the terminals' state in registers.

Rows are the root, then the terminals in the input's order. A row of the table holds every terminal's *key* for a link
to that row, then its cost, each in 16-byte pieces that the lanes load side by side. A key is the link's rank among
the terminal's, then the terminal, then the row, so one comparison settles "nearer" with its tie rule.

Shared memory has what a team knows of the linked vertices: a record for each, and each open subtree's members.
"""

from typing import Any

from pew_kernels.criterion import INFINITY, Weights, link_score, pull, root_score
from pew_kernels.cuda.steps import setting_reader
from pew_kernels.cuda.variants import Variant
from pew_kernels.jit import portable

MAX_TERMINALS = 255
"""A row fits a byte."""
BYTES_A_ROW = 19
"""Its record (gate, cost to the gate, cost to the root, and a gate's room or else the source), its next member, and
two for the open list."""

_ROOT = _END = 0
_BYTE, _NO_KEY = 0xFF, 0x7FFFFFFF


def slot_offsets(lanes: int, slots: int) -> list[int]:
    """Where a lane finds each of its keys, in bytes from its first."""
    return [16 * lanes * (slot // 4) + 4 * (slot % 4) for slot in range(slots)]


def half_row_bytes(lanes: int, slots: int) -> int:
    return 16 * lanes * -(-slots // 4)


def team_bytes(lanes: int, slots: int) -> int:
    return -(-BYTES_A_ROW * (lanes * slots + 1) // 16) * 16


def ordered(w: Any) -> Any:
    @portable
    def as_ordered_word(x: Any) -> Any:
        """A word that compares as the float does. No score is -0, since the sixth term is added last."""
        return w.bits(x) ^ ((w.bits(x) >> 31) & 0x7FFFFFFF)

    return as_ordered_word


def define_team(w: Any, variant: Variant, has_redux: bool) -> Any:
    _, negated, equal, lanes, slots, _ = variant
    advance, word, where, lesser, as_float = w.advance, w.word, w.where, w.lesser, w.as_float
    half, rows, own_bytes = half_row_bytes(lanes, slots), lanes * slots + 1, team_bytes(lanes, slots)
    stride, shift, uses_redux = 2 * half, lanes.bit_length() - 1, has_redux and lanes == w.WARP
    keys_at = slot_offsets(lanes, slots)
    costs_at = [half + offset for offset in keys_at]
    read_keys, read_costs = w.reader("i4", *keys_at), w.reader("f4", *costs_at)
    gather_costs, read_cost, read_vertex = w.gatherer("f4", *costs_at), w.reader("f4", 0), w.reader("i4", 8)
    gather_gates = w.gatherer("i4", *[0] * slots)
    read_gate, read_room, write_parent = w.reader("i4", 0), w.reader("i4", 12), w.writer("u2", 0)
    write_gate, write_to_gate, write_to_root, write_room = (
        w.writer(kind, 4 * i) for i, kind in enumerate(["i4", "f4", "f4", "i4"])
    )
    read_next, read_open, read_place = (w.reader("u1", at * rows) for at in (16, 17, 18))
    write_next, write_open, write_place = (w.writer("u1", at * rows) for at in (16, 17, 18))
    setting, as_ordered_word, team_lowest = setting_reader(w), ordered(w), w.team_lowest(lanes, has_redux)

    @portable
    def own_tree() -> Any:
        return (w.block_number() * w.block_size() + w.thread_number()) >> shift

    @portable
    def nearest_member(mine: Any, shared: Any, member: Any, key: Any) -> Any:
        while member != _END:
            key = lesser(key, read_keys(advance(mine, member, stride)))
            member = read_next(advance(shared, member, 1))
        return key

    @portable
    def nearest_open(mine: Any, shared: Any, key: Any, open_count: Any, demands: Any, full_room: Any) -> Any:
        """Offer the open subtrees that have more room than `full_room`."""
        while open_count > 0:
            open_count -= 1
            gate = read_open(advance(shared, open_count, 1))
            if equal:
                key = nearest_member(mine, shared, gate, key)
                continue
            room = read_room(advance(shared, gate, 16))
            if room > full_room:
                nearest = nearest_member(mine, shared, gate, key)
                key = where(read_keys(demands) <= room, nearest, key)
        return key

    @portable
    def rescored(mine: Any, shared: Any, weights: Weights, key: Any, to_root: Any) -> Any:
        source = key & _BYTE
        gate, gate_to_s, root_to_s, _ = w.records(shared, source)
        link, gate_to_j = gather_costs(mine, source, stride), gather_costs(mine, gate, stride)
        return link_score(weights, negated, link, gate_to_j, as_float(gate_to_s), as_float(root_to_s), to_root)

    @portable
    def cheapest(total: Any, key: Any) -> tuple[Any, Any]:
        """The team's next link, as a terminal above its source, and its whole key in the lane that holds it."""
        least = w.lowest(total)
        candidate = w.first_where(total == least, key)
        if uses_redux:
            leads = as_ordered_word(least) == team_lowest(as_ordered_word(least))
        else:
            leads = least == team_lowest(least)
        link = team_lowest(where(leads, candidate & 0xFFFF, _NO_KEY))
        return link, (candidate & -0x10000) | link

    def team(
        tables: Any, facts: Any, demands: Any, settings: Any, parents: Any, first: int, capacity: int, least_demand: int
    ) -> None:
        """`facts` has each row's place in a row of the table, its demand and its vertex."""
        size, lane, known = word(len(facts)), w.thread_number() & (lanes - 1), w.address(facts)
        # Teams past the end repeat the last construction, since the warp must stay whole.
        weights, moving, move = setting(settings, lesser(own_tree(), word(len(parents) - 1)))
        mine = advance(advance(w.address(tables), move, size * stride), lane, 16)
        shared, own_demands = advance(w.shared_memory(), w.thread_number() >> shift, own_bytes), w.address(demands)
        key, score = read_keys(mine), root_score(weights, negated, read_costs(mine))
        sixth = pull(weights, read_costs(advance(mine, first, stride)), read_costs(advance(mine, moving, stride)))
        sixth = where(read_keys(advance(own_demands, lane, 16)) < 0, INFINITY, sixth)
        if lane == 0:
            write_gate(shared, _ROOT)
            write_to_gate(shared, as_float(0))
            write_to_root(shared, as_float(0))
            write_room(shared, capacity)
            write_next(shared, _END)
        link, left, open_count = word(first) << 8, size - 1, word(0)
        linked = w.first_where((key & 0xFFFF) == link, key) & -0x10000 | link
        while True:
            v, source = link >> 8, link & _BYTE
            place, weight, _, _ = w.records(known, v)
            sixth = where(key == linked, INFINITY, sixth)  # This takes v out of every later argmin.
            if not equal:  # And this out of every eviction.
                key = where(key == linked, _ROOT, key)

            w.sync_warp()
            joined = read_gate(advance(shared, source, 16))
            room, following = read_room(advance(shared, joined, 16)) - weight, read_next(advance(shared, joined, 1))
            opens, closes = source == _ROOT, room < least_demand
            gate = where(opens, v, joined)
            column = advance(mine, half + place - 16 * lane, 1)
            gate_to_v, root_to_v = read_cost(advance(column, gate, stride)), read_cost(column)
            w.sync_warp()
            if lane == 0:
                record = advance(shared, v, 16)
                write_gate(record, gate)
                write_to_gate(record, gate_to_v)
                write_to_root(record, root_to_v)
                write_room(record, source)
                write_room(advance(shared, gate, 16), room)
                write_next(advance(shared, gate, 1), v)
                write_next(advance(shared, v, 1), following)
                if opens != closes:  # The subtree joins the open list, or the list's last takes its place.
                    entry, at = v, open_count
                    if closes:
                        entry, at = read_open(advance(shared, open_count - 1, 1)), read_place(advance(shared, gate, 1))
                    write_open(advance(shared, at, 1), entry)
                    write_place(advance(shared, entry, 1), at)
            open_count += where(opens, 1, 0) - where(closes, 1, 0)
            w.sync_warp()
            left -= 1
            if left == 0:
                break

            if not closes:
                row = advance(mine, v, stride)
                offered, gate_to_j = read_keys(row), read_costs(advance(mine, gate, stride))
                fresh = link_score(weights, negated, read_costs(row), gate_to_j, gate_to_v, root_to_v, read_costs(mine))
                if equal:
                    score, key = where(offered < key, fresh, score), lesser(offered, key)
                else:
                    nearer = (offered < key) & (read_keys(advance(own_demands, lane, 16)) <= room)
                    score, key = where(nearer, fresh, score), where(nearer, offered, key)
            if equal:
                evicts = closes
                if closes:
                    key = read_keys(mine)
            else:
                lost = (gather_gates(shared, key & _BYTE, 16) == gate) & (
                    read_keys(advance(own_demands, lane, 16)) > room
                )
                evicts = w.some(lost)
                if evicts:
                    key = where(lost, read_keys(mine), key)
            if evicts:
                key = nearest_open(mine, shared, key, open_count, advance(own_demands, lane, 16), room)
                score = rescored(mine, shared, weights, key, read_costs(mine))
            link, linked = cheapest(score + sixth, key)

        if own_tree() < word(len(parents)):
            out, v = advance(w.address(parents), own_tree(), 2 * size), lane
            while v < size:
                record = advance(shared, v, 16)
                parent = read_vertex(advance(known, where(read_gate(record) == v, _ROOT, read_room(record)), 16))
                write_parent(advance(out, read_vertex(advance(known, v, 16)), 2), where(v == _ROOT, -1, parent))
                v += lanes

    return team
