"""Draws a small model, as lines of a script. Its spots are near 1 mm, and it has no symmetry."""

from finesse.components import Cavity, Modulator, Space
from finesse.components.lens import BaseLens
from finesse.components.surface import Surface

# What may stand in the beam between the laser and the mirrors, or behind them.
IN_LINE = {
    "Lens": "20",
    "AstigmaticLens": "20, -30",
    "Modulator": "9e6, 0.2",
    "Isolator": "6",
    "Nothing": "",
    "Telescope": "",
    "DirectionalBeamsplitter": "",
    "Attenuator": "0.1",
}
# Finesse 3.0.2 cannot trace a beam through these.
FOR_PLANE_WAVES = {"FrequencyLoss": "9e6, 0.2, 30", "OpticalBandpassFilter": "1e6, 2e7"}

# The arguments after a detector's name, by what it needs of the model.
CARRIER_DETECTORS = {
    "PowerDetector": "{node}",
    "PowerDetectorDemod1": "{node}, {rf}, 30",
    "AmplitudeDetector": "{node}, {f}, 0, 0",
    "FieldDetector": "{node}, {f}",
    "BalancedHomodyneDetector": "{node}, 2, 30",
    "MathDetector": "Constant(model.power) * model.L.P.ref + model.ETM.phi.ref",
}
MODAL_DETECTORS = {
    "BeamPropertyDetector": "{node}, {beam!r}, {plane!r}",
    "CavityPropertyDetector": "model.arm, {cavity!r}, {plane!r}",
    "AstigmatismDetector": "{node}",
    "Gouy": "model.cavity_space, direction={plane!r}",
    "KnmDetector": "model.ETM, {coupling!r}",
    "ModeMismatchDetector": "model.ITM.p1.i, model.ITM.{through}.o",
    "CCD": "{node}, 2, 2, 4",
    "CCDScanLine": "{node}, 4, xlim=2",
    "CCDPixel": "{node}, 0.3, 0.2",
    "FieldCamera": "{node}, 2, 2, 4, {f}",
    "FieldScanLine": "{node}, 4, ylim=2, f={f}",
    "FieldPixel": "{node}, 0.3, 0.2, {f}",
}
MAP_DETECTORS = {"MapOPDDetector": "{map!r}"}
SIGNAL_DETECTORS = {
    "PowerDetectorDemod1": "{node}, model.fsig.f.ref",
    "PowerDetectorDemod2": "{node}, {rf}, 30, model.fsig.f.ref",
    "AmplitudeDetector": "{node}, -model.fsig.f.ref, 0, 0",
    "FieldDetector": "{node}, model.fsig.f.ref",
    "MotionDetector": "model.ETM.mech.z",
    "QuantumNoiseDetector": "{node}",
    "QuantumNoiseDetectorDemod1": "{node}, {rf}, 30",
    "QuantumNoiseDetectorDemod2": "{node}, {rf}, 30, 1e6, 10",
    "QuantumShotNoiseDetector": "{node}",
    "QuantumShotNoiseDetectorDemod1": "{node}, {rf}, 30",
    "QuantumShotNoiseDetectorDemod2": "{node}, {rf}, 30, 1e6, 10",
    "QuantumBHD": "{node}, 2, 30",
}
SUSPENSIONS = {
    "FreeMass": "{mech}, 1e-3, 1e-8, 1e-8",
    "Pendulum": "{mech}, 1e-3, fz=20, I_yaw=1e-8, I_pitch=1e-8",
    "SuspensionZPK": "{mech}, {{('z', 'F_z'): ([], [-30, -50], 1e3)}}",
    "SuspensionTFPlant": "['m.F_z'], ['m.z'], [[low_pass(1.0)]], {{'m': {mech}}}",
}
FILTERS = {
    "Amplifier": "1e-9",
    "ZPKFilter": "[], [-300], 1e-7",
    "ButterFilter": "2, 'lowpass', 300, gain=1e-9",
    "Cheby1Filter": "2, 1, 'lowpass', 300, gain=1e-9",
}
FIGURES = ["fsr", "loss", "gouy", "w0", "finesse", "resolution", "pole", "tau", "fwhm", "modesep"]
MODES = [
    "maxtem=0",
    *["maxtem=1", "maxtem=2", "maxtem=2"] * 2,
    "maxtem=3",
    "'even', maxtem=4",
    "'x', maxtem=3",
    "[(0, 0), (2, 0), (0, 1), (1, 1)]",
]


