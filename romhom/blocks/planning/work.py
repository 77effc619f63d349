"""What a plan costs each time that some links change."""

from romhom.blocks.planning.plan import EliminationPlan, Flags
from romhom.blocks.tables import CLOSE, PRODUCT, SPLIT

_STEADY, _NUMBER, _BODY = range(3)


def recurring_work(plan: EliminationPlan, changing: Flags) -> int:
    """Count the multiplications that are redone when the numbers of the `changing` links change."""
    news, shapes, work = [_NUMBER * flag for flag in changing.tolist()], plan.shapes.tolist(), 0
    for kind, result, left, right in plan.operations.tolist():
        new = max(news[left], news[right])
        news.append(new if kind in (PRODUCT, SPLIT) or new == _STEADY else _BODY)
        if news[result] == _BODY:
            rows, columns, dense = shapes[result]
            cubic = kind in (PRODUCT, CLOSE) and shapes[left][2] and shapes[right][2]
            work += (rows if dense else 1) * columns * (shapes[left][1] if cubic else 1)
    return work
