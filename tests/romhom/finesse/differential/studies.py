"""Draws an action, as text. Each part that returns numbers has a name of its own."""

from itertools import count

from tests.romhom.finesse.differential.edits import draw_value

_FSIG = "model.fsig.f.ref"
_PATH = "from_node='L.p1.o', to_node='ETM.p1.i'"

# The arguments of the actions that contain no other, by the elements that they need.
SINGLE = {
    (): {
        "DCFields": "",
        "StoreModelAttr": "'ETM.phi', 'L.P'",
        "Operator": "'ITM.{through}.o', 'ETM.{through}.o'",
        "Maximize": "'power', 'ITM.phi', max_iterations=3",
        "Minimize": "'power', 'ITM.phi', max_iterations=3",
        "Optimize": "'power', ['ITM.phi', {knob!r}], max_iterations=2",
    },
    ("arm",): {
        "Eigenmodes": "'arm', 0",
        "PseudoLockCavity": "'arm'",
        "BeamTrace": "",
        "ABCD": _PATH,
        "PropagateBeam": _PATH,
        "PropagateAstigmaticBeam": _PATH,
    },
    ("hold",): {
        "RunLocks": "method={method!r}, max_iterations=30, exception_on_fail=False",
        "DragLocks": "parameters=[{knob!r}], stop_points=[2.2], num_steps=2, method='newton', "
        "max_iterations=30, max_recursions=1",
        "SetLockGains": "d_dof_gain=1e-2",
        "GetErrorSignals": "",
        "CheckLinearity": "num_points=3, plot_results=False, xlim=[1]",
        "SensingMatrixDC": "['length'], ['DC', 'RF'], d_dof=1e-2",
    },
    ("hold", "EOM"): {"OptimiseRFReadoutPhaseDC": "'length', 'RF_I', d_dof=1e-2"},
    ("shake",): {
        "FrequencyResponse": "{f}, {inputs}, {outputs}",
        "FrequencyResponse2": f"{{f}}, [('ITM.p1.i', {_FSIG})], {{outputs}}",
        "FrequencyResponse3": f"{{f}}, [('ITM.p1.i', {_FSIG})], [({{node!r}}, {{sign}}{_FSIG})]",
        "FrequencyResponse4": f"{{f}}, {{inputs}}, [({{node!r}}, {{sign}}{_FSIG})]",
    },
    ("seismic",): {"NoiseProjection": "np.array({f}), 'diode.DC.o'"},
    ("PRCL",): {"PseudoLockDRFPMI": ""},
    ("thermal",): {"Relaxation": "max_iterations=2, show_progress=False"},
    ("drift",): {"TimeQuasiStatic": "times=[0.0, 1.0, 2.0]"},
}
# What follows these depends on the state that they leave, which a new model does not have.
STEPPING = ("thermal",), ("drift",)
SILENT = ["UpdateMaps()", "Printer('here')", "PrintModel()", "PrintModelAttr('L.P')"]


