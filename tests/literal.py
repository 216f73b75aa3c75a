"""The method page, written for reading and not for speed. Shares no code with the product.

The one exception is `**` and `log`, whose last bits only the product defines. `test_elementary` holds those to C's.
"""

import ast
import itertools
import math
import operator

import numpy as np

from pew_kernels.rules.arithmetic import ON_ARRAYS

F = np.float32
SAVINGS = "alpha*c(i,j)*(1 + sigma*(noise(i) + noise(j))) - c(0,g) - beta*abs(c(0,i) - c(0,j)) + gamma*c(0,h)"


def terminals_by_distance(costs, root):
    return sorted((j for j in range(len(costs)) if j != root), key=lambda j: (F(costs[root][j]), j))


def moving_vertices(costs, root):
    order = terminals_by_distance(costs, root)
    return order[1:] or order


def move(costs, root, b, angle, radius):
    moved = np.array(costs, dtype=float)
    for e in range(len(costs)):
        ob, oe, be = float(costs[root][b]), float(costs[root][e]), float(costs[b][e])
        boe = math.acos(max(-1, min(1, (oe * oe + ob * ob - be * be) / (2 * oe * ob)))) if oe * ob else 0
        od = radius * ob
        if e != b:
            moved[b, e] = moved[e, b] = math.sqrt(max(0, od * od + oe * oe - 2 * od * oe * math.cos(angle - boe)))
    return moved


def pew_score(criterion, weights):
    b1, b2, b3, b4, b5, b6, alpha, beta = map(F, weights)
    inverse = operator.neg if criterion == "negated" else FUNCTIONS["inverse"]

    def score(c, at, **_):
        root, s, g, j = at["0"], at["s"], at["g"], at["j"]
        return (
            b1 * c[s, j]
            + b2 * c[g, j]
            + b3 * c[g, s]
            + b4 * inverse(c[root, j] - alpha * c[s, j])
            + b5 * inverse(abs(c[root, s] - c[root, j]))
            + b6 * abs(c[at["f"], j] - beta * c[at["m"], j])
        )

    return score


FUNCTIONS = {
    "abs": abs,
    "sqrt": np.sqrt,
    "inverse": lambda x: F(1e30) if x == 0 else F(1) / x,
    "min": lambda a, b: b if b < a else a,
    "max": lambda a, b: b if b > a else a,
    "log": ON_ARRAYS["log"],
}
OPERATORS = {ast.Add: operator.add, ast.Sub: operator.sub, ast.Mult: operator.mul, ast.Div: operator.truediv}
OPERATORS |= {ast.Pow: ON_ARRAYS["**"], ast.Lt: operator.lt, ast.LtE: operator.le, ast.Gt: operator.gt}
OPERATORS |= {ast.GtE: operator.ge, ast.Eq: operator.eq, ast.NotEq: operator.ne}


def noise(draw, number):
    def mix(x):
        x = (x ^ x >> 16) * 0x7FEB352D % 2**32
        x = (x ^ x >> 15) * 0x846CA68B % 2**32
        return x ^ x >> 16

    return F((mix(mix(draw + 1) ^ number * 0x9E3779B1 % 2**32) >> 8) / 2**23 - 1)


def formula_score(formula, values, capacity):
    """Read by Python's own parser. `at` maps the formula's letters to vertices."""
    tree = ast.parse(formula, mode="eval").body

    def score(c, at, demands, load):
        def value(node):
            match node:
                case ast.Constant(number):
                    return F(number)
                case ast.Name(name):
                    return F(capacity if name == "Q" else values[name])
                case ast.UnaryOp(sign, operand):
                    return -value(operand) if isinstance(sign, ast.USub) else value(operand)
                case ast.BinOp(left, sign, right) | ast.Compare(left, [sign], [right]):
                    return F(OPERATORS[type(sign)](value(left), value(right)))
                case ast.Call(ast.Name(name), arguments) if name in FUNCTIONS:
                    return FUNCTIONS[name](*map(value, arguments))
            v, *other = (at[getattr(letter, "id", "0")] for letter in node.args)
            if node.func.id == "noise":
                return noise(int(values["draw"]), 0 if v == at["0"] else v + (v < at["0"]))
            return c[v, other[0]] if other else F(int(demands[v]) if node.func.id == "q" else load[v])

        with np.errstate(all="ignore"):
            found = value(tree)
        return found if abs(found) < F(3e38) else F(3e38)

    return score


def remembering(score, c, demands):
    """A link's score changes only with its vertices and its gates' loads, so most steps ask what was asked before."""
    known = {}

    def score_of(at, load):
        question = *at.values(), load[at["g"]], load[at.get("h", at["g"])]
        if question not in known:
            known[question] = score(c, at, demands=demands, load=load)
        return known[question]

    return score_of


