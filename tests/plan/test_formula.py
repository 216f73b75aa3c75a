import dataclasses
import json
import math
import pickle
import sys

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import sweep
from pew_kernels.rules.arithmetic import ON_ARRAYS
from pew_kernels.rules.program import run
from pew_kernels.rules.terms import TERMS
from sweep.analysis.tables.records import WORK, schemas
from sweep.plan.formula import MOST_CHARACTERS, MOST_NESTING, MOST_PARAMETERS, TAKEN_NAMES, parse
from sweep.plan.rule import custom_rule
from sweep.store import columns


@pytest.mark.parametrize(
    ("formula", "place", "cause"),
    [
        ("c(s,j) + exp(a)", "exp", "unknown function 'exp'"),
        ("a*c(i,j)", "c(i,j)", "term of the scheme merge"),
        ("1 + load(h)", "load(h)", "term of the scheme merge"),
        ("c(s,m)", "c(s,m)", "is no term"),
        ("q(j + 1)", "+", "expected ',' or '\\)'"),
        ("c(s,j)^2", "^", "a power is written"),
        ("a = 1", "=", "equality is written"),
        ("a < b <= 1", "<=", "do not chain"),
        ("c(g,g)", "c(g,g)", "is no term"),
        ("q(0)", "q(0)", "is no term"),
        ("2 c(s,j)", "c", "expected \\+"),
        ("min(a)", ")", "takes two"),
        ("abs(a, b)", ",", "takes one"),
        ("sqrt + 1", "sqrt", "needs brackets"),
        ("Cost*c(s,j)", "Cost", "clashes with the column cost"),
        ("lean + LEAN", "LEAN", "clashes with 'lean'"),
        ("Draw*noise(j)", "Draw", "clashes with draw"),
        ("a − b", "−", "found '−'"),
        ("__import__('os').system('x')", "__import__", "unknown function"),
        ("a.real", ".", "expected"),
        ("a # b", "#", "expected"),
        ("0x10", "x10", "expected"),
    ],
)
def test_a_wrong_formula_is_pointed_at(formula, place, cause):
    with pytest.raises(sweep.InputError, match=cause) as caught:
        sweep.Grid(grow=formula)
    _, shown, pointer = str(caught.value).splitlines()
    assert shown == f"  {formula}" and shown[pointer.index("^") : len(pointer)] == place


