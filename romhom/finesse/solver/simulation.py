"""The simulation that Finesse drives: it follows the model where it can, and else builds again."""

import sys
from typing import Any

from finesse.exceptions import BeamTraceException, ParameterLocked
from finesse.simulations.sparse.simulation import SparseMatrixSimulation

from romhom._support.collector import collector_paused
from romhom.finesse.checking import Checker
from romhom.finesse.compat import coincidences, interrupts, private
from romhom.finesse.compat.expressions import Expressions
from romhom.finesse.compat.relays import Relays
from romhom.finesse.compat.shortcuts import building
from romhom.finesse.optics import truncation
from romhom.finesse.optics.bench import Bench
from romhom.finesse.optics.optic import Optic
from romhom.finesse.reuse.changes import Changes
from romhom.finesse.reuse.history import Writes
from romhom.finesse.reuse.validity import IS_NOT_FOLLOWED, UPSET, Request, Validity
from romhom.finesse.solver.base import Solver
from romhom.finesse.solver.blockwise import BlockSolver, blocks_pay, sharing_pays
from romhom.finesse.solver.follower import Follower
from romhom.finesse.solver.settings import Settings


class Simulation(SparseMatrixSimulation):  # type: ignore[misc]
    """Finesse enters and leaves it once for each run. Between runs the model is unbuilt.

    `changes` tells what has changed since the build, and `validity` whether that needs another.
    What does not is left to the `follower`.
    """

    optic_type: type[Optic] = Optic
    changes: Changes
    validity: Validity
    follower: Follower

    def __init__(self, model: Any, name: str, options: dict[str, Any]) -> None:
        super().__init__(model, name, {"debug_mode": False, **options})
        self.settings: Settings = options["romhom"]
        self.keeper: Any = options["keeper"]
        self.optics, self.checker = Bench(), Checker()
        self.is_watching = False
        """Whether a point of this run may need a build of its own."""
        self.has_stepped = False
        """Whether elements hold a state in time that a new build would lose."""
        self._relays, self._writes = Relays(), Writes()

    @property
    def has_memory(self) -> bool:
        """Whether elements or maps set the model's parameters, so that history counts."""
        return self.validity.has_memory

    # A run.

    def prepare(self, request: Request, reason: str) -> None:
        """Take the next run's request, and the `reason` for which it needs a build, if it does."""
        self.request, self._reason = request, reason

    def __enter__(self) -> None:
        self._at_entry, self.doubt = (sys.exception(), interrupts.ignored[0]), ""
        self.checker.begin()
        if self._reason:
            self._build_anew(self._reason)
        else:
            private.lock_parameters(self.model, True)
            self._watch()
            try:
                self._catch_up()
            except ParameterLocked:  # Only a build lets a map's function set a parameter.
                self._build_again(_MAP_WRITES)

    def __exit__(self, *exception: object) -> None:
        self._relays.disconnect()
        self.checker.end()
        self.is_watching = False
        if (sys.exception(), interrupts.ignored[0]) != self._at_entry or interrupts.noticed:
            self.doubt = "the run before was cut short"
        self._at_entry = None, 0
        private.free_parameters(self)
        try:
            if self.optics and not self.doubt:
                truncation.inspect(self)
        finally:
            self.keeper.keep(self, self.doubt or self.validity.to_keep(self.changes))

    def _catch_up(self) -> None:
        """Do what a new build would have done, for a model that has changed in safe ways."""
        for solver in filter(None, (self.carrier, self.signal)):
            solver.manual_rhs = False
        # New pixels come first, or new beams would be integrated over the old ones too.
        optics, functions = self.optics, self.optics.with_functions()
        loaded = optics.load_maps(each for each in optics if each not in functions)
        if not self.keep_up():
            self._build_anew("no beam could be traced")  # Which raises a single run's error.
        if self.optics is optics:
            self.follower.show_beams()
            self.follower.take_maps(loaded + optics.load_maps(functions))
            self._tell_concerns()
            self._solve_carrier(force=True)
            if self.signal:
                SparseMatrixSimulation.run_signal(self, False)

    # What actions call.

    def run_carrier(self, force: bool = False) -> bool:
        if interrupts.noticed:
            interrupts.raise_noticed()
        if not (self.keep_up() if self.is_watching else self.follow()):
            return False
        self._solve_carrier(force)
        self.settings.tally.points += 1
        if self.settings.check:
            self.checker.after_carrier(self)
        return True

    def run_signal(self, solve_noises: bool = True) -> None:
        SparseMatrixSimulation.run_signal(self, solve_noises)
        if self.settings.check:
            self.checker.after_signals(self, solve_noises)

    def fill_carrier(self) -> bool:
        """Bring the carrier's equations up to date, as `run_carrier` does, but solve nothing."""
        if traced := self.keep_up():
            self.carrier.refill()
        return traced

    def tune_signal(self, frequency: float) -> None:
        """Bring the signal's equations up to date for this signal frequency, in hertz."""
        self.model.fsig.f.value = frequency
        self.signal.refill()

    def modal_update(self) -> bool:
        return self.keep_up()

    def update_map_data(self) -> None:
        if self.validity.functions and not self.has_stepped:
            self._build_again("the action asked for new maps")
        self.keep_up()
        super().update_map_data()
        if not self.has_memory:
            self.follower.take_maps(self.optics.load_maps(self.optics))

    def follow(self, solver: Any = None) -> bool:
        """Catch up with the free parameters. Return whether the beams could be traced.

        A `solver` that is about to fill names itself, and finds its stale elements marked.
        """
        self.follower.follow()
        if solver is not None:
            self.follower.stale.before_filling(solver, self.model)
        return self.follower.is_traced

    def keep_up(self) -> bool:
        """Follow the model, by a new build if need be. Return whether there is a beam."""
        if not self.is_watching:
            return self.follow()
        if not self.has_stepped and (name := self.changes.in_pinned()):
            return self._build_again(f"{name} {IS_NOT_FOLLOWED}")
        if not (self.follow() and (not self.has_memory or self.follow())):  # Maps write curvatures.
            return (
                not self.has_stepped and self.validity.has_new_cavity() and self._build_again(UPSET)
            )
        effects, self.follower.unjudged = self.follower.unjudged, []
        changed = [parameter for effect in effects for parameter in effect.parameters]
        if self.has_stepped:
            for topic, text in self.validity.unfollowed(changed).items():
                self.settings.tell(topic, text)
        elif changed and (reason := self.validity.at_point(changed, self)):
            return self._build_again(reason)
        elif self.has_memory:
            self.changes.accept_pinned()
        return True

    def begin_to_step(self) -> None:
        """Build for the last time in this run, if that is due."""
        self.keep_up()
        self.has_stepped = True

    def _solve_carrier(self, force: bool) -> None:
        if force or not self.follower.stale.is_solved:
            self.carrier.run()
            self.follower.stale.is_solved = True

    # A build.

    def _build_again(self, reason: str) -> bool:
        """Build in the middle of an action. Return whether there is a beam."""
        model = self.model
        for parameter in self.validity.pinned:  # A sweep sets a value without its ray matrices.
            parameter.value = parameter.value
        try:
            if self.is_modal and not model.gausses:  # If this fails, the last build is still whole.
                model.beam_trace(**model.sim_initial_trace_args)
            private.free_parameters(self)
            self._build_anew(reason)
        except BeamTraceException:
            if model.sim_trace_config["unstable_handling"] == "abort":
                raise
            return False
        return True

    @collector_paused()
    def _build_anew(self, reason: str) -> None:
        model, request, doubt = self.model, self.request, self.doubt
        self.doubt = "the build before failed"
        private.lock_parameters(model, False)
        with (
            self.keeper.building(reason, self.settings),
            self._writes.noting(model),
            building(model),
        ):
            self.changes = self.keeper.changes = Changes(model, self.keeper.changes)
            self.validity = validity = Validity(model, request, self.keeper.wanted, self.changes)
            self.expressions, self.optics = Expressions(), Bench()
            with private.built_with(model, request.nodes) as make_tunable:
                make_tunable(validity.free)
                while validity.examine_frequencies():
                    make_tunable(validity.free)
                self.pre_build()
                while validity.examine_beams(self):
                    make_tunable(validity.free)
                    self.pre_build()
                self.build()
                self.post_build()
        if self.has_memory and self.keeper.forget_wanted(validity):
            private.free_parameters(self)
            self.doubt = doubt
            return self._build_anew(_MAP_WRITES)
        self._lost = coincidences.lost_couplings(self)
        validity.examine_maps(self, has_lost_couplings=bool(self._lost))
        self.changes.note(validity.free, validity.pinned)
        self.follower, self.doubt, self.is_new_to_actions = Follower(self), doubt, True
        if self.has_memory:  # The maps have written curvatures since the trace.
            self.changes.forget_free()
            self.follow()
            self.follower.unjudged.clear()
        interrupts.raise_noticed()
        self._watch()
        self._tell_concerns()

    def _watch(self) -> None:
        self.is_watching |= self.validity.can_lapse or self.changes.has_pinned
        if self.is_watching:
            self._relays.connect(self)

    def _tell_concerns(self) -> None:
        if self._lost:
            self.settings.tell("lost couplings", _LOST.format(self._lost))
        if self.optics.left:
            self.settings.tally.left[self.optics.left] = None
        self.optics.tell_concerns(self.settings.tell)

    # The stages of Finesse's build at which our parts take the place of its own.

    def generate_signal_frequencies(self, nodes: Any, carriers: Any) -> Any:
        sidebands, others = super().generate_signal_frequencies(nodes, carriers)
        return coincidences.following_carriers(sidebands, carriers, self.model.fsig.f), others

    def build(self) -> None:
        options, choice = self.simulation_options, self.settings.solver
        nodes = len(self.optical_nodes_to_use) * self.carrier_frequencies_to_use.size
        modes = self.model_settings.num_HOMs
        quicker = blocks_pay(nodes, modes) and not options["debug_mode"]
        blocks = quicker if choice == "auto" else choice == "blocks"
        options["carrier_solver"] = options["signal_solver"] = BlockSolver if blocks else Solver
        self._shares_matrices = blocks and (choice == "blocks" or sharing_pays(nodes, modes))
        private.ignore_expressions_of_beams(self)
        super().build()

    def initialise_workspaces(self) -> None:
        every = self._shares_matrices or self.keeper.holds > 0
        with self.expressions.compiling():
            self.optics.take_over(self, every, super().initialise_workspaces)
        self.changing_maps.clear()
        # Finesse next takes on the matrices of every workspace in its list. Ours return to it in
        # the call that follows that.
        ours = {id(optic.workspace) for optic in self.optics}
        self._all_workspaces: list[Any] | None = self.workspaces if ours else None
        self.workspaces: list[Any] = [each for each in self.workspaces if id(each) not in ours]

    def compute_knm_matrices(self) -> None:
        super().compute_knm_matrices()
        if self._all_workspaces:
            self.workspaces, self._all_workspaces = self._all_workspaces, None
            before = sum(each.change_count for each in self.model.all_parameters)
            self.optics.start(self.initial_trace_sol)
            after = sum(each.change_count for each in self.model.all_parameters)
            self.validity.has_memory |= after != before

    def setup_output_workspaces(self) -> None:
        with self.expressions.compiling():
            super().setup_output_workspaces()
            # Finesse forgets the readouts that only locks read, whose linked phases become NaN.
            for workspace in self.readout_workspaces:
                if not workspace.owner.output_detectors:
                    workspace.compile_cy_exprs()

    def unbuild(self) -> None:
        self.optics.clear()  # The simulation can outlive the run, and our matrices should not.
        self.optics.computed.clear()
        for solver in filter(None, (self.carrier, self.signal)):
            solver.destruct()
        self.__dict__.pop("follower", None)


_MAP_WRITES = "the function of a map sets a parameter"
_LOST = (
    "Finesse loses a sideband's coupling to rounding in {}, so results can be wrong. Give the "
    "lasers and modulators whole numbers of hertz."
)