def grow(costs, demands, root, capacity, score, moving=None, angle=None, radius=None):
    first = terminals_by_distance(costs, root)[0]
    c = np.asarray(costs if angle is None else move(costs, root, moving, angle, radius)).astype(F)
    score_of, vertices = remembering(score, c, demands), range(len(c))
    nearest_first = [sorted(vertices, key=lambda t: (c[t, j], t != root, t)) for j in vertices]
    parent, gate, load = {root: -1, first: root}, {root: root, first: first}, {root: 0, first: int(demands[first])}
    while len(parent) < len(c):
        options = []
        for j in (j for j in vertices if j not in parent):
            linked = (t for t in nearest_first[j] if t in parent)
            s = next(t for t in linked if t == root or load[gate[t]] + int(demands[j]) <= capacity)
            at = {"0": root, "s": s, "g": gate[s], "j": j, "f": first, "m": moving}
            options.append((score_of(at, load), j, s))
        _, j, s = min(options)
        parent[j], gate[j] = s, j if s == root else gate[s]
        load[gate[j]] = load.get(gate[j], 0) + int(demands[j])
    return [parent[j] for j in vertices]


def merge(costs, demands, root, capacity, score, partners=1):
    c, terminals = np.asarray(costs).astype(F), [v for v in range(len(costs)) if v != root]
    score_of = remembering(score, c, demands)
    nearest_first = {i: sorted(terminals, key=lambda j: (c[i, j], j)) for i in terminals}
    parent, gate = dict.fromkeys(terminals, root), {v: v for v in terminals}
    load = {v: int(demands[v]) for v in terminals}
    while True:
        options = []
        for i in terminals:
            g = gate[i]
            fitting = (j for j in nearest_first[i] if gate[j] != g and load[g] + load[gate[j]] <= capacity)
            for j in itertools.islice(fitting, partners):
                if c[i, j] < c[root, g]:
                    at = {"0": root, "i": i, "j": j, "g": g, "h": gate[j]}
                    options.append((score_of(at, load), i, c[i, j], j))
        if not options:
            return [parent.get(v, -1) for v in range(len(c))]
        _, i, _, j = min(options)
        g, h = gate[i], gate[j]
        while i != root:
            parent[i], i, j = j, parent[i], i
        gate, load[h] = {v: h if own == g else own for v, own in gate.items()}, load[g] + load[h]


def span(costs, root, parent):
    """By Kruskal's algorithm, which the product does not use."""

    def gate(v):
        return v if parent[v] == root else gate(parent[v])

    terminals, spanned = [v for v in range(len(parent)) if v != root], {root: -1}
    for g in set(map(gate, terminals)):
        members, links = [root, *(v for v in terminals if gate(v) == g)], []
        piece = {v: v for v in members}
        for a, b in sorted(itertools.combinations(members, 2), key=lambda link: F(costs[link])):  # Stable.
            if piece[a] != piece[b]:
                piece = {v: piece[a] if own == piece[b] else own for v, own in piece.items()}
                links += [(a, b), (b, a)]
        while hanging := {b: a for a, b in links if a in spanned and b not in spanned}:
            spanned |= hanging
    return [spanned[v] for v in range(len(parent))]


def cost(costs, parent):
    total = 0.0
    for j, above in enumerate(parent):
        if above >= 0:
            total += float(costs[above][j])
    return total


def is_feasible(parent, demands, root, capacity):
    load = {}
    for j in (j for j in range(len(parent)) if j != root):
        v = j
        for _ in parent:
            if parent[v] not in (root, -1):
                v = parent[v]
        if parent[v] != root:
            return False
        load[v] = load.get(v, 0) + int(demands[j])
    return parent[root] == -1 and max(load.values()) <= capacity


def esau_williams_cost(costs, demands, root, capacity):
    groups = {j: {j} for j in range(len(costs)) if j != root}
    total = sum(costs[root][j] for j in groups)
    while True:
        merges = [
            (costs[i][j] - costs[root][a], a, b)
            for a, b in itertools.permutations(groups, 2)
            if sum(demands[v] for v in groups[a] | groups[b]) <= capacity
            for i in groups[a]
            for j in groups[b]
        ]
        if not merges or min(merges)[0] >= 0:
            return total
        change, a, b = min(merges)
        total += change
        groups[b] |= groups.pop(a)


def _partitions(items):
    if not items:
        yield []
        return
    for rest in _partitions(items[1:]):
        yield [(items[0],), *rest]
        for i, part in enumerate(rest):
            yield [*rest[:i], (items[0], *part), *rest[i + 1 :]]


def spanning_cost(costs, root, members):
    inside, total = [root], 0.0
    while len(inside) <= len(members):
        link, j = min((costs[i][j], j) for i in inside for j in members if j not in inside)
        inside, total = [*inside, j], total + link
    return total


def optimal_cost(costs, demands, root, capacity):
    """Tries every partition of the terminals."""
    partitions = list(_partitions([j for j in range(len(costs)) if j != root]))
    parts = {part for partition in partitions for part in partition}
    price = {
        part: spanning_cost(costs, root, part) if sum(demands[j] for j in part) <= capacity else math.inf
        for part in parts
    }
    return min(sum(price[part] for part in partition) for partition in partitions)