class Draft:
    """A trial and the chance that writes its lines."""

    def __init__(self, trial, rng):
        self.trial, self.rng, self.do = trial, rng, trial.do

    @property
    def model(self):
        return self.trial.model

    def pick(self, options):
        return self.rng.choice(options)

    def chance(self, probability):
        return self.rng.random() < probability

    def between(self, low, high):
        return float(f"{self.rng.uniform(low, high):.4g}")

    def has(self, *names):
        return all(name in self.model.elements for name in names)

    def all(self, *classes):
        return [name for name, each in self.model.elements.items() if isinstance(each, classes)]

    def add(self, kind, arguments="", name=None):
        """Add an element, and return its name."""
        name = name or f"{kind}{len(self.trial.lines)}"
        self.do(f"model.add({kind}({name!r}{', ' if arguments else ''}{arguments}))")
        return name

    def join(self, first, second, length=0.4, name=None, more=""):
        name = name or f"space{len(self.trial.lines)}"
        self.add("Space", f"model.{first}, model.{second}, {length}{more}", name)

    def maps(self):
        """Return the places that can hold a map, and what they hold."""
        places = [f"{name}.surface_map" for name in self.all(Surface)]
        places += [f"{name}.OPD_map" for name in self.all(BaseLens)]
        return {place: self.model.get(place) for place in places}

    def bright_node(self):
        back = "ITM.p2.o" if self.has("FOLD") else "ITM.p1.o"
        return self.pick([back, "ETM.p1.i", f"ETM.{self.through}.o"])

    @property
    def through(self):
        return "p3" if self.has("FOLD") else "p2"

    def modulation(self):
        linked = [f"model.{name}.f.ref" for name in self.all(Modulator)]
        return self.pick(["9e6", *linked])


def draw_model(draft):
    modal = draft.chance(0.88)
    in_line = [*IN_LINE, *(["Lens"] * 2 if modal else [*FOR_PLANE_WAVES] * 4)]
    draft.add("Laser", "2", "L")
    entrance, outlet = draft.pick([linear] * 75 + [ring] * 12 + [michelson] * 12 + [recycled])(
        draft
    )
    if draft.chance(0.4):
        draft.add("Modulator", "9e6, 0.2", "EOM")
        draft.join("EOM.p2", entrance)
        entrance = "EOM.p1"
    if draft.chance(0.5):
        entrance = _in_line(draft, entrance, in_line, before=True)
    draft.join("L.p1", entrance, 1, "feed")
    if draft.chance(0.3):
        outlet = _in_line(draft, outlet, in_line, before=False)
    signals = draft.chance(0.45)
    if draft.chance(0.35):
        if signals and draft.chance(0.6):
            draft.add("Squeezer", "6, angle=20", "B")
        else:
            draft.add("Laser", f"0.5, {draft.pick([0, 0, 9e6, 1e3])}, 40", "B")
        draft.join(outlet, "B.p1")
    draft.add("PowerDetector", "model.ETM.p1.i", "power")
    draft.add(
        "FieldDetector", f"model.{draft.bright_node()}, {draft.pick([0, 'model.L.f.ref'])}", "field"
    )
    _beams(draft, modal, signals)
    if draft.chance(0.2):
        add_lock(draft)
    if signals:
        add_signals(draft)
    elif draft.chance(0.05) and not draft.has("hold"):
        draft.add("Drift", name="drift")
    for _ in range(draft.pick([1, 2, 3])):
        add_detector(draft)


