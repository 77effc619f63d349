"""Draws what a user does to a model between two runs."""

from finesse.components import Space
from finesse.detectors import Detector, MaskedDetector

from tests.romhom.finesse.differential import models

inf = float("inf")
ANGLE = (-60, 60), 0.0
FREQUENCY = (1e6, 2e7), 0.0, 9e6, 9e6, -9e6
TILT = (-3e-5, 3e-5), 0.0
FOCUS = (8, 40), inf

# The values of a parameter, by "Class.name" or else by name: a range, and then values at which
# Finesse may take another path.
VALUES = {
    **dict.fromkeys(["phase", "phase1", "phase2", "angle", "user_gouy_x", "user_gouy_y"], ANGLE),
    **dict.fromkeys(["f", "f1", "f2", "fc"], FREQUENCY),
    **dict.fromkeys(["xbeta", "ybeta"], TILT),
    **dict.fromkeys(["Lens.f", "fx", "fy"], FOCUS),
    **dict.fromkeys(["P", "P_lo"], ((0.5, 5), 0.0)),
    **dict.fromkeys(["phi", "DC"], ((-5, 5), 0.0)),
    **dict.fromkeys(["Rcx", "Rcy"], ((4, 9), inf)),
    **dict.fromkeys(["w0x", "w0y"], ((8e-4, 1.2e-3),)),
    **dict.fromkeys(["zx", "zy"], ((-3, 1), 0.0)),
    **dict.fromkeys(["I_yaw", "I_pitch"], ((1e-8, 1e-7), inf)),
    **dict.fromkeys(["fz", "fyaw", "fpitch"], ((1, 50),)),
    **dict.fromkeys(["Qz", "Qyaw", "Qpitch"], ((1, 100),)),
    **dict.fromkeys(["heat", "unannounced", "Variable.value"], ((0.7, 1.5), 1.0)),
    **dict.fromkeys(["Heat", "L_P", "Model.P"], ((0.7, 1.5), 1.0)),
    **dict.fromkeys(["midx", "loss"], ((0.05, 0.4), 0.0)),
    **dict.fromkeys(["S", "db"], ((2, 12), 0.0)),
    "Modulator.f": ((1e6, 2e7), 9e6),
    "R": ((0.6, 0.9),),
    "T": ((0.05, 0.5), 0.0),
    "L": ((0.001, 0.05), 0.0),
    "Space.L": ((0.5, 3.2), 0.0),
    "nr": ((1, 1.5), 1.0),
    "alpha": ((5, 45), 0.0),
    "bandwidth": ((5e6, 4e7),),
    "mass": ((1e-3, 1e-2), inf),
    "amplitude": ((1e-9, 3e-9), 0.0),
    "gain": ((0.5, 2),),
    "delay": ((1e-5, 1e-3), 0.0),
    "Fsig.f": ((10, 3000), 30.0, 2e6),
    "Lock.gain": ((-2, -0.5),),
    "accuracy": ((1e-4, 1e-2),),
    "offset": ((0.2, 0.6),),
    "ASD": ((1e-12, 1e-11),),
    "HR_absorbed_power": ((1e-3, 1e-2), 0.0),
    "coating_absorption": ((1e-4, 2e-3),),
    "coating_radius": ((3e-3, 3.9e-3),),
    "HelloVinetDistortions.f": FOCUS,
    "HelloVinetDistortions.Rc": ((300, 900), inf),
}
# Those that are no real numbers, as text.
CHOICES = {
    **dict.fromkeys(["misaligned", "signals_only", "positive_only", "enabled"], ("True", "False")),
    **dict.fromkeys(["fix_spot_size", "astigmatic", "lock_parameters"], ("True", "False")),
    "order": ("1", "2"),
    "mod_type": ("'am'", "'pm'"),
    "plane": ("'xz'", "'yz'"),
}


def values_of(parameter):
    """Return the entry of `VALUES` for a parameter, or None."""
    keys = [f"{each.__name__}.{parameter.name}" for each in type(parameter.owner).__mro__]
    return next((VALUES[key] for key in [*keys, parameter.name] if key in VALUES), None)


def draw_value(draft, name, special=0.15):
    parameter = draft.model.get(name)
    limits, *others = values_of(parameter)
    if 9e6 in others:
        special = 0.6  # Only equal frequencies interfere.
    if others and draft.chance(special):
        return draft.pick(others)
    value = draft.between(*limits)
    if parameter.name in ("Rcx", "Rcy") and float(parameter.eval()) < 0:
        return -value
    return value * float(parameter.eval()) if parameter.name == "gain" else value