def draw_action(draft, parameters, points=None):
    """Return an action that changes nothing but some of `parameters`, and what locks change.

    Its sweeps are short, unless they are to have about so many `points`. Then they are common too.
    """
    names = (f"name='part{index}'" for index in count())

    def single(last=False):
        kind, arguments = _draw_single(draft, last, points)
        return f"{kind}({arguments}{', ' if arguments else ''}{next(names)})"

    def values(name, size=2):
        return [draw_value(draft, name) for _ in range(size)]

    def change():
        name = draft.pick(parameters)
        value = draw_value(draft, name)
        if draft.chance(0.15):
            return f"Execute(Setting({name!r}, {value}), [{name!r}])"
        return f"Change({{{name!r}: {value}}})"

    def axis(name, axes=1):
        start, stop = (draw_value(draft, name, 0) for _ in range(2))
        return f"{name!r}, 'lin', {start}, {stop}, {round((points or 1) ** (1 / axes))}"

    def sweep():
        first, *others = draft.rng.sample(parameters, len(parameters))
        if len(others) > 1 and draft.chance(0.02):
            axes = ", ".join(axis(name, 3) for name in [first, *others[:2]])
            return f"X3axis({axes}, {next(names)})"
        if others and draft.chance(0.08):
            return f"X2axis({axis(first, 2)}, {axis(others[0], 2)}, {next(names)})"
        step = f"{draft.pick(['pre', 'post'])}_step={single()}, " if draft.chance(0.15) else ""
        if points or draft.chance(0.5):
            return f"Xaxis({axis(first)}, {step}{next(names)})"
        size = draft.pick([2] * 10 + [3, 7])  # After four beams a map gets an interpolant.
        return f"Sweep({first!r}, {values(first, size)}, False, {step}{next(names)})"

    if not parameters:
        return single(last=True)
    name = draft.pick(parameters)
    forms = {
        lambda: single(last=True): 24,
        sweep: 100 if points else 8,
        lambda: f"Series({change()}, {single(last=True)})": 4,
        lambda: f"Series({single()}, {change()}, {single()})": 2,
        lambda: f"Series({single()}, {draft.pick(SILENT)}, {single()})": 2,
        lambda: f"Series({sweep()}, {single()})": 1,
        lambda: f"For({name!r}, {values(name)}, {single()})": 1,
        lambda: f"Series({change()}, Parallel({single()}, {single()}))": 0.5,
        lambda: (
            f"Series(Temporary(Change({{{name!r}: {values(name)[0]}}}), {single()}), {single()})"
        ): 1,
        lambda: f"Series(TemporaryParameters(Series({change()}, {single()})), {single()})": 0.5,
        lambda: f"Series({change()}, {single()}, Execute(interrupt))": 1,
    }
    variables = [each for each in parameters if each in ("heat", "unannounced")]
    if variables and not points and any(m and m.OPD_function for m in draft.maps().values()):
        # A map need not answer to the first step of a ramp.
        ramp = f"{max(variables)!r}, 'lin', {draft.between(0.7, 1)}, {draft.between(1.2, 1.5)}, 1"
        forms[lambda: f"Xaxis({ramp}, {next(names)})"] = 25
    if hasattr(draft.model, "unannounced"):
        heat = draw_value(draft, "unannounced")
        forms[lambda: f"Series(Change(unannounced={heat}), UpdateMaps(), {single()})"] = 8
    return draft.rng.choices(list(forms), list(forms.values()))[0]()


def moves_its_own_knob(action):
    """Tell whether the action holds a choice of `_knob`, which an edit may have made a bad one."""
    return "Optimize(" in action or "DragLocks(" in action


def _knob(draft):
    """Return a parameter that stock Finesse moves rightly within one action, as the oracle must.

    It would misread an expression of the power, and miss a map that reads it.
    """
    is_read = any(
        "computed(" in line or (("0.02 * " in line or "var " in line) and "L.P" in line)
        for line in draft.trial.lines
    )
    return "L.phase" if is_read else "L.P"


def _draw_single(draft, last, points):
    if draft.chance(0.55):
        return "Noxaxis", ""
    possible = [needs for needs in SINGLE if draft.has(*needs) and (last or needs not in STEPPING)]
    needs = draft.rng.choices(possible, [1 if each in ((), ("arm",)) else 4 for each in possible])[
        0
    ]
    kind, arguments = draft.pick(list(SINGLE[needs].items()))
    inputs = ["ETM.mech.z", "ITM.mech.z", "ETM.mech.pitch", "L.amp.i", "L.frq.i"]
    outputs = ["diode.DC.o"]
    if draft.has("suspension"):
        inputs.append("ETM.mech.F_z")
        outputs.append("ETM.mech.z")
    few = draft.pick([[30.0], [700.0], [3.0, 2e6], [5e4, 100.0]])
    return kind, arguments.format(
        knob=_knob(draft),
        through=draft.through,
        method=draft.pick(["proportional", "newton"]),
        f=f"np.geomspace(3, 5e4, {points})" if points and last else few,
        inputs=draft.rng.sample(inputs, draft.pick([1, 1, 2, 3])),
        outputs=draft.rng.sample(outputs, draft.rng.randint(1, len(outputs))),
        node=draft.bright_node(),
        sign=draft.pick("+-"),
    )
