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
    """python-control's default names: x[0], x[1], and so on."""
    return [f"{base}[{i}]" for i in range(count)]


def hat(label: str) -> str:
    """The name of an estimate: z[0] gives z_hat[0]."""
    return re.sub(r"(\[\d+\])?$", lambda match: "_hat" + match.group(0), label, count=1)


def _as_list(given: Any) -> list[Any]:
    """One name or index stands for a list of one."""
    if isinstance(given, str) or not isinstance(given, Iterable):
        return [given]
    return list(given)


def labels(given: Any, count: int, what: str, base: str) -> list[str]:
    """Return `count` names for the "inputs", "outputs" or "states"; by default `base`[0], and so on.

    python-control would accept names that are too few, or repeated, so they are checked here.
    """
    if given is None or (isinstance(given, Integral) and given == count):
        return numbered(base, count)
    names = _as_list(given)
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
    """Return 0 for continuous time, a sample time, or True for a discrete system without one."""
    if isinstance(dt, bool | np.bool_):
        return True if dt else 0
    if dt is None:
        raise ArgumentError("dt=None leaves the time base open; pass 0, the sample time, or True.")
    return positive(dt, "dt", zero=True) or 0


def same_time_base(first: float | bool, second: float | bool) -> bool:
    """Whether two systems can be joined. True stands for any sample time."""
    if bool(first) != bool(second):
        return False
    return first is True or second is True or bool(np.isclose(first, second, atol=0))


def _matches(item: Any, names: Sequence[str]) -> list[int]:
    """The signals that one name, base name or index stands for. A full name goes before a base name."""
    if isinstance(item, str):
        if item in names:
            return [names.index(item)]
        return [i for i, name in enumerate(names) if re.fullmatch(re.escape(item) + r"\[\d+\]", name)]
    is_index = isinstance(item, Integral) and not isinstance(item, bool)
    if is_index and -len(names) <= item < len(names):
        return [int(item) % len(names)]
    return []


def find(spec: Any, names: Sequence[str], what: str) -> list[int]:
    """Indices of signals given by name, by base name ("w" for every w[i]), by index or by slice."""
    if spec is None:
        return []
    if isinstance(spec, slice):
        return list(range(len(names))[spec])
    found: list[int] = []
    for item in _as_list(spec):
        hits = _matches(item, names)
        if not hits:
            raise ArgumentError(f"{what} names the unknown signal {item!r}; choose from {list(names)}.")
        found += hits
    if len(set(found)) < len(found):
        raise ArgumentError(f"{what} names a signal twice; list each once.")
    return found


def _pairs_by_position(
    rows: Array, name: str, names: Sequence[str], layouts: Sequence[Sequence[int]]
) -> dict[int, Array]:
    for layout in layouts:
        if rows.shape == (len(layout), 2) or rows.size == len(layout) == 0:
            return dict(zip(layout, rows, strict=True))
    if rows.shape in ((2,), (1, 2)):
        return dict.fromkeys(layouts[0], rows.ravel())
    raise ArgumentError(
        f"{name} has shape {rows.shape}; pass one (low, high), a row for each of the bilinear "
        f"inputs {[names[i] for i in layouts[0]]}, or a dict by name."
    )


def box(given: Any, name: str, names: Sequence[str], layouts: Sequence[Sequence[int]]) -> dict[int, Array]:
    """Read bounds as {index of an input: (low, high)}.

    A dict names its inputs. An array does not, so `layouts` lists the sets of inputs that its rows
    may stand for, and the first of the right length is taken. One pair serves all of layouts[0].
    """
    if isinstance(given, Mapping):
        pairs = {i: real_array(pair, name) for key, pair in given.items() for i in find(key, names, name)}
    else:
        pairs = _pairs_by_position(real_array(given, name), name, names, layouts)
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

    An input is bilinear if it is `active`, with a term that is not zero, or if it was given bounds.
    The `declared` inputs are those that were given a term, even a zero one.
    """
    if ubounds is None:
        return list(active), None
    pairs = box(ubounds, "ubounds", names, [active or declared, declared, range(len(names))])
    if missing := [names[i] for i in active if i not in pairs]:
        raise ArgumentError(f"ubounds is missing the bilinear inputs {missing}; give each a (low, high).")
    bilinear = sorted(pairs)
    return bilinear, np.array([pairs[i] for i in bilinear]).reshape(-1, 2)
