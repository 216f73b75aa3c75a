"""The kernel for large networks: a block for each construction, which scores only the groups that a step changes.

Terminals that lie close together form a *group*, four to a lane. Rows and columns of the table are in that order, with
the root's row last. Each warp looks after every so-many-th group, and its i-th lane holds its i-th group's least score.

The state is a few arrays with an entry for each terminal:

| array | while it waits | once it is linked |
| distance | the bits of its shortest point's cost | negative: a gate's room, inverted |
| source | that point's number above its gate's row | a gate's place in the open list |
| score | its score | infinity |
| sixth | the sixth term | its own number above the next member's row |

Numbers break ties: 0 for the root, and then the input's order.
"""

from typing import Any

from pew_kernels.criterion import INFINITY, Weights, link_score, pull, root_score
from pew_kernels.cuda.steps import setting_reader
from pew_kernels.cuda.team import ordered
from pew_kernels.cuda.variants import Variant
from pew_kernels.jit import portable

SLOTS = 4

_END = _HALF = 0xFFFF
_NONE, _NEVER = 0x7FFFFFFF, int(INFINITY.view("i4"))
_DISTANCE, _SOURCE, _SCORE, _SIXTH, _ROOM = range(5)


def state_bytes(count: int, equal_demands: bool) -> int:
    """The arrays and the open list. Where all warps read rooms, those have an array of their own."""
    return -(-count // 8) * 8 * (18 if equal_demands else 22)


def board_bytes(warps: int) -> int:
    """What a step's link was, then each warp's best link."""
    return 16 * (2 + warps)


def define_block(w: Any, variant: Variant, has_redux: bool) -> Any:
    negated, equal, in_shared = variant.negated, variant.equal_demands, variant.in_shared
    advance, word, where, bits, as_float = w.advance, w.word, w.where, w.bits, w.as_float
    warp_size, group_size, four = w.WARP, SLOTS * w.WARP, range(0, 4 * SLOTS, 4)
    warp_shift, group_shift = warp_size.bit_length() - 1, group_size.bit_length() - 1
    room_array, open_array = (_DISTANCE, 4) if equal else (_ROOM, 5)
    read, read_1, read_float, read_half = w.reader("i4", 0), w.reader("i4", 4), w.reader("f4", 0), w.reader("u2", 0)
    read_words, read_floats = w.reader("i4", *four), w.reader("f4", *four)
    write, write_half, write_words, write_floats = (
        w.writer("i4", 0),
        w.writer("u2", 0),
        w.writer("i4", *four),
        w.writer("f4", *four),
    )
    write_1, write_2, write_3 = (w.writer("i4", at) for at in four[1:])
    setting, as_ordered_word, warp_lowest = setting_reader(w), ordered(w), w.team_lowest(warp_size, has_redux)

    @portable
    def entry(state: Any, array: int, j: Any) -> Any:
        return advance(advance(state[0], j, 4), array, state[1]) if array else advance(state[0], j, 4)

    @portable
    def open_entry(state: Any, place: Any) -> Any:
        return advance(advance(state[0], open_array, state[1]), place, 2)

    @portable
    def row_of(view: Any, t: Any) -> Any:
        table, stride, patch, moved, _ = view
        return patch if t == moved else advance(table, t, stride)

    @portable
    def cost(view: Any, a: Any, b: Any) -> Any:
        flips = b == view[3]
        return read_float(advance(row_of(view, where(flips, b, a)), where(flips, a, b), 4))

    @portable
    def costs(view: Any, row: Any, t: Any, j: Any) -> Any:
        """From t, whose row is given, to the four terminals from j on."""
        _, _, patch, moved, labels = view
        found = read_floats(advance(row, j, 4))
        if j == (moved & -SLOTS):
            found = where((read_words(advance(labels, j, 4)) & _HALF) == moved, read_float(advance(patch, t, 4)), found)
        return found

    @portable
    def scored(
        view: Any, weights: Weights, root: Any, j: Any, link: Any, gate: Any, gate_to_v: Any, root_to_v: Any
    ) -> Any:
        gate_to_j = costs(view, row_of(view, gate), gate, j)
        root_to_j = costs(view, advance(view[0], root, view[1]), root, j)
        return link_score(weights, negated, link, gate_to_j, gate_to_v, root_to_v, root_to_j)

    @portable
    def is_nearer(link: Any, label: Any, distance: Any, source: Any) -> Any:
        return (bits(link) < distance) | ((bits(link) == distance) & (label < source))

    @portable
    def evict(
        view: Any,
        state: Any,
        weights: Weights,
        root: Any,
        j: Any,
        lost: Any,
        demand: Any,
        open_count: Any,
        full_room: Any,
    ) -> None:
        """Offer the root, and then every member of a subtree with room, to the lost ones of four terminals."""
        to_root = costs(view, advance(view[0], root, view[1]), root, j)
        distance, source = where(lost, bits(to_root), -1), where(lost, root, root)
        point = source
        while open_count > 0:
            open_count -= 1
            member = gate = read_half(open_entry(state, open_count))
            bar = distance
            if not equal:
                room = -1 - read(entry(state, room_array, gate))
                member, bar = where(room > full_room, gate, _END), where(demand <= room, distance, -1)
            while member != _END:
                link, onward = costs(view, row_of(view, member), member, j), read(entry(state, _SIXTH, member))
                if w.some(bits(link) <= bar):
                    label = (onward & -0x10000) | gate
                    nearer = is_nearer(link, label, bar, source)
                    bar, source, point = (
                        w.lesser(bits(link), bar),
                        where(nearer, label, source),
                        where(nearer, member, point),
                    )
                member = onward & _HALF
            distance = bar if equal else where(bar < 0, distance, bar)
        # Neighbours mostly share their new point, so scoring each point once for all four takes a round or two.
        score = root_score(weights, negated, to_root)
        while w.some(point != root):
            member, gate = w.first_where(point != root, point), w.first_where(point != root, source) & _HALF
            fresh = scored(
                view, weights, root, j, as_float(distance), gate, cost(view, gate, member), cost(view, root, member)
            )
            score, point = where(point == member, fresh, score), where(point == member, root, point)
        keep(state, j, lost, distance, source, score)

    @portable
    def keep(state: Any, j: Any, changed: Any, distance: Any, source: Any, five_terms: Any) -> None:
        at, score = entry(state, _DISTANCE, j), five_terms + read_floats(entry(state, _SIXTH, j))
        write_words(at, where(changed, distance, read_words(at)))
        at = entry(state, _SOURCE, j)
        write_words(at, where(changed, source, read_words(at)))
        at = entry(state, _SCORE, j)
        write_floats(at, where(changed, score, read_floats(at)))

    @portable
    def link_terminal(
        view: Any, state: Any, board: Any, out: Any, chosen: Any, numbers: Any, open_count: Any, demands: Any
    ) -> Any:
        """One thread links a terminal, and posts what the others need. It returns the count of open subtrees."""
        root, root_vertex, capacity, least_demand = numbers
        v, number = chosen & _HALF, chosen & -0x10000
        source = read(entry(state, _SOURCE, v))
        opens = source == root
        write_half(advance(out, (chosen >> 16) - 1, 2), where(opens, root_vertex, (source >> 16) - 1))
        gate, room, following = v, capacity, word(_END)
        if not opens:
            gate = source & _HALF
            room, following = -1 - read(entry(state, room_array, gate)), read(entry(state, _SIXTH, gate))
            write(entry(state, _SIXTH, gate), (following & -0x10000) | v)
        room -= read(advance(demands, v, 4))
        write(entry(state, _SIXTH, v), number | (following & _HALF))
        write(entry(state, _DISTANCE, v), -1)
        write(entry(state, _SCORE, v), _NEVER)
        write(entry(state, room_array, gate), -1 - room)
        closes = room < least_demand
        if opens != closes:  # The subtree joins the open list, or the list's last takes its place.
            moving, at = v, open_count
            open_count += where(opens, 1, -1)
            if closes:
                moving, at = read_half(open_entry(state, open_count)), read(entry(state, _SOURCE, gate))
            write_half(open_entry(state, at), moving)
            write(entry(state, _SOURCE, moving), at)
        write(board, v)
        write_1(board, number | gate)
        write_2(board, room)
        write_3(board, open_count)
        board = advance(board, 1, 16)
        write(board, bits(cost(view, gate, v)))
        write_1(board, bits(cost(view, root, v)))
        return open_count

    @portable
    def best_link(state: Any, labels: Any, least: Any, live: Any, own: Any, step: Any, last: Any) -> tuple[Any, Any]:
        """A warp's least score, and the label of its first terminal with that score."""
        lowest, label = warp_lowest(least), word(_NONE)
        tied = w.ballot(least == lowest) & live
        while tied != 0:
            i = w.highest_bit(tied)
            tied, j = tied ^ (word(1) << i), w.lesser(own + i * step, last)
            found = read_floats(entry(state, _SCORE, j)) == as_float(as_ordered_word(as_float(lowest)))
            label = w.lesser(label, w.lowest(where(found, read_words(advance(labels, j, 4)), _NONE)))
        return lowest, warp_lowest(label)

    @portable
    def best_of_block(results: Any, warps: Any, lowest: Any, label: Any) -> Any:
        """Right for the first thread alone, which is the one to link it."""
        thread, other = w.thread_number(), word(1)
        if (thread & (warp_size - 1)) == 0:
            write(advance(results, thread >> warp_shift, 16), lowest)
            write_1(advance(results, thread >> warp_shift, 16), label)
        w.sync_block()
        while (thread == 0) & (other < warps):
            rival, rivals_label = read(advance(results, other, 16)), read_1(advance(results, other, 16))
            if (rival < lowest) | ((rival == lowest) & (rivals_label < label)):
                lowest, label = rival, rivals_label
            other += 1
        return label

    def block(
        table: Any,
        labels: Any,
        demands: Any,
        patches: Any,
        scratch: Any,
        settings: Any,
        parents: Any,
        first: int,
        capacity: int,
        least_demand: int,
        most_demand: int,
        root_vertex: int,
        is_moved: int,
    ) -> None:
        """`labels` has each terminal's number above its row. `patches` has each move's row of the table."""
        root, width, thread = word(len(table) - 1), word(table.shape[1]), w.thread_number()
        lane, warps = thread & (warp_size - 1), w.block_size() >> warp_shift
        tree, board, names, weights_of = w.block_number(), w.shared_memory(), w.address(labels), w.address(demands)
        weights, moving, move = setting(settings, tree)
        patch, out = (
            advance(w.address(patches), move, 4 * patches.shape[1]),
            advance(w.address(parents), tree, 2 * (root + 1)),
        )
        view = w.address(table), 4 * width, patch, where(is_moved != 0, moving, -SLOTS), names
        if in_shared:
            state = advance(board, 2 + warps, 16), 4 * ((root + 7) & -8)
        else:
            state = advance(w.address(scratch), tree, scratch.shape[1]), 4 * ((root + 7) & -8)
        own, step, least = SLOTS * thread, warps << group_shift, word(_NEVER)

        i, j, last = word(0), own, (root - 1) & -SLOTS
        while j - SLOTS * lane < root:
            to_root, waits = costs(view, row_of(view, root), root, j), read_words(advance(weights_of, j, 4)) >= 0
            to_first = costs(view, row_of(view, word(first)), word(first), j)
            sixth = pull(weights, to_first, costs(view, row_of(view, moving), moving, j))
            score = where(waits, root_score(weights, negated, to_root) + sixth, INFINITY)
            if j < root:
                write_words(entry(state, _DISTANCE, j), where(waits, bits(to_root), -1))
                write_words(entry(state, _SOURCE, j), root)
                write_floats(entry(state, _SCORE, j), score)
                write_floats(entry(state, _SIXTH, j), sixth)
            least = where(lane == i, warp_lowest(as_ordered_word(w.lowest(score))), least)
            i, j = i + 1, j + step
        if thread == 0:
            write_half(advance(out, root_vertex, 2), -1)
            write_words(advance(board, 1, 16), 0)
        numbers = root, word(root_vertex), word(capacity), word(least_demand)
        chosen, left, open_count = read(advance(names, first, 4)), root, word(0)
        live = w.ballot(least < _NEVER)
        w.sync_block()

        while True:
            if thread == 0:
                link_terminal(view, state, board, out, chosen, numbers, open_count, weights_of)
            left -= 1
            if left == 0:
                return
            w.sync_block()
            v, label, room, open_count = w.records(board, word(0))
            gate_to_v, root_to_v, _, _ = w.records(board, word(1))
            gate, row, waiting = label & _HALF, row_of(view, v), live
            offers, evicts = room >= least_demand, (room < most_demand) & ((label & _HALF) != v)
            while waiting != 0:
                i = w.highest_bit(waiting)
                waiting, j = waiting ^ (word(1) << i), own + i * step
                inside, changed, j = j < root, j == (v & -SLOTS), w.lesser(j, last)
                if offers & inside:
                    link, bar = costs(view, row, v, j), read_words(entry(state, _DISTANCE, j))
                    if not equal:
                        bar = where(read_words(advance(weights_of, j, 4)) <= room, bar, -1)
                    if w.some(bits(link) <= bar):
                        nearer = is_nearer(link, label, bar, read_words(entry(state, _SOURCE, j)))
                        fresh = scored(view, weights, root, j, link, gate, as_float(gate_to_v), as_float(root_to_v))
                        keep(state, j, nearer, bits(link), label, fresh)
                        changed = True
                if evicts & inside:
                    distance = read_words(entry(state, _DISTANCE, j))
                    lost = ((read_words(entry(state, _SOURCE, j)) & _HALF) == gate) & (distance >= 0)
                    demand = distance if equal else read_words(advance(weights_of, j, 4))
                    if not equal:
                        lost = lost & (demand > room)
                    if w.some(lost):
                        evict(view, state, weights, root, j, lost, demand, open_count, room)
                        changed = True
                if w.ballot(changed) != 0:
                    w.sync_warp()  # Lanes past the end read the last terminals again.
                    lowest = warp_lowest(as_ordered_word(w.lowest(read_floats(entry(state, _SCORE, j)))))
                    least = where(lane == i, lowest, least)
            live = w.ballot(least < _NEVER)
            lowest, chosen = best_link(state, names, least, live, own, step, last)
            if warps > 1:
                chosen = best_of_block(advance(board, 2, 16), warps, lowest, chosen)
            else:
                w.sync_warp()

    return block