def _surface(draft, transmission, radius):
    tilt = f", xbeta={draft.between(-2e-5, 2e-5)}" if draft.chance(0.3) else ""
    return f"T={transmission}, L=0.01, Rc={radius}, phi={draft.between(-3, 3)}{tilt}"


def _arm(draft, first="ITM", last="ETM", cavity="arm", space="cavity_space"):
    draft.add("Mirror", _surface(draft, 0.2, -4), first)
    draft.add("Mirror", _surface(draft, 0.1, 5), last)
    if draft.chance(0.07):
        kind = "OddMirror" if draft.model.get(last).phi.value > -1 else "OwnMirror"
        draft.do(f"model.{last}.__class__ = {kind}")
    draft.join(f"{first}.p2", f"{last}.p1", 3, space)
    draft.add("Cavity", f"model.{first}.p2.o", cavity)


def linear(draft):
    _arm(draft)
    if not draft.chance(0.25):
        return "ITM.p1", "ETM.p2"
    draft.add("Mirror", _surface(draft, 0.7, -12), "PRM")
    draft.join("PRM.p2", "ITM.p1", 0.3, more=", 1.45")
    return "PRM.p1", "ETM.p2"


def ring(draft):
    draft.add("Beamsplitter", _surface(draft, 0.2, "inf") + ", alpha=40", "ITM")
    draft.add("Beamsplitter", _surface(draft, 0.1, 7) + ", alpha=10", "ETM")
    draft.add("Beamsplitter", _surface(draft, 0.05, "inf") + ", alpha=40", "FOLD")
    draft.join("ITM.p3", "ETM.p1", 2, "cavity_space")
    draft.join("ETM.p2", "FOLD.p1", 2)
    draft.join("FOLD.p2", "ITM.p4", 0.5)
    draft.add("Cavity", "model.ITM.p3.o, model.ITM.p4.i", "arm")
    return "ITM.p1", "ETM.p3"


def michelson(draft):
    _arm(draft)
    draft.add("Beamsplitter", _surface(draft, 0.5, "inf") + ", alpha=45", "BS")
    draft.add("Mirror", _surface(draft, 0.1, -6), "Y")
    draft.join("BS.p3", "ITM.p1")
    draft.join("BS.p2", "Y.p1")
    return "BS.p1", "BS.p4"


def recycled(draft):
    """Both recycling cavities, with the names that `PseudoLockDRFPMI` looks for."""
    _arm(draft)
    draft.add("Laser", "0.1", "sqz")
    _arm(draft, "ITMX", "ETMX", "X", "LX")
    _arm(draft, "ITMY", "ETMY", "Y", "LY")
    draft.add("Beamsplitter", _surface(draft, 0.5, "inf"), "BS")
    draft.add("Mirror", _surface(draft, 0.5, -5), "PRM")
    draft.add("Mirror", _surface(draft, 0.5, 5), "SRM")
    for ports in (
        "ETM.p2 PRM.p1",
        "PRM.p2 BS.p1",
        "BS.p3 ITMX.p1",
        "BS.p2 ITMY.p1",
        "BS.p4 SRM.p1",
    ):
        draft.join(*ports.split())
    draft.join("sqz.p1", "SRM.p2")
    draft.add("DegreeOfFreedom", "model.PRM.dofs.z, 1", "PRCL")
    draft.add("DegreeOfFreedom", "model.SRM.dofs.z, 1", "SRCL")
    return "ITM.p1", "ETMX.p2"


