"""What an action must return: each of its points is a single stock run of a new model."""

from collections import defaultdict
from contextlib import suppress
from itertools import product

import numpy as np
from finesse.analysis import actions
from finesse.detectors.compute.gaussian import CavityProperty
from finesse.knm import Map
from finesse.solutions import ArraySolution

from romhom.finesse.reuse.history import set_by_maps
from tests.romhom.finesse.differential import vocabulary

_SILENT = actions.UpdateMaps, actions.Printer, actions.PrintModel, actions.PrintModelAttr
_RESPONSES = (
    actions.FrequencyResponse,
    actions.FrequencyResponse2,
    actions.FrequencyResponse3,
    actions.FrequencyResponse4,
    actions.NoiseProjection,
)

# These keep their first beam while a model relaxes, and romhom says so.
_WARNED_OF = "CCD", "FieldCamera", "FieldPixel", "FieldScanLine", "ModeMismatch", "OptimalQ"

# The numbers of each other kind of solution. Eigenvectors have no definite phase.
_NUMBERS = {
    "ABCDSolution": lambda s: {"M": s.M},
    "AstigmaticPropagationSolution": lambda s: {"q": [s.qx(s.end_node).q, s.qy(s.end_node).q]},
    "BeamTraceSolution": lambda s: {"q": [[q.qx.q, q.qy.q] for _, q in _by_node(s.data)]},
    "CheckLinearitySolution": lambda s: {"errors": s.results[:, :, 1]},
    "DCFieldsSolutions": lambda s: {
        "fields": s.fields[np.argsort(s.nodes)][:, np.argsort([*map(float, s.frequencies)])]
    },
    "EigenmodesSolution": lambda s: {
        "trip": _dense(s.roundtrip_matrix),
        "q": [each.q for each in s.q],
        "polynomial": np.poly(s.eigvalues),
    },
    "GetErrorSignalsSolution": lambda s: {"errors": s.results},
    "OperatorSolution": lambda s: {"operator": _dense(s.operator)},
    "OptimiseRFReadoutPhaseDCSolution": lambda s: {"I and Q": [s.Ivals, s.Qvals]},
    "OptimizeSolution": lambda s: {"x": s.x, "value": s.result.fun},
    "PropagationSolution": lambda s: {"q": s.q(s.end_node).q},
    "PseudoLockCavitySolution": lambda s: {"eigenvalue": s.w[s.v_idx]},
    "PseudoLockDRFPMISolution": lambda s: {"corner": s.M},
    "RelaxationSolution": lambda s: {
        name: s.outputs[name] for name in s.outputs.outputs if not name.startswith(_WARNED_OF)
    },
    "RunLocksSolution": lambda s: {"final": s.final},
    "SaveModelAttrSolution": lambda s: s.values,
    "SensingMatrixSolution": lambda s: {"matrix": s.out},
    "TimeQuasiStaticSolution": lambda s: {
        name: s.outputs[name][: len(s.t)] for name in s.outputs.outputs
    },
}


def readings(solution, found=None):
    """Return {(the action's name, an output): its value at each point} of a tree of solutions."""
    found = defaultdict(list) if found is None else found
    if isinstance(solution, ArraySolution):
        for output in solution.outputs:
            values = np.ma.filled(np.ma.array(solution[output], dtype=complex), np.nan)
            points = int(np.prod(solution.shape))
            found[solution.name, output] += list(values.reshape(points, -1))
    elif type(solution).__name__ == "FrequencyResponseSolution":
        for output, source in np.ndindex(solution.out.shape[1:3]):
            found[solution.name, f"{output} by {source}"] += list(
                solution.out[:, output, source].copy()
            )
    elif type(solution).__name__ == "NoiseProjectionSolution":
        for output, by_frequency in solution.out.items():
            found[solution.name, output] += list(by_frequency)
        return found
    elif read := _NUMBERS.get(type(solution).__name__):
        for output, value in read(solution).items():
            found[solution.name, output].append(np.array(value, dtype=complex))
        return found
    for child in getattr(solution, "children", ()):
        readings(child, found)
    return found


def numbers(model):
    """Return the values of the model's parameters that are plain real numbers, by name."""
    return {
        each.full_name: float(each.value)
        for each in model.all_parameters
        if each.datatype is float and not each.is_symbolic and each.value is not None
    }


def names(model):
    return vars(vocabulary) | {"model": model}


def edited(model, lines):
    """Return the model after `lines`, whose refusals are compared elsewhere."""
    namespace = names(model)
    for line in lines:
        with suppress(Exception):
            namespace["model"].unlock_dof_parameters()  # As any run does.
            exec(line, namespace)
    return namespace["model"]


