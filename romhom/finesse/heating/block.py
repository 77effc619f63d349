"""The block within which a model's mirrors heat up."""

from collections import Counter
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from typing import TYPE_CHECKING, Any

from romhom.errors import RomhomError
from romhom.finesse.heating.checkpoint import Checkpoint
from romhom.finesse.heating.mirrors import Heated, HeatedMirror
from romhom.finesse.optics.faces import find_mirror
from romhom.finesse.running import check_for_study, enabled

if TYPE_CHECKING:
    from romhom.finesse.heating.loop import HotModel


@contextmanager
def heated(
    model: Any,
    mirrors: Iterable[Heated],
    lock: Any = "run_locks()",
    *,
    start: Checkpoint | None = None,
    progress: bool = True,
) -> Iterator["HotModel"]:
    """Let the light of `model` heat its `mirrors`, inside a `with` block.

    Inside the block the model is an ordinary one: any action runs on its hot state, and through
    romhom. On leaving, its maps, curvatures and focal lengths are put back, with all that `lock`
    sets.

    Parameters
    ----------
    model
        A `finesse.Model` with higher-order modes.
    mirrors
        Each a `HeatedMirror` or a `HeatedPlate`.
    lock
        The action, or its KatScript, that holds the operating point, or None.
    start
        A checkpoint of the same mirrors to go on from. Without one they start cold.
    progress
        Whether long work may show a bar.
    """
    chosen = _checked(model, mirrors)
    from romhom.finesse.heating.loop import HotModel

    hot = HotModel(model, chosen, lock, progress)
    try:
        with enabled():
            if start is not None:
                hot.restore(start)
            yield hot
    finally:
        hot.close()


def _checked(model: Any, mirrors: Iterable[Heated]) -> list[Heated]:
    chosen = list(mirrors) if isinstance(mirrors, Iterable) else [mirrors]
    if not chosen or not all(isinstance(each, Heated) for each in chosen):
        raise RomhomError(
            f"mirrors is {mirrors!r:.80}; give a list of one or more HeatedMirror or HeatedPlate."
        )
    check_for_study(model)
    coated = [each for each in chosen if isinstance(each, HeatedMirror)]
    for mirror in coated:
        find_mirror(model, mirror.name)
    if not model.is_modal:
        raise RomhomError(
            "The model has plane waves, which see no thermal lens. Give it modes, as with "
            "model.modes(maxtem=4)."
        )
    names = Counter(each.name for each in chosen) | Counter(str(m.lens) for m in coated if m.lens)
    if twice := [name for name, count in names.items() if count > 1]:
        raise RomhomError(f"{twice[0]} is named twice. Give each mirror once, with its own lens.")
    return chosen
