"""A pytest plug-in for `make arm`, where everything is slow and Finesse is absent."""

import sys
from types import ModuleType

import pytest
from hypothesis import HealthCheck, settings

settings.register_profile("emulated", suppress_health_check=[HealthCheck.too_slow])
settings.load_profile("emulated")


def _skip(*arguments, **keywords):
    pytest.skip("Finesse has no wheel for Linux on aarch64")


# The comparisons with Finesse are skipped, and the other tests in their files run.
for _module, _name in ("finesse", "BeamParam"), ("finesse.knm", "Map"):
    sys.modules[_module] = ModuleType(_module)
    setattr(sys.modules[_module], _name, _skip)
