"""Draws calls of every public method, setter and context manager of `Model` and of its elements.

A key is "Class.name", with the first class that has the name. In a line, `{it}` is an element of
that class, `{x}` a number from 0.1 to 0.5, `{yes}` a truth value, `{node}` a bright node, `{new}` a
name that is still free, and `{port}` an open port.
"""

import inspect

from finesse import Model, components, detectors
from finesse.components.node import OpticalNode
from finesse.element import ModelElement
from finesse.script import KATSPEC

from tests.romhom.finesse.differential import models

_PATH = "'L.p1.o', 'ETM.p1.i'"
_OF_MODES = {
    "Model.homs": "model.homs = [(0, 0), (1, 0), (0, 2)]",
    "Model.modes": "model.modes('y', maxtem=2, include=[(1, 0)])",
    "Model.include_modes": "model.include_modes([(2, 1)])",
    "Model.remove_modes": "model.remove_modes([(0, 1)])",
    "Model.switch_off_homs": "model.switch_off_homs()",
    "Model.phase_level": "model.phase_level = 2 * {yes} + 1",
    "Model.phase_config": "model.phase_config({yes}, False)",
    "Model.reset_sim_trace_config": "model.reset_sim_trace_config(); "
    "model.sim_trace_config['disable'] = 'arm' if len(model.trace_order) > 1 else None",
    "Model.create_mismatch": "model.create_mismatch(model.L.p1.o, 20 * {x}, 5)",
    "Model.add_matched_gauss": "model.add_matched_gauss({node}, '{new}')",
    "Model.beam_trace": "model.beam_trace(symmetric={yes}, enable_only='arm')",
    "OpticalNode.q": "model.L.p1.o.q = BeamParam(w0=9e-4, z=-4 * {x})",
    "OpticalNode.qx": "model.L.p1.o.qx = BeamParam(w0=9e-4, z=-4 * {x})",
    "OpticalNode.qy": "model.L.p1.o.qy = BeamParam(w0=9e-4, z=-4 * {x})",
    "Model.update_gauss": "model.update_gauss(model.L.p1.o, qy=BeamParam(w0=1e-3, z=-{x}))",
    "Gauss.qx": "{it}.qx = -4 * {x} + 3j",
    "Gauss.qy": "{it}.qy = BeamParam(w0=9e-4, z=-4 * {x})",
    "TraceDependency.priority": "{it}.priority = 3 if {yes} else -3",
    "TraceDependency.take_priority": "{it}.take_priority()",
    "TraceDependency.make_final": "{it}.make_final()",
    "Laser.tem": "{it}.tem(1, 0, {x}, 20)",
    "Laser.set_output_field": "{it}.set_output_field([1.3, {x}j], [(0, 0), (0, 1)])",
    "MaskedDetector.mask": "{it}.mask = [(0, 0)] if {yes} else None",
    "MaskedDetector.select_mask": "{it}.select_mask([(0, 0), (1, 0)])",
    "MaskedDetector.add_to_mask": "{it}.add_to_mask([(0, 0)])",
    "MaskedDetector.remove_from_mask": "{it}.mask = [(0, 0), (0, 1)]; "
    "{it}.remove_from_mask([(0, 0)])",
    "Image.xlim": "{it}.xlim = (-1, 4 * {x})",
    "Image.ylim": "{it}.ylim = (-1, 4 * {x})",
    "Image.npts": "{it}.npts = 3",
    "ScanLine.x": "{it}.x = {x}",
    "ScanLine.y": "{it}.y = {x}",
    "ScanLine.xlim": "{it}.xlim = 4 * {x}",
    "ScanLine.ylim": "{it}.ylim = 4 * {x}",
    "ScanLine.npts": "{it}.npts = 3",
    "Pixel.x": "{it}.x = {x}",
    "Pixel.y": "{it}.y = {x}",
    "ModeMismatchDetector.in_percent": "{it}.in_percent = {yes}",
    "OptimalQ.direction": "{it}.direction = 'x' if {yes} else 'y'",
    # These should change nothing, but some of them trace the beam.
    **{
        f"Model.{name}": f"model.{name}()"
        for name in [
            "detect_mismatches",
            "mismatches_table",
            "compute_space_gouys",
            "space_gouys_table",
            "cavity_mismatch",
            "cavity_mismatches_table",
        ]
    },
    **{
        f"Model.{name}": f"model.{name}({_PATH})"
        for name in ["ABCD", "acc_gouy", "propagate_beam", "propagate_beam_astig"]
    },
    **{
        f"Cavity.{name}": f"{{it}}.{name}()"
        for name in ["initialise", "any_changing_params", "get_exit_nodes", "trace_beam"]
    },
    "Cavity.generate_abcd_str": "{it}.generate_abcd_str()",
}
_EDITS = {
    "Model.add": "model.add(PowerDetector('{new}', {node}))",
    "Model.remove": "model.add(PowerDetector('{new}', {node})); model.remove('{new}')",
    "Model.add_parameter": "model.ITM.phi = model.add_parameter('{new}', {x}).ref",
    "Model.add_all_ad": "model.add_all_ad(model.ETM.p1.o)",
    "Model.add_fd_to_every_node": "model.add_fd_to_every_node()",
    "Model.analysis": "model.analysis = Xaxis('L.phase', 'lin', 0, 9, 1)",
    "Model.lambda0": "model.lambda0 = 1e-6 * (1 + {x})",
    "Model.sort_elements": "model.sort_elements(lambda pair: pair[0][::-1])",
    "Model.tag_node": "model.tag_node(model.ETM.p1.i, '{new}')",
    "Model.set": "model.set('ITM.phi', {x})",
    "Model.reduce_set_attr": "model.reduce_set_attr('ITM.phi', {x})",
    "Model.parse": "model.parse('pd {new} ETM.p1.o')",
    "Model.parse_file": "model.parse_file(kat_file('pd {new} ETM.p1.o'))",
    "Model.connect": "model.add(Mirror('{new}', T={x}, L=0)); "
    "model.connect({port}, model.{new}.p1)",
    "Model.link": "model.add(Mirror('{new}', T={x}, L=0)); model.link({port}, 0.3, model.{new})",
    "Model.chain": "model.chain(Laser('{new}'), 1, Nothing('{new}_end')); "
    "model.add(Gauss('{new}_beam', model.{new}.p1.o, w0=1e-3, z=0)) if model.is_modal else None",
    "Model.disconnect": "model.disconnect(model.L, model.ITM)",
    "Model.lock_dof_parameters": "model.lock_dof_parameters(); model.unlock_dof_parameters()",
    "Model.unlock_dof_parameters": "model.unlock_dof_parameters()",
    "Model.restore_dof_symbolic_links": "model.restore_dof_symbolic_links(lock=False)",
    "Freezable.unfreeze": "with model.unfreeze(): model.{new} = {x}",
    "Surface.set_RTL": "{it}.set_RTL(T={x}, L=0.02)",
    "Surface.Rc": "model.ETM.Rc = (5 + {x}, 6)",
    "Surface.actuate_roc": "model.ETM.actuate_roc({x} / 10, 'x')",
    "DegreeOfFreedom.amplitudes": "model.unlock_dof_parameters(); {it}.amplitudes = [1 + {x}]",
    "DegreeOfFreedom.lock_driven_parameters": "{it}.lock_driven_parameters(); "
    "{it}.unlock_driven_parameters()",
    "DegreeOfFreedom.unlock_driven_parameters": "{it}.unlock_driven_parameters()",
    "ButterFilter.frequency": "{it}.frequency = 1000 * {x}",
    "ButterFilter.order": "{it}.order = 3",
    "ButterFilter.btype": "{it}.btype = 'highpass'",
    "ButterFilter.analog": "{it}.analog = True",
    "ButterFilter.set_zpk": "{it}.k *= 2; {it}.set_zpk()",
    "_Readout.output_detectors": "{it}.output_detectors = True",
    "SignalGenerator.node": "{it}.node = model.ITM.mech.z if {yes} else model.L.phs.i",
    "MathDetector.set_expression": "{it}.set_expression(Constant(model.power) * {x})",
    "Lock.error_signal": "{it}.error_signal = 'power'",
    "Lock.feedback": "{it}.feedback = model.ITM.phi",
}
# These should change nothing.
_QUESTIONS = {
    **{
        f"Model.{name}": f"model.{name}()"
        for name in [
            "info",
            "deepcopy",
            "to_component_network",
            "to_port_network",
            "get_parameters",
            "unparse",
            "print_parsed_files",
            "get_open_ports",
            "get_network",
            "get_changing_edges_elements",
            "component_tree",
            "get_active_signal_nodes",
            "check_dof_symbolic_links",
        ]
    },
    **{
        f"Model.{name}": f"model.{name}('ITM')"
        for name in ["get", "reduce_get_attr", "get_element", "get_elements_connected_to"]
    },
    "Model.element_order": "model.element_order(model.ITM)",
    "Model.get_elements_of_type": "model.get_elements_of_type(Mirror)",
    "Model.path": f"model.path({_PATH})",
    "Model.unparse_file": "model.unparse_file(kat_file(''))",
    **{f"Freezable.{name}": f"model.{name}()" for name in ["items", "keys", "values"]},
    **{
        f"ModelElement.{name}": f"model.ETM.{name}()"
        for name in ["info", "parameter_table", "info_parameter_table", "unparse"]
    },
    **{
        f"Connector.{name}": f"model.ETM.{name}()"
        for name in ["port_overview", "node_overview", "coupling_overview"]
    },
    **{
        f"Connector.{name}": f"model.L.p1.space.{name}(*model.L.p1.space.optical_nodes[::3])"
        for name in [
            "coupling_type",
            "interaction_type",
            "is_valid_coupling",
            "check_coupling",
            "ABCD",
        ]
    },
    "Beamsplitter.get_adjacent_port": "{it}.get_adjacent_port({it}.p1)",
    "Surface.check_rtl": "{it}.check_rtl()",
    "Space.gouy": "{it}.gouy(BeamParam(q=1j), BeamParam(q=1 + 1j))",
    "Laser.get_output_field": "{it}.get_output_field(model.homs)",
    "Amplifier.eval": "{it}.eval(10.0)",
    "ZPKFilter.eval": "{it}.eval(10.0)",
    "Image.at": "{it}.at(x=0, y=0)",
    "OpticalNode.get_opposite_direction": "model.ETM.p1.i.get_opposite_direction(model.ETM.p1.i)",
    "Node.is_neighbour": "model.ETM.p1.i.is_neighbour(model.ETM.p1.o)",
}
CALLS = _OF_MODES | _EDITS | _QUESTIONS

