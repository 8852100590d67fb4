"""Lets a subclass of a flow change a parameter's default, with or without `@dataclass`.

A dataclass copies its defaults into the `__init__` that it generates. A subclass that only writes
`lam = 0.5` inherits that `__init__`, and Python would silently give it the parent's value.
"""

import inspect
from collections.abc import Callable
from functools import wraps
from typing import Any


def honour_class_defaults(kind: type) -> None:
    """Make each generated `__init__` that `kind` inherits take its defaults from the class.

    This cannot be done when the class is defined, because `@dataclass` runs after that.
    """
    for ancestor in kind.__mro__:
        init = vars(ancestor).get("__init__")
        is_dataclass = "__dataclass_fields__" in vars(ancestor)
        # A generated function has no source file, and a wrapped one has this file.
        if is_dataclass and inspect.isfunction(init) and init.__code__.co_filename.startswith("<"):
            ancestor.__init__ = _with_class_defaults(init)  # type: ignore[misc]


def _with_class_defaults(init: Callable[..., None]) -> Callable[..., None]:
    _, *parameters = inspect.signature(init).parameters.values()

    @wraps(init)
    def __init__(self: Any, *given: Any, **named: Any) -> None:
        for parameter in parameters[len(given) :]:
            value = inspect.getattr_static(type(self), parameter.name, parameter.default)
            # A method or a property that has the name of a parameter is no value for it.
            if value is not parameter.default and not hasattr(value, "__get__"):
                named.setdefault(parameter.name, value)
        init(self, *given, **named)

    return __init__