def numeric(draft):
    """Return the names of the parameters that hold a plain number."""
    return [
        each.full_name
        for each in draft.model.all_parameters
        if values_of(each) and not each.is_symbolic and each.value is not None
    ]


def draw_parameter(draft, names):
    """Pick one, so that a pair of class and parameter is as likely as any other."""
    kinds = {}
    for name in names:
        parameter = draft.model.get(name)
        kinds.setdefault((type(parameter.owner), parameter.name), []).append(name)
    return draft.pick(draft.pick(list(kinds.values())))


def set_number(draft, name):
    value = draw_value(draft, name)
    owner, _, short = name.rpartition(".")
    if short in ("R", "T") and draft.model.get(name).is_symbolic:
        draft.do(f"model.{owner}.set_RTL({short}={value}, L=0.01)")
    else:
        draft.do(f"model.{_target(name)} = {value}")


def _target(name):
    return name if "." in name else f"{name}.value"


def set_any_parameter(draft):
    """Set one of any type, even if it is None or an expression."""
    known = [p for p in draft.model.all_parameters if values_of(p) or p.name in CHOICES]
    unusual = [p for p in known if p.name in CHOICES or p.is_symbolic or p.value is None]
    chosen = unusual if draft.chance(0.5) else known
    name = draw_parameter(draft, [p.full_name for p in chosen])
    if choices := CHOICES.get(draft.model.get(name).name):
        draft.do(f"model.{name} = {draft.pick(choices)}")
    else:
        set_number(draft, name)


def edit_map(draft):
    held = [place for place, map_ in draft.maps().items() if map_ is not None]
    if not held or draft.chance(0.3):
        if draft.has("arm"):
            models.set_map(draft)
        return
    place = draft.pick(held)
    changes = [
        ".opd[:] *= 1.5",
        ".opd[30, 28] += 2e-8",
        ".amplitude[:, :25] *= 0.9",
        ".remove_tilts(1e-3)",
        ".remove_piston(1e-3)",
        " = None",
        f" = model.{draft.pick(held)}",
    ]
    draft.do(f"model.{place}{draft.pick(changes)}")


def edit_settings(draft):
    """Change something that is neither a parameter nor the structure."""
    masked = draft.pick(draft.all(MaskedDetector))
    lines = [
        f"model.lambda0 = {draft.pick([1064e-9, 1.55e-6])}",
        f"model.force_refill = {draft.chance(0.7)}",
        f"model.ITM.imaginary_transmission = {draft.chance(0.3)}",
        *(f"model.{name}.scale = 0.8" for name in draft.model.elements if name.startswith("Att")),
    ]
    if draft.has("shake"):
        lines.append(f"model.fsig.f = {draft.pick([None, 100, 100])}")
    if not draft.has("arm"):
        return draft.do(draft.pick(lines))
    lines += [
        f"model.L.tem({draft.pick(['1, 0', '0, 2', '0, 0'])}, {draft.between(0.1, 0.5)}, 50)",
        f"model.{masked}.mask = [(0, 0)]",
        f"model.arm.priority = {draft.pick([-2, 2])}",
        f"model.sim_trace_config['symmetric'] = {draft.chance(0.3)}",
        f"model.ETM.knm_apply_bayer_helms_first = {draft.chance(0.5)}",
        f"model.L.add_gouy_phase = {draft.chance(0.3)}",
        f"model.ITM.p1.i.q = BeamParam(w0=9e-4, z={draft.between(0.5, 2)})",
        "model.include_modes([(3, 1)])",
        "model.beam_trace()",
    ]
    if draft.chance(0.4):
        return draft.pick([models.set_modes, models.set_phases])(draft)
    return draft.do(draft.pick(lines))


def edit_structure(draft):
    removable = [name for name in draft.all(Detector) if name[-1].isdigit()]
    removable += [name for name in ("beam", "suspension") if draft.has(name)]
    removable += [name for name in draft.all(Space) if name.startswith("to_extra")]
    ways = [models.add_detector, models.add_optic]
    if removable:
        ways.append(lambda draft: draft.do(f"model.remove({draft.pick(removable)!r})"))
    # `Relaxation` and `TimeQuasiStatic` read signals without solving them, and Finesse can crash.
    if not any(map(draft.has, ["shake", "thermal", "drift"])):
        ways.append(models.add_signals)
    draft.pick(ways)(draft)
