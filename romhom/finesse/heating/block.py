"""The block within which a model's mirrors heat up."""

from collections import Counter
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from typing import TYPE_CHECKING, Any

from romhom.errors import RomhomError
from romhom.finesse.heating.mirrors import HeatedMirror
from romhom.finesse.optics.faces import find_mirror
from romhom.finesse.running import check_for_study, enabled

if TYPE_CHECKING:
    from romhom.finesse.heating.loop import HotModel


@contextmanager
def heated(
    model: Any,
    mirrors: Iterable[HeatedMirror],
    lock: Any = "run_locks()",
    *,
    progress: bool = True,
) -> Iterator["HotModel"]:
    """Let the light of `model` heat its `mirrors`, which start cold, inside a `with` block.

    `lock` is the action, or its KatScript, that holds the operating point, or None. Inside the
    block the model is an ordinary one: any action runs on its hot state, and through romhom. On
    leaving, its maps, curvatures and focal lengths are put back, with all that `lock` sets.
    """
    chosen = _checked(model, mirrors)
    from romhom.finesse.heating.loop import HotModel

    hot = HotModel(model, chosen, lock, progress)
    try:
        with enabled():
            yield hot
    finally:
        hot.close()


def _checked(model: Any, mirrors: Iterable[HeatedMirror]) -> list[HeatedMirror]:
    chosen = list(mirrors) if isinstance(mirrors, Iterable) else [mirrors]
    if not chosen or not all(isinstance(each, HeatedMirror) for each in chosen):
        raise RomhomError(f"mirrors is {mirrors!r:.80}; give a list of one or more HeatedMirror.")
    check_for_study(model)
    for mirror in chosen:
        find_mirror(model, mirror.name)
    names = Counter(str(name) for each in chosen for name in (each.name, each.lens) if name)
    if twice := [name for name, count in names.items() if count > 1]:
        raise RomhomError(f"{twice[0]} is named twice. Give each mirror once, with its own lens.")
    return chosen
