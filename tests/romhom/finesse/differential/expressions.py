"""Draws expressions, of every operator and function that Finesse has, and of names that collide."""

from tests.romhom.finesse.differential import edits

# By Finesse's own name for each. A variable `x` lies between 0.7 and 1.5, and `y` between 0 and 5.
FORMS = {
    "__add__": "{x} + {y}",
    "__sub__": "{x} - {y}",
    "__mul__": "{x} * {y}",
    "__truediv__": "{y} / {x} / 2",
    "__floordiv__": "({y} - 2.01) // {x}",
    "__mod__": "({y} - 6) % {x}",
    "__pow__": "-{x}**2",
    "__neg__": "{y} * -{x}",
    "__pos__": "+{x}",
    "__radd__": "2 + {x}",
    "__rsub__": "2 - ({x} - {y})",
    "__rmul__": "2 * {y}",
    "__rtruediv__": "1 / ({x} * 2)",
    "__rfloordiv__": "-3.01 // {x}",
    "__rmod__": "-3.01 % {x}",
    "__rpow__": "2**{x}**2",
    "__matmul__": "({x} * fn.linspace(1, 2, 3)) @ fn.linspace(0, 1, 3)",
    **{name: f"fn.{name}({{x}} - {{y}})" for name in ["abs", "neg", "pos", "sin", "cos", "erf"]},
    **{name: f"fn.{name}({{x}} + {{y}})" for name in ["log", "log10", "sqrt", "arctan"]},
    **{name: f"fn.{name}({{x}} / 2)" for name in ["arcsin", "arccos", "tan"]},
    **{name: f"fn.{name}(40 * {{x}})" for name in ["radians", "deg2rad"]},
    **{name: f"fn.{name}({{x}} / 40)" for name in ["degrees", "rad2deg"]},
    **{name: f"fn.{name}(fn.exp(1j * {{x}}))" for name in ["real", "imag"]},
    **{
        name: f"fn.sum({{x}} * fn.{name}(0.1, 1.2, 2))"
        for name in ["arange", "linspace", "logspace", "geomspace"]
    },
    "sum": "fn.sum({y} * fn.linspace(0, 1, 3))",
    "conj": "fn.imag(fn.conj({x} + 1j * {y}))",
    "exp": "fn.exp(-({x} / 2)**2)",
    "arctan2": "fn.arctan2({y} - 2, -{x})",
    "std": "fn.std({x} * fn.linspace(0, 3, 4))",
    "dot": "fn.dot({x} * fn.linspace(1, 2, 3), fn.linspace(0, 1, 3))",
    "jv": "fn.jv(1, {x})",
    "pi": "{x} * fn.pi",
    "c0": "{x} * fn.c0 / 2e8",
}
# What may stand around a form.
JOINED = "{y} - …", "-…**2 / 9", "… / {x}**-3", "(-{x})**3 * …", "{x}**{y} + …", "… - fn.abs(-{y})"
EXCUSED = {"pow": "Finesse gives it one argument of two, so it cannot be evaluated."}
# Finesse's sweeps know a parameter by a name in lower case, with `_` for the dot.
COLLIDING = ("heat", "Heat"), ("heat", "Heat"), ("heat", "L.P"), ("P", "L.P"), ("L_P", "L.P")


def variable(draft, name):
    """Return the name of a parameter, which is made a variable of the model if it is new."""
    if "." not in name and not hasattr(draft.model, name):
        draft.add("Variable", "1.0" if name == "Heat" else "1.2", name)
    return name


def suits_katscript(form):
    return not {"%", "@"} & set(form)


def written(form, sources, *, kat):
    """Return a form in two parameters, as KatScript or as Python."""
    x, y = sources if kat else (f"model.{name}.ref" for name in sources)
    return form.format(x=x, y=y).replace("fn.", "" if kat else "fn.")


def link(draft, names):
    """Make one of the parameters an expression of others, and return the names of those."""
    sources = [variable(draft, name) for name in draft.pick(COLLIDING)]
    names = [name for name in names if "." in name and name not in sources]
    name = draft.pick([*names, *names, "ITM.phi"])
    if any(draft.model.get(each).is_symbolic for each in sources):
        return []
    value = edits.draw_value(draft, name, special=0)
    if draft.chance(0.2):  # Finesse treats a bare product differently.
        source = draft.pick(sources)
        share = value / (float(draft.model.get(source).eval()) or 1)
        draft.do(f"model.{name} = {share:.4g} * model.{source}.ref")
        return [source]
    form = draft.pick(list(FORMS.values()))
    if draft.chance(0.4):
        form = draft.pick(JOINED).replace("…", f"({form})")
    text = written(form, sources, kat=False)
    if draft.chance(0.3) and suits_katscript(form):
        between = f"linked{len(draft.trial.lines)}"
        draft.do(f"model.parse('var {between} ({written(form, sources, kat=True)})')")
        text = f"model.{between}.ref"
    draft.do(f"model.{name} = {value} * (1 + 0.02 * ({text}))")
    return [source for source, mark in zip(sources, ["{x}", "{y}"], strict=True) if mark in form]


def be_lazy(draft):
    """Give a parameter a value that comes from a function, or else alter what that returns."""
    lazy = [
        p.full_name for p in draft.model.all_parameters if type(p.value).__name__ == "LazySymbol"
    ]
    name = draft.pick(lazy or ["ITM.phi", "ETM.phi", "L.phase"])
    value = edits.draw_value(draft, name, special=0)
    if lazy:
        draft.do(f"model.{name}.value.function.value = {value}")
    else:
        draft.do(f"model.{name} = LazySymbol('lazy', Dial({value}))")
    return bool(lazy)
