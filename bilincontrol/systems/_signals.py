"""Names, roles and bounds of signals."""

import re
from collections import Counter
from collections.abc import Iterable, Mapping, Sequence
from numbers import Integral
from typing import Any

import numpy as np

from ..errors import ArgumentError
from ..numerics._arrays import Array
from ..support._arguments import positive, real_array


def numbered(base: str, count: int) -> list[str]:
    return [f"{base}[{i}]" for i in range(count)]


def hat(label: str) -> str:
    """The name of an estimate: z[0] gives z_hat[0]."""
    return re.sub(r"(\[\d+\])?$", lambda match: "_hat" + match.group(0), label, count=1)


def labels(given: Any, count: int, what: str, base: str) -> list[str]:
    """Check names that python-control would accept even when too few, or repeated."""
    if given is None or (isinstance(given, Integral) and given == count):
        return numbered(base, count)
    names = [given] if isinstance(given, str) or not isinstance(given, Iterable) else list(given)
    if len(names) != count or not all(isinstance(name, str) and name for name in names):
        raise ArgumentError(f"{what} must be {count} names, one for each of the {what}, not {given!r}.")
    if repeated := [name for name, times in Counter(names).items() if times > 1]:
        raise ArgumentError(f"{what} repeats the name {repeated[0]!r}; give each signal its own.")
    if what != "states" and (dotted := [name for name in names if "." in name]):
        raise ArgumentError(f"{what} has the name {dotted[0]!r}, but python-control reserves '.'; use '_'.")
    return [str(name) for name in names]


def system_name(name: Any) -> str | None:
    if name is not None and (not isinstance(name, str) or "." in name):
        raise ArgumentError(f"name must be text without '.', which python-control reserves, not {name!r}.")
    return name


def time_base(dt: Any) -> float | bool:
    if isinstance(dt, bool | np.bool_):
        return True if dt else 0
    if dt is None:
        raise ArgumentError("dt=None leaves the time base open; pass 0, the sample time, or True.")
    return positive(dt, "dt", zero=True) or 0


def same_time_base(first: float | bool, second: float | bool) -> bool:
    """True stands for any sample time."""
    if bool(first) != bool(second):
        return False
    return first is True or second is True or bool(np.isclose(first, second, atol=0))


def find(spec: Any, names: Sequence[str], what: str) -> list[int]:
    """Indices of signals given by name, by base name ("w" for every w[i]), by index or by slice."""
    if spec is None:
        return []
    if isinstance(spec, slice):
        return list(range(len(names))[spec])
    found: list[int] = []
    for item in [spec] if isinstance(spec, str) or not isinstance(spec, Iterable) else spec:
        if isinstance(item, str):
            family = [i for i, name in enumerate(names) if re.fullmatch(re.escape(item) + r"\[\d+\]", name)]
            hits = [names.index(item)] if item in names else family
        else:
            index = isinstance(item, Integral) and not isinstance(item, bool)
            hits = [int(item) % len(names)] if index and -len(names) <= int(item) < len(names) else []
        if not hits:
            raise ArgumentError(f"{what} names the unknown signal {item!r}; choose from {list(names)}.")
        found += hits
    if len(set(found)) < len(found):
        raise ArgumentError(f"{what} names a signal twice; list each once.")
    return found


def box(given: Any, name: str, names: Sequence[str], layouts: Sequence[Sequence[int]]) -> dict[int, Array]:
    """Read bounds as {input: (low, high)}. One pair serves layouts[0]; rows match the first layout that fits."""
    if isinstance(given, Mapping):
        pairs = {i: real_array(pair, name) for key, pair in given.items() for i in find(key, names, name)}
    else:
        rows = real_array(given, name)
        fits = [layout for layout in layouts if rows.shape == (len(layout), 2) or rows.size == len(layout) == 0]
        if fits:
            pairs = dict(zip(fits[0], rows, strict=True))
        elif rows.shape in ((2,), (1, 2)):
            pairs = dict.fromkeys(layouts[0], rows.ravel())
        else:
            raise ArgumentError(
                f"{name} has shape {rows.shape}; pass one (low, high), a row for each of the bilinear "
                f"inputs {[names[i] for i in layouts[0]]}, or a dict by name."
            )
    for i, pair in pairs.items():
        if pair.shape != (2,):
            raise ArgumentError(f"{name} for {names[i]!r} must be a pair (low, high).")
        if pair[0] > pair[1]:
            raise ArgumentError(f"{name} for {names[i]!r} is reversed: {pair.tolist()}. Pass (low, high).")
    return pairs


def input_bounds(
    ubounds: Any, names: Sequence[str], active: Sequence[int], declared: Sequence[int]
) -> tuple[list[int], Array | None]:
    """Return the bilinear inputs and their bounds.

    An input is bilinear if its N is not zero, or if it was given bounds.
    """
    if ubounds is None:
        return list(active), None
    pairs = box(ubounds, "ubounds", names, [active or declared, declared, range(len(names))])
    if missing := [names[i] for i in active if i not in pairs]:
        raise ArgumentError(f"ubounds is missing the bilinear inputs {missing}; give each a (low, high).")
    return sorted(pairs), np.array([pairs[i] for i in sorted(pairs)]).reshape(-1, 2)
