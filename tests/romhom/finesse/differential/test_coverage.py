"""Every class, method, setter and operator of Finesse's is drawn, or excused with a reason."""

import inspect
import math
import re
from contextlib import closing
from random import Random

import pytest
from finesse import symbols
from finesse.analysis import actions
from finesse.script import KATSPEC

from tests.romhom.finesse.differential import calls, edits, expressions
from tests.romhom.finesse.differential.models import Draft, add_detector, draw_model
from tests.romhom.finesse.differential.session import Session
from tests.romhom.finesse.differential.studies import draw_action
from tests.romhom.finesse.differential.trial import Trial

BASES = "Action Camera CCDCamera ComplexCamera Connector Detector Filter MaskedDetector Surface"
EXCUSED = dict.fromkeys(BASES.split(), "Its subclasses are drawn.") | {
    "Variable": "Every model has one, which Finesse turns into a parameter of the model.",
    "Debug": "It waits for a person at a prompt.",
    "Plot": "Finesse raises NotImplementedError.",
    "AntiSqueezing": "Finesse raises KeyError: it indexes a response with one key of two.",
    "SensingMatrixAC": "Finesse raises KeyError: it indexes a response in the wrong order.",
    "GeneralQuantumNoiseDetector": "Finesse refuses its workspace, which asks for no solution.",
    "MapAmplitudeDetector": "Finesse raises AttributeError: the detector has no y_slice.",
    "SymbolDetector": "Finesse raises AttributeError: the detector has no workspace.",
}


def exported():
    offered = filter(inspect.isclass, vars(actions).values())
    kinds = [each for each in offered if issubclass(each, actions.Action)]
    return {each.__name__: each for each in [*kinds, *calls.exported_elements()]}


EXPORTED = exported()


def words(text):
    return set(re.findall(r"\w+", str(text)))


def curious(kind, is_new):
    class Curious(kind):
        """Makes the same draws, but leans to what is rare and to what is still missing."""

        def chance(self, probability):
            return super().chance(probability**0.5)

        def pick(self, options):
            distinct = {str(option): option for option in options}.values()
            return super().pick([*filter(is_new, distinct)] or [*distinct])

    return Curious


def test_every_class_is_compared_or_excused():
    assert EXCUSED.keys() <= EXPORTED.keys()
    missing = EXPORTED.keys() - EXCUSED.keys()

    def is_new(text):
        return not missing.isdisjoint(words(text))

    for seed in range(100):
        session = curious(Session, is_new)(seed)
        with closing(session.trial):
            for _ in range(3):
                add_detector(session)
            drawn = [draw_action(session, ["L.P", "ITM.phi", "heat"]) for _ in range(100)]
            novel = {min(missing & words(each)): each for each in drawn if is_new(each)}
            for action in list(novel.values())[:5]:
                session.run(action)
            if not novel and is_new(session.trial.lines):
                session.run("Noxaxis()")
        missing -= {each.__name__ for each in session.trial.judge()}
        if not missing:
            return
    pytest.fail(f"Never compared with stock Finesse: {sorted(missing)}")


def test_every_parameter_has_values_to_draw():
    for name, kind in EXPORTED.items():
        for parameter in getattr(kind, "_param_dict", {}).get(kind, ()):
            keys = {parameter.name, f"{name}.{parameter.name}"}
            assert keys & {*edits.VALUES, *edits.CHOICES}, keys


def test_every_method_and_setter_is_drawn_or_excused():
    drawn = calls.CALLS | calls.BLOCKS
    assert sorted(calls.members()) == sorted([*drawn, *calls.EXCUSED])
    for key, line in drawn.items():
        assert re.search(rf"\.{key.partition('.')[2]}(\(| = )", line), key


def test_finesse_accepts_each_call_on_some_drawn_model():
    missing, refusals = set(calls.CALLS), {}

    def is_new(text):
        wanted = {calls.CLASSES[key] for key in missing if "{it}" in calls.CALLS[key]}
        named = (EXPORTED[word] for word in words(text) & EXPORTED.keys())
        return any(issubclass(each, tuple(wanted)) for each in named)

    for seed in range(60):
        draft = curious(Draft, is_new)(Trial(), Random(seed))
        draw_model(draft)
        for _ in range(4):
            add_detector(draft)
        # From the end, so that questions come before the edits that would spoil them.
        for key in [key for key in reversed(calls.CALLS) if key in missing]:
            if key in calls.possible(draft):
                draft.trial.outcomes.clear()
                draft.do(calls.filled(draft, key))
                if draft.trial.outcomes:
                    refusals[key] = draft.trial.outcomes[0].error
                else:
                    missing.remove(key)
        if not missing:
            return
    pytest.fail("\n".join(f"{key}: {refusals.get(key)!r:.200}" for key in sorted(missing)))


def test_every_operator_and_function_is_drawn_or_excused():
    offered = {*symbols.OPERATORS, *symbols.FUNCTIONS, *symbols.CONSTANTS}
    assert offered >= {*KATSPEC.expression_functions, *KATSPEC.constants}
    assert sorted(offered) == sorted([*expressions.FORMS, *expressions.EXCUSED])
    operators = {*KATSPEC.binary_operators, *KATSPEC.unary_operators}
    assert operators <= set(re.findall(r"\*\*|//|\S", " ".join(expressions.FORMS.values())))


def test_finesse_evaluates_each_form_of_expression():
    trial = Trial()
    trial.do("model.add(Variable('a', 1.3))", "model.add(Variable('b', 2.4))")
    for index, form in enumerate(expressions.FORMS.values()):
        python, kat = (expressions.written(form, "ab", kat=each) for each in (False, True))
        trial.do(f"model.add(Variable('python{index}', {python}))")
        if expressions.suits_katscript(form):
            trial.do(f"model.parse('var kat{index} ({kat})')")
    assert [(each.lines[-1], each.error) for each in trial.outcomes] == []
    assert all(
        math.isfinite(each.eval()) for each in trial.model.all_parameters if each.is_symbolic
    )