# A run or an edit is made inside each of these, and another run after it.
BLOCKS = {
    "Model.temporary_parameters": "model.temporary_parameters()",
    "Model.sim_trace_config_manager": "model.sim_trace_config_manager(symmetric={yes}, "
    "disable='arm' if len(model.trace_order) > 1 else None)",
}
_PLOTS = (
    "Model.plot_symbolic_network Model.plot_port_graph Model.plot_graph Cavity.draw Cavity.plot"
)
_PLOTS += " Model.plot_dcfields_graph Model.display_signal_blockdiagram Filter.bode_plot"
_PLOTS += " SuspensionTFPlant.bode"
_FILLS = "Amplifier.fill Filter.fill Wire.fill FreeMass.fill Pendulum.fill SuspensionZPK.fill"
EXCUSED = {
    **dict.fromkeys(_PLOTS.split(), "It draws a figure."),
    **dict.fromkeys(_FILLS.split(), "Only a simulation can call it, and each does."),
    **dict.fromkeys(["Model.run", "Model.built", "Model.unbuild"], "A session does it itself."),
    **dict.fromkeys(["Space.connect", "Wire.connect"], "The constructor calls it, once only."),
    **dict.fromkeys(["Model.replace", "Connector.replace"], "It returns KatScript, by `unparse`."),
    **dict.fromkeys(
        ["Model.parse_legacy", "Model.parse_legacy_file"],
        "Finesse allows it on an empty model only.",
    ),
    **dict.fromkeys(["Model.merge", "Model.sub_model"], "Finesse raises NotImplementedError."),
    "_Readout.check_connection": "It only raises, and `Model.connect` calls it.",
    "SymbolDetector.get_output": "Finesse cannot build this detector.",
    "Model.save": "It writes what `dill.dumps` gives, and sessions do that.",
    "Model.add_frequency": "Finesse raises AttributeError: its list of frequencies has no `add`.",
    "Model.get_frequency_object": "It looks for what `add_frequency` cannot add.",
    "Connector.register_abcd_matrix": "Constructors call it, and it refuses a second matrix.",
}


