"""Objects as plain trees of numbers, text and arrays, for messages and checkpoints."""

from typing import Any

import numpy as np

_CLASSES: dict[str, type] = {}
_PLAIN = (type(None), bool, int, float, str, bytes)


class Portable:
    """An object whose attributes are its whole state, so that `save` and `restore` can carry it.

    Attributes may be plain values, arrays, lists, tuples, dicts with text keys and other portable objects.
    Two attributes must not share one mutable object: they would come back as two.
    """

    def __init_subclass__(cls) -> None:
        known = _CLASSES.setdefault(cls.__name__, cls)
        if known.__module__ != cls.__module__:
            raise TypeError(f"{known.__module__} already has a portable class named {cls.__name__}")


def save(value: Any) -> Any:
    """The tree shares its arrays with `value`: encode or restore it before `value` changes."""
    if type(value) in _PLAIN:
        return value
    if isinstance(value, np.ndarray):
        return {"@": "text", "v": value.tolist()} if value.dtype == object else value
    if isinstance(value, Portable):
        return {"@": type(value).__name__, "v": {name: save(item) for name, item in vars(value).items()}}
    if isinstance(value, dict):
        return {"@": "dict", "v": {name: save(item) for name, item in value.items()}}
    if isinstance(value, list):
        return [save(item) for item in value]
    if isinstance(value, tuple):
        return {"@": "tuple", "v": [save(item) for item in value]}
    if isinstance(value, np.generic):
        return value.item()
    raise TypeError(f"{type(value).__name__} is not portable")


def restore(tree: Any) -> Any:
    """Builds portable classes only, and runs none of their code."""
    if isinstance(tree, np.ndarray):
        return tree.copy()  # writable, or numba would compile a second, read-only version of each kernel
    if isinstance(tree, list):
        return [restore(item) for item in tree]
    if not isinstance(tree, dict):
        return tree
    kind, content = tree["@"], tree["v"]
    if kind == "text":
        return np.array(content, dtype=object)
    if kind == "tuple":
        return tuple(restore(item) for item in content)
    items = {name: restore(item) for name, item in content.items()}
    if kind == "dict":
        return items
    instance: Any = object.__new__(_CLASSES[kind])
    vars(instance).update(items)
    return instance
