"""A model parsed with the shortcuts, beside one that stock Finesse has parsed."""

import enum
import gc
import itertools
import logging
import random
import types
import warnings
import weakref

import finesse
import networkx
import numpy as np
import pytest
from finesse.parameter import Parameter, ParameterRef
from finesse.symbols import Constant, Function

from romhom.finesse.compat.patches import install, table
from tests.romhom.finesse.detectors import DETECTORS
from tests.romhom.finesse.models import COUPLED, SPLITTER
from tests.romhom.finesse.test_shortcuts import MICHELSON

LINKED = """
# Comments and references to later lines stay in the syntax.
var far near*2
var near 1.5
m A R=1-A.T-A.L T=lost*100 L=lost phi=90 Rc=[far, far+near]
var lost 1e-4
bs B T=0.1 L=0 alpha=60 xbeta=1u
l L
link(L, near, A, 1, B)
m C
s glass B.p3 C.p1 L=1 nr=1.4
dof one A.dofs.z +1 B.dofs.z -1
dof two A.dofs.z -1 B.dofs.z -1 DC=2
dof soft A.dofs.yaw 0.73 B.dofs.yaw -1
dof hard A.dofs.yaw 1 B.dofs.yaw 0.73 C.dofs.yaw near
dof twice C.dofs.z 2
readout_rf out B.p2.o f=1M output_detectors=true
pd power B.p2.o
mathd doubled 2*power
fsig(far)
xaxis(one.DC, lin, 0, 1, 2)
"""
SCRIPTS = {
    "linked": [LINKED],
    "in parts": [
        MICHELSON,
        "m far T=EX.T L=0\nlink(EX.p2, bend, far)",
        "dof push EX.dofs.z",
        "noxaxis()",
    ],
    "total reflection": [SPLITTER.replace("alpha=25", "alpha=80").replace("L=1", "L=1 nr=2")],
    "coupled": [COUPLED],
    **{name: [script] for name, (script, *_) in DETECTORS.items()},
}
FAULTS = [
    "m A R=",
    "m A R=0.5 T=(1",
    "mirorr A",
    "m A\nm A",
    "m A T=0.1 T=0.2 L=0 L=1",
    "m A T=B.T L=0\nm B T=A.T L=0",
    "m A T=nobody.T L=0",
    "m A T=0.7 R=0.7",
    "m A Rcc=2",
    "m A 0.5 0.5 0 1 2 3 4 5 6 7 8 9",
    "m A 0.5 R=0.5",
    "l L P='text'",
    "m A phi=A.phi",
    "l L\nxaxis(L.P, lin, 0, 1)",
    "noxaxis()\nnoxaxis()",
    "m A\ndof D A.dofs.z 0",
    "m A\nm C\nbs B\ns a B.p3 A.p1 nr=1.2\ns c B.p4 C.p1 nr=1.3\ns d A.p2 C.p2",
]


def formula(symbol):
    if type(symbol) is Function:
        return symbol.op.__name__, *map(formula, symbol.args)
    if type(symbol) is Constant:
        return getattr(symbol.value, "name", None) or repr(symbol.value)
    return str(symbol)


def contents(model):
    """List all that can be reached from a model, with a number for each object in it."""
    queue, numbers = [model], {id(model): 0}

    def show(thing):
        if isinstance(thing, Function | Constant | ParameterRef):
            return formula(thing)
        if isinstance(thing, type | enum.Enum | str | bytes | int | float | complex | None):
            return repr(thing)
        if isinstance(thing, types.FunctionType | types.MethodType | Exception):
            return getattr(thing, "__qualname__", None) or repr(thing)
        if isinstance(thing, weakref.ref):
            return show(thing())
        if isinstance(thing, np.ndarray):
            return show(thing.tolist())
        if isinstance(thing, networkx.Graph):
            return show([dict(thing.nodes), list(thing.edges(data=True))])
        if isinstance(thing, set):
            return sorted(getattr(each, "full_name", repr(each)) for each in thing)
        if isinstance(thing, dict | list | tuple):
            return [show(each) for each in (thing.items() if isinstance(thing, dict) else thing)]
        if id(thing) not in numbers:
            numbers[id(thing)] = len(queue)
            queue.append(thing)
        return type(thing).__name__, numbers[id(thing)]

    def parts(thing):
        if isinstance(thing, Parameter):
            return [thing.change_count, thing.locked, gc.get_referents(thing)]
        return vars(thing) if hasattr(thing, "__dict__") else gc.get_referents(thing)

    return [show(parts(thing)) for thing in queue]


