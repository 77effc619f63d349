"""A user's session with one model: the steps of which a sequence is made."""

from random import Random

from tests.romhom.finesse.differential import calls, edits, expressions
from tests.romhom.finesse.differential.models import Draft, draw_model
from tests.romhom.finesse.differential.studies import draw_action, moves_its_own_knob
from tests.romhom.finesse.differential.trial import Trial


class Session(Draft):
    """It keeps to a few parameters, one entry point and one action, so that builds serve again."""

    def __init__(self, seed):
        super().__init__(Trial(), Random(seed))
        draw_model(self)
        names = edits.numeric(self)
        usual = [name for name in names if name.startswith(("ETM.", "L.P", "fsig", "heat"))]
        drawn = [edits.draw_parameter(self, each) for each in (names, names, usual)]
        if "unannounced" in names:
            drawn[1:] = "unannounced", "heat"
        elif any("computed(" in line for line in self.trial.lines):
            drawn[1:] = "L.P", self.pick(["heat", "heat", "ETM.ybeta"])
        self._favourites = list(dict.fromkeys(drawn))
        self._action = None
        if self.chance(0.2):
            self.link()
        self.enter()

    def enter(self):
        """Choose an entry point and a solver."""
        solver = f"solver={self.pick(['auto', 'blocks', 'blocks', 'klu'])!r}"
        changing = [name for name in self.changeable() if self.chance(0.85)]
        kept = f"keep_built(model, {changing}, {solver})"
        opening, self._running = self.pick(
            [
                ("", f"run(model, action, {solver})"),
                (f"stack.enter_context(enabled({solver}))", "model.run(action)"),
                (f"enable({solver}); stack.callback(disable)", "model.run(action)"),
                (f"live = stack.enter_context({kept})", "live.run(action)"),
            ]
        )
        if self._action:
            self.do("stack.close()")
        if opening:
            self.do(opening)

    def favourites(self):
        names = edits.numeric(self)
        return [name for name in self._favourites if name in names]

    def changeable(self):
        names = self.favourites()
        return [name for name in names if self.model.get(name).changeable_during_simulation]

    def run(self, action=None, another=0.6):
        """Run that action, or else the last one, or by the chance `another` a new one."""
        if action:
            self._action = action
        elif self._action is None or self.chance(another) or moves_its_own_knob(self._action):
            self._action = draw_action(self, self.changeable())
        self.do(f"action = {self._action}", f"solution = {self._running}")

    def step(self, seed):
        """Do one or two things to the model, and run it."""
        self.rng.seed(seed + self.rng.randbytes(8))
        steps = self.rng.choices(list(STEPS), list(STEPS.values()), k=self.pick([1, 1, 2]))
        for step in steps:
            step(self)
        # Another action often needs a new build, which would hide an edit that went unseen.
        self.run(another=0.7 if Session.set_favourites in steps else 0.25)

    def set_favourites(self):
        names = self.favourites() or ["heat"]
        for name in self.rng.sample(names, self.rng.randint(1, len(names))):
            edits.set_number(self, name)

    def link(self):
        sources = expressions.link(self, self.favourites() or ["ETM.Rcx"])
        self._favourites = list(dict.fromkeys([*self._favourites, *sources]))
        self._action = self._action and draw_action(self, [])

    def be_lazy(self):
        if not expressions.be_lazy(self):
            self.run(draw_action(self, self.changeable()))
            expressions.be_lazy(self)

    def in_a_block(self):
        """Edit or run inside a context manager of the model."""
        self.do(f"enter(model, {calls.filled(self, self.pick(list(calls.BLOCKS)))})")
        if self.chance(0.5):
            self.pick([Session.set_favourites, edits.edit_settings])(self)
        if self.chance(0.6):
            self.do(self.pick(["model.lambda0 = 9e-7", "model.phase_config(True, False)"]))
        if self.chance(0.8):
            self.run()
        self.do("leave(model)")

    def interrupt(self):
        """Press Ctrl-C in a run, which is a new build or not."""
        if self.has("thermal") or self.has("drift"):
            return  # They are left in a state that no new model has.
        if self.chance(0.6):
            self.set_favourites()
        self.do(f"with CtrlC({self.rng.randrange(self.pick([500, 3000, 15000]))}): {self._running}")

    def interlude(self):
        """Do something that must change no result."""
        line = self.pick(
            [
                "model = model.deepcopy()",
                "model = dill.loads(dill.dumps(model))",
                "with suppress(Exception): other = model.deepcopy(); other.ETM.Rcx = 6; run(other)",
                "with suppress(Exception): run(model, solver='klu')",
                "with suppress(Exception): model.run()",
                "with suppress(Exception), model.built() as simulation: simulation.run_carrier()",
                "clear_cache()",
                None,
            ]
        )
        if line:
            self.do(line)
        if not line or (line.startswith("model = ") and "live" in self._running):
            self.enter()


# What may come before a run, and how often.
STEPS = {
    Session.set_favourites: 10,
    edits.set_any_parameter: 3,
    edits.edit_map: 3,
    edits.edit_settings: 2,
    edits.edit_structure: 1,
    calls.call: 5,
    Session.in_a_block: 1.5,
    Session.link: 1,
    Session.be_lazy: 0.5,
    Session.interrupt: 1.5,
    Session.interlude: 2,
}
