"""Detectors that go on working when their simulation is built again in the middle of an action.

Actions and solutions take hold of the detectors' workspaces before their first point.
"""

from typing import Any

from finesse.detectors.compute.gaussian import CPDetectorABCDWorkspace, CPDetectorWorkspace
from finesse.detectors.workspace import DetectorWorkspace

_NEEDS = "needs_carrier", "needs_signal", "needs_noise", "needs_modal_update"


class _Forwarding:
    target: Any

    def get_output(self) -> Any:
        return self.target.get_output()


class _Relay(_Forwarding, DetectorWorkspace):  # type: ignore[misc]
    def __init__(self, owner: Any, target: Any) -> None:
        self.target = target
        needs = {name: getattr(target, name) for name in _NEEDS}
        needs["needs_simulation"] = any(needs.values())
        DetectorWorkspace.__init__(self, owner, target.sim, oinfo=target.oinfo, **needs)

    def __getattr__(self, name: str) -> Any:
        return getattr(self.target, name)

    @property  # type: ignore[misc]
    def __class__(self) -> type:
        return type(self.target)  # `NoiseProjection` finds the shot noise by `isinstance`.


# Only these classes are still read at a point where no beam can be traced.
_UNMASKED = {
    kind: type("Relay", (_Forwarding, kind), {})
    for kind in (CPDetectorWorkspace, CPDetectorABCDWorkspace)
}


class Relays:
    """The stand-ins for one simulation's detectors, by name."""

    def __init__(self) -> None:
        self._relays: dict[str, Any] = {}
        self._direct: list[tuple[list[Any], list[Any]]] = []
        self._by_name: dict[str, Any] = {}

    def connect(self, simulation: Any) -> None:
        """Put the relays in the place of a new build's workspaces, and lead them to those."""
        lists = simulation.detector_workspaces, simulation.readout_workspaces
        self._direct = [(each, list(each)) for each in lists]
        for workspaces in lists:
            workspaces[:] = map(self._leading_to, workspaces)
        self._by_name = simulation.workspace_name_map
        self._by_name |= {name: self._relays[name] for name in self._relays.keys() & self._by_name}

    def disconnect(self) -> None:
        """Give the simulation its own workspaces back."""
        for workspaces, direct in self._direct:
            workspaces[:] = direct
        for name in self._relays.keys() & self._by_name:
            self._by_name[name] = self._relays[name].target
        self._relays, self._direct, self._by_name = {}, [], {}

    def _leading_to(self, target: Any) -> Any:
        if (relay := self._relays.get(target.oinfo.name)) is None:
            kind = next((v for k, v in _UNMASKED.items() if isinstance(target, k)), None)
            relay = kind(target.owner, target.sim) if kind else _Relay(target.owner, target)
            self._relays[target.oinfo.name] = relay
        relay.target = target
        return relay
