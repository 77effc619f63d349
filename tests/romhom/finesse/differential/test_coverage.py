"""Every class that Finesse exports is drawn and compared, or excused with a reason."""

import inspect
import re
from contextlib import closing

import pytest
from finesse import components, detectors
from finesse.analysis import actions
from finesse.element import ModelElement
from finesse.script import KATSPEC

from tests.romhom.finesse.differential import edits
from tests.romhom.finesse.differential.models import add_detector
from tests.romhom.finesse.differential.session import Session
from tests.romhom.finesse.differential.studies import draw_action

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
    offered = [
        each for module in (components, detectors, actions) for each in vars(module).values()
    ]
    offered += [adapter.documenter.item_type for adapter in KATSPEC.elements.values()]
    classes = filter(inspect.isclass, offered)
    return {
        each.__name__: each for each in classes if issubclass(each, ModelElement | actions.Action)
    }


def words(text):
    return set(re.findall(r"\w+", str(text)))


def test_every_class_is_compared_or_excused():
    assert EXCUSED.keys() <= exported().keys()
    missing = exported().keys() - EXCUSED.keys()

    def is_new(text):
        return not missing.isdisjoint(words(text))

    class Curious(Session):
        """Makes the same draws, but leans to what is rare and to what is still missing."""

        def chance(self, probability):
            return super().chance(probability**0.5)

        def pick(self, options):
            distinct = {str(option): option for option in options}.values()
            return super().pick([*filter(is_new, distinct)] or [*distinct])

    for seed in range(100):
        session = Curious(seed)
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
    for name, kind in exported().items():
        for parameter in getattr(kind, "_param_dict", {}).get(kind, ()):
            keys = {parameter.name, f"{name}.{parameter.name}"}
            assert keys & {*edits.VALUES, *edits.CHOICES}, keys
