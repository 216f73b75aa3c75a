"""Random formulas, and hard ones."""

import re

import numpy as np
from hypothesis import strategies as st

import sweep
from pew_kernels.rules import terms

TERMS = {scheme: list(map(str, table.values())) for scheme, table in terms.TERMS.items()}
PARTNERS = [1, 2, 3, 1, 2, 8]
NAMES = ["a", "b", "lean"]
NUMBERS = ["0", "1", "2", "0.1", "-0.0", "3e38", "1e38", "1e-45", "1e39"]
SHAPES = dict.fromkeys(["{} + {}", "{} - {}", "({})*({})"], 16)
SHAPES |= dict.fromkeys(["({})/({})", "min({}, {})", "max({}, {})", "({})**({})", "abs({})"], 5)
SHAPES |= dict.fromkeys(["-({})", "sqrt({})", "inverse({})", "log({})", "({})**2"], 3)
SHAPES |= {f"({{}} {sign} {{}})": 2 for sign in ("<", "<=", ">", ">=", "==", "!=")}
"""With the percent that each makes up."""

HARD = {
    "grow": [
        "0/0",
        "0*(c(s,j) - 2)",
        "a*(c(s,j) - 2)*0 - 0*q(j)",
        "sqrt(c(0,j) - c(s,j) - 1) + a/(c(f,j) - 2)",
        "-1/(c(s,j) - 1) - noise(j)",
        "a*c(m,j)*1e38 - 1e38*c(g,j)",
        "min(0/(c(s,j) - 1), c(0,j))*max(noise(j), 0/(q(j) - 1)) + inverse(c(g,s))/Q",
        "(c(s,j) - 2)**(load(g) - 2) + log(c(f,s) - a)*(0/(q(s) - 1) != noise(g))",
    ],
    "merge": [
        "0/0",
        "0*(c(i,j) - 2)",
        "a*(c(i,j) - 2)*0 - 0*q(j)",
        "sqrt(c(0,h) - c(i,j) - 1) + a/(load(g) - 2)",
        "-1/(c(i,j) - 1) - noise(j)",
        "a*load(h)*1e38 - 1e38*c(0,g)",
        "min(0/(c(i,j) - 1), c(0,j))*max(noise(i), 0/(q(i) - 1)) + inverse(c(0,i))/Q",
        "(c(i,h) - 2)**(load(g) - 2) + log(c(g,j) - a)*(0/(q(h) - 1) != noise(g))",
    ],
}
"""Scores that are NaN, infinite of either sign, -0, or just within the bound, for some links or for all."""


def _formula(scheme, random, depth):
    if depth == 0 or random.random() < 0.15:
        return random.choice([TERMS[scheme], NAMES, NUMBERS][random.choice(3, p=[0.6, 0.27, 0.13])])
    shape = random.choice(list(SHAPES), p=np.array(list(SHAPES.values())) / 100)
    return shape.format(*(_formula(scheme, random, depth - 1) for _ in range(shape.count("{}"))))


def random_formulas(scheme):
    seeded = st.builds(_formula, st.just(scheme), st.integers(0, 2**32).map(np.random.default_rng), st.integers(1, 4))
    return st.one_of(seeded, seeded, st.sampled_from(HARD[scheme]))


def layered(scheme, random, with_load=True):
    """Every term, some random pieces and a hard one. A piece counts only where its own parameter is not zero."""
    pieces = [*(_formula(scheme, random, 2) for _ in range(2)), random.choice(HARD[scheme][2:])]
    plain = " + ".join(f"{random.choice(NAMES)}*{term}" for term in random.permutation(TERMS[scheme]))
    # `min` and `max` pass on their first argument where the second is NaN, as it is here with a parameter of zero.
    switched = " + ".join(f"min(1e38*p{k}*p{k}, p{k}/p{k}*({piece}))" for k, piece in enumerate(pieces))
    formula = f"{plain} + {switched} - b*noise(j)/min(1, c(0,j))"
    return formula if with_load else formula.replace("load", "q")


def grid_for(scheme, formula, **options):
    """With negative values, any draws, partners by the seed, and PLC where the formula allows it."""
    values = {"draw": [0, 7, 2**24]} if "noise" in formula else {}
    moves = {"plc": "all", "angles": "0,2", "radii": "0,0.6"} if re.search(r"c\(m,j\)", formula) else {}
    if scheme == "merge":
        options.setdefault("partners", PARTNERS[options.get("seed", 0) % len(PARTNERS)])
    return sweep.Grid(**{scheme: formula}, weights="-1.5,0,0.3", values=values, sample=2**62, **moves, **options)