@pytest.mark.parametrize(
    ("make", "most"),
    [
        (lambda n: "(" * n + "a" + ")" * n, MOST_NESTING),
        (lambda n: "-" * n + "a", MOST_NESTING),
        (lambda n: "a**" * n + "a", MOST_NESTING),
        (lambda n: "+".join(f"p{k}" for k in range(n)), MOST_PARAMETERS),
        (lambda n: "+".join("a" * n), MOST_CHARACTERS // 2),
    ],
)
def test_each_limit_can_be_reached_and_not_passed(make, most):
    assert sweep.run(sweep.generate(4), 2, grid=sweep.Grid(grow=make(most), weights=1))[0].rows == 1
    with pytest.raises(sweep.InputError, match=r"deep|at most|limit"):
        sweep.Grid(grow=make(most + 1))


@given(
    st.lists(
        st.sampled_from([*"()+-*/,. 01ecsjq\0\n\x1b²α", "min", "abs", "c(s,j)", "**", "<", "=", "log"]), max_size=12
    )
)
def test_any_text_is_a_formula_or_gets_a_printable_refusal(pieces):
    try:
        assert parse("".join(pieces), "grow").program
    except sweep.InputError as error:
        assert str(error).replace("\n", "").isprintable()


def test_a_formula_never_reaches_pythons_compiler():
    seen = []
    sys.addaudithook(
        lambda event, given: seen.append(given) if event == "compile" and "0.4711" in str(given[0]) else None
    )
    assert sweep.run(sweep.generate(4), 2, grid=sweep.Grid(grow="lambda*c(s,j) + 0.4711"))[0].rows == 3 and not seen


def test_no_parameter_can_take_a_columns_name():
    rule = custom_rule("grow", "c(m,j)")
    assert {*columns.runs(rule).names, *columns.TREES.names, *schemas(rule)["cases"]} - set(WORK) <= TAKEN_NAMES


def test_a_rules_defaults_and_short_forms():
    grid = sweep.Grid(grow="alpha*c(s,j) + c*noise(j) - μ*c(m,j)", alpha="-1:1:1", weights=[2, -2])
    assert grid.values == {"alpha": (-1, 0, 1), "c": (-2, 2), "μ": (-2, 2), "draw": (0,)}
    assert (grid.criterion, grid.plc, grid.span, grid.alpha, grid.b1) == (("custom",), "off", False, (-1, 0, 1), None)
    assert sweep.Grid(values={"b2": "1,2"}) == sweep.Grid(b2=[2, 1]) != sweep.Grid()


@pytest.mark.parametrize("grid", [sweep.Grid(), sweep.Grid(grow="alpha*noise(j)", values={"draw": "1,2"}, span=True)])
def test_a_grid_is_a_plain_frozen_dataclass(grid):
    assert sweep.Grid(**json.loads(json.dumps(dataclasses.asdict(grid)))) == grid == pickle.loads(pickle.dumps(grid))
    assert dataclasses.replace(grid, alpha=7).values["alpha"] == (7,) and len({grid, dataclasses.replace(grid)}) == 1
    with pytest.raises(TypeError):
        grid.values["alpha"] = (1,)


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ({"grow": "a*c(s,j)", "values": {"b": 1}}, "'b' is given values.*Its parameters are a"),
        ({"grow": "a*c(s,j)", "alpha": 1}, "'alpha' is given values"),
        ({"grow": "a*c(s,j)", "values": {"draw": 1}}, "comes with noise"),
        ({"grow": "noise(j)", "values": {"draw": 0.5}}, "whole numbers"),
        ({"grow": "noise(j)", "values": {"draw": -1}}, "whole numbers"),
        ({"grow": "noise(j)", "values": {"draw": 2**24 + 1}}, "whole numbers"),
        ({"grow": "c(s,j)", "plc": "best"}, r"only a formula with c\(m,j\)"),
        ({"grow": "c(s,j)", "moving": 2}, r"only a formula with c\(m,j\)"),
        ({"grow": "c(s,j)", "criterion": "negated"}, "one rule"),
        ({"grow": "1", "merge": "1"}, "one rule"),
        ({"criterion": "savings,negated"}, "savings alone"),
        ({"criterion": "savings", "b1": 1}, "no such parameter"),
        ({"merge": "c(s,j)"}, "term of the scheme grow"),
        ({"grow": ""}, "found the end"),
        ({"grow": len}, "is text"),
        ({"values": {"b1": -1}}, "must not be negative"),
        ({"values": {"b1": 1}, "b1": 2}, "two different"),
        ({"values": "b1=1"}, "maps"),
        ({"partners": 2}, "goes with --merge"),
        ({"merge": "1", "partners": 9}, "at most 8"),
        ({"merge": "1", "partners": 0}, "whole number"),
        ({"span": "no"}, "True or False"),
    ],
)
def test_options_that_do_not_fit_the_rule(options, cause):
    with pytest.raises(sweep.InputError, match=cause):
        sweep.Grid(**options)


@pytest.mark.parametrize(
    "formula", ["-a**b", "a**-b**2", "2*a**b/3", "a + 1 < 2*b", "-(a >= b)*log(a)", "min(a != b, 2)"]
)
def test_operators_bind_as_in_python(formula):
    program, names = parse(formula, "grow")
    values = {"a": 1.5, "b": 0.75}
    found = run(program, {**ON_ARRAYS, "weight": lambda place: np.float32(values[names[place]])})
    assert found == pytest.approx(float(eval(formula, {"log": math.log}, values)), rel=1e-6)


def test_log_is_still_a_name_for_a_parameter():
    assert parse("log*c(s,j) + log(log)", "grow").names == ("log",)


def test_the_terms_are_those_of_the_method():
    assert [len(terms) for terms in TERMS.values()] == [21, 21]
    assert parse("c(f,0) + c(s,g)", "grow") == parse("c(0,f) + c(g,s)", "grow")


def test_replace_takes_new_values_settings_and_partners():
    grid = sweep.Grid(criterion="savings")
    assert dataclasses.replace(grid, values={"alpha": 3}).alpha == (3,)
    assert dataclasses.replace(grid, partners=2) == sweep.Grid(criterion="savings", partners=2) != grid
    listed = dataclasses.replace(grid, settings=dict.fromkeys(["alpha", "beta", "gamma", "sigma"], 1))
    assert listed.alpha == (1,) and dataclasses.replace(listed, span=False).values == listed.values