class Oracle:
    """Takes an action apart, and gives each part that computes something to a `new()` model.

    A map that sets a parameter is weighted by a beam which that parameter moves, so each stock run
    goes one step further. Every point starts from the user's value, and its model is first run
    `rehearsals` times.
    """

    def __init__(self, new, action, rehearsals=0, **keywords):
        self._rehearsals, self._written = rehearsals, {}
        self._new, self._action, self._keywords = new, action, keywords
        self._unused = new()
        self.values = numbers(self._unused)
        self.found = defaultdict(list)
        self.classes = set()

    def expected(self):
        """Return the action's readings. Afterwards `values` holds what it leaves in the model."""
        model, action = self._unused, eval(self._action, names(self._unused))
        self.classes = {*map(type, model.elements.values()), *map(type, parts(action))}
        self._responds = any(isinstance(each, _RESPONSES) for each in parts(action))
        if self._responds and model.fsig.f.value is None:
            self.values["fsig.f"] = 1.0  # Finesse then simulates signals throughout the run.
        self._follow(action)
        self.values |= self._written
        return self.found

    def _follow(self, action):
        before = dict(self.values)
        match action:
            case actions.Series():
                self._follow_all(action.actions)
            case actions.For():
                for value in action.values:
                    self.values[action.param] = value
                    self._follow_all(action.actions)
            case actions.Parallel():
                for each in action.actions:
                    self._follow(each)
                    self.values = dict(before)
            case actions.Temporary():
                self._follow_all([action.temp_action, *action.actions])
                self.values |= {name: before[name] for name in action.temp_action.change_kwargs}
            case actions.TemporaryParameters():
                self._follow(action.action)
                self.values = before
            case actions.Change():
                for name, value in action.change_kwargs.items():
                    self.values[name] = value + (before[name] if action.relative else 0)
            case actions.Execute() if isinstance(action.do_fn, vocabulary.Setting):
                self.values[action.do_fn.name] = action.do_fn.value
            case actions.Sweep():
                self._sweep(action, before)
            case _ if isinstance(action, _RESPONSES):
                for index in range(len(action.f)):
                    self._single(action.name, index)
                if "fsig.f" in self.values:
                    self.values["fsig.f"] = before["fsig.f"]
            case _ if not isinstance(action, _SILENT):
                self._single(action.name)

    def _follow_all(self, parts):
        for part in filter(None, parts):
            self._follow(part)

    def _sweep(self, sweep, before):
        for point in product(*sweep.axes):
            for name, value, share in zip(
                sweep.parameters, point, sweep.fractional_offset, strict=True
            ):
                self.values[name] = value + (share * before[name] if share else 0)
            self._follow_all([sweep.pre_step])
            self._single(sweep.name)
            self._follow_all([sweep.post_step])
        if sweep.reset_parameter and sweep.parameters:
            self.values = before

    def _single(self, name, frequency=None):
        model, self._unused = self._unused or self._new(), None
        # A flag that an earlier map has left would send this run down the paths of a sweep.
        for each in model.all_parameters:
            if each.is_tunable and id(each) not in set_by_maps(model):
                each.is_tunable = False
        if self._responds and model.fsig.f.value is None:
            model.fsig.f = 1.0
        for parameter, value in numbers(model).items():
            if self.values.get(parameter, value) != value:
                model.get(parameter).value = self.values[parameter]
        action = next(part for part in parts(eval(self._action, names(model))) if part.name == name)
        if isinstance(action, actions.Sweep):
            action = actions.Noxaxis(name=name)
        elif frequency is not None:
            action.f = action.f[[frequency]]
            if not model.fsig.f.is_symbolic:  # Some blocks keep the frequency of the build.
                model.fsig.f = action.f[0]
        for _ in range(self._rehearsals):
            model.run(**self._keywords)
        if isinstance(action, actions.Relaxation):
            self._relax(model, action)
        else:
            readings(model.run(action, **self._keywords), self.found)
            self._correct_poles(model, name)
        before, self.values = self.values, numbers(model)
        written = {name: self.values[name] for name in written_by_maps(model) & before.keys()}
        self._written = {name: value for name, value in written.items() if value != before[name]}
        self.values |= {name: before[name] for name in written}

    def _correct_poles(self, model, name):
        """A single stock run gives the storage time for a cavity's pole."""
        for each in model.detectors:
            is_pole = getattr(each, "detecting", None) is CavityProperty.POLE
            if is_pole and (points := self.found.get((name, each.name))):
                points[-1] = np.where(np.isnan(points[-1]), np.nan, complex(model.arm.pole))

    def _relax(self, model, action):
        """Build anew for each step, where Finesse's own action misses it or lags behind."""
        thermal, held = model.thermal, model.ETM.surface_map
        for step in range(action.max_iterations + 1):
            model.run(**self._keywords)  # This computes the map, which writes its curvature.
            if held is not None and held.OPD_function == thermal.HR_surface:
                model.ETM.surface_map = Map(held.x, held.y, held.opd.copy(), held.amplitude.copy())
            solution = model.run(actions.Noxaxis(name=action.name), **self._keywords)
            model.ETM.surface_map = held
            if step < action.max_iterations:
                absorbed = float(thermal.HR_absorbed_power)
                gap = solution["power"] * float(thermal.coating_absorption) - absorbed
                thermal.HR_absorbed_power = absorbed + gap / thermal.smoothing_steps
        for key, values in readings(solution).items():
            if not key[1].startswith(_WARNED_OF):
                self.found[key] += values


def written_by_maps(model):
    """Return the names of the parameters that the maps of a drawn model may set."""
    tunable = {each.full_name for each in model.all_parameters if each.is_tunable}
    return tunable | ({"thermal.Rc"} if "thermal" in model.elements else set())


def parts(action):
    """Yield the action and all those within it."""
    yield action
    for value in vars(action).values():
        for each in value if isinstance(value, tuple) else [value]:
            if isinstance(each, actions.Action):
                yield from parts(each)


def _by_node(beams):
    return sorted((node.full_name, beam) for node, beam in beams.items())


def _dense(matrix):
    return matrix.toarray() if hasattr(matrix, "toarray") else matrix
