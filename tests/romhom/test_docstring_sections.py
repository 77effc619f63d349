"""`help()` lists the parameters of every exported function and class."""

import importlib
import inspect
import re

import pytest

PACKAGES = "romhom romhom.analytic romhom.cavity romhom.finesse romhom.library romhom.maps"
PACKAGES += " romhom.plots romhom.substrate pipeline"


def takes_arguments(thing):
    if isinstance(thing, type) and issubclass(thing, BaseException):
        return False
    return callable(thing) and bool(inspect.signature(thing).parameters)


@pytest.mark.parametrize("name", PACKAGES.split())
def test_exported_names_list_their_parameters(name):
    package = importlib.import_module(name)
    exported = {each: getattr(package, each) for each in package.__all__}
    lacking = [
        each
        for each, thing in exported.items()
        if takes_arguments(thing)
        and not re.search(r"^ *(Parameters|Attributes)\n *---", thing.__doc__ or "", re.MULTILINE)
    ]
    assert exported
    assert not lacking