def parse(parts):
    model = finesse.Model()
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        try:
            for part in parts:
                model.parse(part)
        except Exception as error:
            return type(error), str(error)
    return contents(model), model.unparse(warnings=False), [str(each.message) for each in caught]


@pytest.mark.parametrize("name", SCRIPTS)
def test_a_parsed_model_is_that_of_stock_in_every_part(name):
    expected = parse(SCRIPTS[name])
    assert len(expected[0]) > 100
    with install(table(by="compat.shortcuts")):
        assert parse(SCRIPTS[name]) == expected


@pytest.mark.parametrize("script", FAULTS)
def test_a_faulty_script_gets_the_message_of_stock(script):
    expected = parse([script])
    assert issubclass(expected[0], Exception)
    with install(table(by="compat.shortcuts")):
        assert parse([script]) == expected
    assert gc.isenabled()


def test_a_link_made_in_python_reaches_what_depends_on_it():
    def linked():
        model = finesse.Model()
        model.parse(MICHELSON)
        model.IX.Rcx = -model.EY.Rcx.ref
        model.bend = 7
        return contents(model)

    expected = linked()
    with install(table(by="compat.shortcuts")):
        assert linked() == expected


def test_the_parser_still_logs_for_one_who_listens(caplog):
    with (
        install(table(by="compat.shortcuts")),
        caplog.at_level(logging.DEBUG, "finesse.script.parser"),
    ):
        finesse.Model().parse("l L")
    assert "start->script_line?" in caplog.messages


def test_actions_given_as_text_do_not_grow_the_model():
    def loop(count):
        model = finesse.Model()
        model.parse("l L\npd P L.p1.o")
        for steps in range(1, count):
            assert len(model.run(f"xaxis(L.P, lin, 0, 1, {steps})")["P"]) == steps + 1
            model.run("noxaxis()")
        model.parse("m M\nxaxis(L.P, log, 1, 2, 3)")
        return len(model.syntax_graph), model.unparse(warnings=False)

    stock = loop(6)
    with install(table(by="compat.shortcuts")):
        assert loop(6) == (loop(2)[0], stock[1])
        assert loop(6)[0] < stock[0]


def test_sums_come_out_as_from_sympy():
    model = finesse.Model()
    model.parse("var a 1\nvar B 1\nvar c10 1\nvar c2 1\nl L")
    names = [model.get(name).ref for name in ("c2", "a", "L.P", "B", "c10")]
    draw = random.Random(0)
    floats = 1.0, -1.0, 0.5, -0.73, 0.73, 6.0, draw.gauss(0, 1), 1e-9 * draw.random()
    factors = [*itertools.product((1, -1), repeat=3), (2, -2), (1, -1, 1.0, -1.0)]
    factors += [draw.choices(floats, k=draw.randint(1, 5)) for _ in range(20)]
    sums = [
        sum((a * x for a, x in zip(each, names, strict=False)), start)
        for each in factors
        for start in (0.0, draw.choice((1.0, -1.0, 2.0, 90.0)))
    ]
    a, b = names[:2]
    sums += [a + b - a, 2.0 * a + 1.0 * a, a * b + a, 1.0 + a + 2.0, np.cos(a) ** 0 + b]
    expected = [formula(each.sympy_simplify()) for each in sums]
    with install(table(by="compat.shortcuts")):
        assert [formula(each.sympy_simplify()) for each in sums] == expected
