"""The values of a model's parameters, which may be numbers or expressions."""

from typing import Any


def values_of(model: Any) -> dict[Any, Any]:
    """Return the present value of every parameter."""
    return {parameter: parameter.value for parameter in model.all_parameters}


def put_back(values: dict[Any, Any]) -> None:
    """Give each parameter its value, unless it has it."""
    for parameter, value in values.items():
        if not same(parameter.value, value):
            parameter.value = value


def same(first: Any, second: Any) -> bool:
    """Tell whether these are equal numbers, or one and the same expression."""
    return first is second or (
        isinstance(first, float) and isinstance(second, float) and first == second
    )


def references(value: Any) -> set[str]:
    """Return the names of the parameters to which a value refers, however indirectly."""
    names = set()
    for reference in value.parameters() if hasattr(value, "parameters") else ():
        names |= {reference.parameter.full_name, *references(reference.parameter.value)}
    return names