def exported_elements():
    """Return the classes of elements that Finesse offers, in Python or in KatScript."""
    offered = [*vars(components).values(), *vars(detectors).values()]
    offered += [adapter.documenter.item_type for adapter in KATSPEC.elements.values()]
    return {each for each in offered if inspect.isclass(each) and issubclass(each, ModelElement)}


def members():
    """Return {"Class.name": the class} of all that Finesse lets a user call or set.

    The setters of parameters are left out, because `edits` sets every parameter.
    """
    found = {}
    for kind in [Model, OpticalNode, *exported_elements()]:
        parameters = {
            p.name for b in kind.__mro__ for p in getattr(b, "_param_dict", {}).get(b, ())
        }
        for name in dir(kind):
            member = inspect.getattr_static(kind, name)
            is_setter = isinstance(member, property) and member.fset and name not in parameters
            if not name.startswith("_") and (is_setter or inspect.isroutine(member)):
                first = next(base for base in reversed(kind.__mro__) if name in vars(base))
                found[f"{first.__name__}.{name}"] = first
    return found


CLASSES = members()


def possible(draft):
    """Return the keys of the calls that suit the model."""
    kinds = {type(each) for each in draft.model.elements.values()}
    bases = {base for kind in kinds for base in kind.__mro__}
    has_port = bool(models.open_ports(draft))
    return [
        key
        for key, line in CALLS.items()
        if (draft.has("arm") or key not in _OF_MODES)
        and ("{it}" not in line or CLASSES[key] in bases)
        and ("{port}" not in line or has_port)
    ]


def filled(draft, key):
    """Return the line of one call."""
    line = (CALLS | BLOCKS)[key]
    return line.format(
        it="{it}" in line and f"model.{draft.pick(draft.all(CLASSES[key]))}",
        port="{port}" in line and f"model.{draft.pick(models.open_ports(draft))}",
        x=draft.between(0.1, 0.5),
        yes=draft.chance(0.6),
        node=f"model.{draft.bright_node()}",
        new=f"new{len(draft.trial.lines)}",
    )


def call(draft):
    """Make one call. Those of elements that few models have are the likelier, where they suit."""
    keys = possible(draft)
    common = "Model", "Freezable", "ModelElement", "Connector", "OpticalNode", "Node", "Cavity"
    weights = [
        (1 if key.partition(".")[0] in common else 4) * (0.25 if key in _QUESTIONS else 1)
        for key in keys
    ]
    draft.do(filled(draft, draft.rng.choices(keys, weights)[0]))