def _in_line(draft, port, kinds, before):
    """Put an element before or behind `port`, and return the port of it that stays open."""
    kind = draft.pick(kinds)
    name = draft.add(kind, (IN_LINE | FOR_PLANE_WAVES)[kind])
    first, second = f"{name}.p1", f"{name}.{'p3' if kind.startswith('Directional') else 'p2'}"
    draft.join(second if before else first, port)
    if kind == "Telescope":  # No beam is traced through it.
        draft.add("Gauss", f"model.{first if before else second}.o, w0=1e-3, z=0.3", "aside")
    return first if before else second


def _beams(draft, modal, signals):
    draft.add("Variable", "1.0", "heat")
    if not modal:
        for name in draft.all(Cavity):
            draft.do(f"model.remove({name!r})")
        draft.do("model.modes('off')")
        return
    if draft.chance(0.4) and not draft.has("aside"):
        draft.add("Gauss", f"model.L.p1.o, w0=1e-3, z=-2, priority={draft.pick([-1, 1])}", "beam")
    set_modes(draft)
    if draft.chance(0.5):
        draft.do("model.L.tem(1, 0, 0.1, 30)" if draft.chance(0.5) else "model.L.tem(0, 1, 0.2)")
    if draft.chance(0.3):
        set_phases(draft)
    if draft.chance(0.05) and not signals and not draft.has("FOLD"):
        _add_thermal(draft)
        return
    for _ in range(draft.pick([0, 1, 1, 2])):
        set_map(draft)


def _add_thermal(draft):
    draft.add(
        "HelloVinetDistortions",
        "model.ETM.p1, coating_absorption=1e-3, coating_radius=3.6e-3, physical_radius=4e-3, "
        f"thickness=5e-3, smoothing_steps=2, remove_quadratic={draft.chance(0.5)}, N_x=60, N_y=61",
        "thermal",
    )


def set_modes(draft):
    draft.do(f"model.modes({'maxtem=5' if draft.chance(0.03) else draft.pick(MODES)})")


def set_phases(draft):
    draft.do(f"model.phase_config({draft.chance(0.5)}, {draft.chance(0.6)})")


def set_map(draft):
    places = draft.maps()
    place = draft.pick(["ETM.surface_map", *places, *(p for p in places if "OPD" in p)])
    seed = draft.rng.randrange(6)
    removed = draft.pick(["tilts", "curvatures", "astigmatism"])
    maps = [
        *[f"rough({seed})"] * 8,
        f"rough({seed}, 141)",
        f"OwnMap(*surface({seed}))",
        f"heated({seed}, 'heat', model.heat)",
        f"heated({seed}, 'heat', model.heat, auto_remove_{removed}=True)",
        f"heated({seed}, 'unannounced')",
        *(f"heated({seed}, 'unannounced', law={law})" for law in ("threshold", "product")),
        *(f"computed(of_{way})" for way in ("power", "a_tilt", "two", "an_alias")),
        "computed(None, darkening)",
    ]
    if "OPD" in place:
        maps.append(f"rough({seed}, is_focusing_element=True)")
    if lenses := [name for name in draft.all(BaseLens) if name.startswith("Lens")]:
        lens = draft.pick(lenses)
        putting = f"auto_remove_curvatures=True, put_focal_length={lens!r}"
        maps += [f"heated({seed}, 'heat', model.heat, {putting})"] * 2
    text = draft.pick(maps)
    if "unannounced" in text and not hasattr(draft.model, "unannounced"):
        draft.add("Variable", "1.0", "unannounced")
    if "put_focal_length" in text:
        draft.do(f"model.{lens}.f.is_tunable = True")
    draft.do(f"model.{place} = {text}")


def add_lock(draft):
    """A lock of the cavity to the side of its fringe, and a readout of the sidebands."""
    node = f"model.ETM.{draft.through}.o"
    draft.add("ReadoutDC", f"{node}, output_detectors=True", "DC")
    draft.add("ReadoutRF", f"{node}, f={draft.modulation()}, phase=20, output_detectors=True", "RF")
    draft.add("DegreeOfFreedom", "model.ETM.dofs.z, 1", "length")
    draft.add("Lock", "model.DC_DC, model.length.DC, -1, 1e-3, offset=0.4", "hold")


