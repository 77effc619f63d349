"""One call of `Model.run` through romhom."""

from typing import Any

from romhom.errors import RomhomError
from romhom.finesse.solver.settings import Settings


def run_with(settings: Settings, model: Any, action: Any, **keywords: Any) -> Any:
    """Return `model.run(action)`. If that fails, put back what Finesse leaves half changed."""
    from finesse.analysis.actions.base import Action

    from romhom.finesse.reuse import hook

    if not isinstance(action, str | Action | None):
        raise RomhomError(f"action is {action!r:.80}; give a Finesse action or its KatScript.")
    values = [(parameter, parameter.value) for parameter in model.all_parameters]
    analysis = model.analysis
    try:
        with hook.using(settings):
            return model.run(action, **keywords)
    except BaseException:
        model.analysis = analysis
        for parameter, value in values:
            if parameter.value is not value and parameter.value != value:
                parameter.value = value
        raise