def add_signals(draft):
    draft.do(f"model.fsig.f = {draft.pick([30, 700, 2e6])}")
    driven = ["ETM.mech.z", "ETM.mech.z", "ITM.mech.yaw", "L.amp.i", "L.frq.i", "cavity_space.h.i"]
    driven += [f"{name}.amp.i" for name in draft.all(Modulator)]
    draft.add("SignalGenerator", f"model.{draft.pick(driven)}, 1e-9, 20", "shake")
    draft.add("PowerDetectorDemod1", f"model.{draft.bright_node()}, model.fsig.f.ref", "answer")
    if draft.chance(0.5):
        kind = draft.pick(list(SUSPENSIONS))
        draft.add(kind, SUSPENSIONS[kind].format(mech="model.ETM.mech"), "suspension")
    if draft.chance(0.15):
        draft.add(
            "BalancedHomodyneReadout",
            f"model.{draft.bright_node()}, phase=30, output_detectors=True",
        )
    draft.add("ReadoutDC", f"model.{draft.bright_node()}", "diode")
    if draft.chance(0.3):
        kind = draft.pick(list(FILTERS))
        draft.add(kind, FILTERS[kind], "servo")
        draft.add("Wire", "model.diode.DC.o, model.servo.p1.i, 1e-4")
        last = "servo.p2.o"
        if draft.chance(0.3):
            draft.add("TestPoint", "'A'", "probe")
            draft.add("Wire", "model.servo.p2.o, model.probe.A.io")
            last = "probe.A.io"
        draft.add("Wire", f"model.{last}, model.ITM.mech.z")
    if draft.chance(0.1):
        draft.add("ClassicalNoise", "model.ITM.mech.z, 1e-12 / model.fsig.f.ref", "seismic")


def add_detector(draft):
    choices = list(CARRIER_DETECTORS.items())
    maps = [place for place, held in draft.maps().items() if held is not None]
    if draft.has("arm"):
        choices += MODAL_DETECTORS.items()
    if {(2, 0), (0, 2)} <= draft.model.mode_index_map.keys():
        choices.append(("OptimalQ", "{node}, 0, accuracy=1e-4"))
    if maps:
        choices += MAP_DETECTORS.items()
    if draft.has("shake"):
        choices += [*SIGNAL_DETECTORS.items()] * 2
    kind, arguments = draft.pick(choices)
    modulation = draft.modulation()
    arguments = arguments.format(
        node=f"model.{draft.bright_node()}",
        rf=modulation,
        f=draft.pick(["0", modulation]) if draft.all(Modulator) else "0",
        beam=draft.pick(["w", "q", "gouy", "s"]),
        cavity=draft.pick(FIGURES),
        plane=draft.pick("xy"),
        coupling=draft.pick(["12", "13", "21"] if draft.has("FOLD") else ["11", "12", "21", "22"]),
        through=draft.through,
        map=draft.pick(maps or [""]),
    )
    return draft.add(kind, arguments)


def open_ports(draft):
    """Return the optical ports of mirrors and lenses that lead nowhere."""
    return [
        f"{name}.{port.name}"
        for name in draft.all(Surface, BaseLens)
        for port in draft.model.get(name).ports
        if port.name.startswith("p")
        and port.name[1:].isdigit()
        and not isinstance(port.attached_to, Space)
    ]


def add_optic(draft):
    """Put a mirror or a lens before an open port, by KatScript."""
    if ports := open_ports(draft):
        name = f"extra{len(draft.trial.lines)}"
        element = draft.pick([f"m {name} T=0.5 L=0 Rc=9", f"lens {name} f=9"])
        draft.do(f"model.parse('{element}\\ns to_{name} {draft.pick(ports)} {name}.p1 L=0.5')")
