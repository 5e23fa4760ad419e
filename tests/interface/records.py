"""The record of a release's interface, and what counts as breaking it.

A record has sections of `name: trait; trait` lines. A later version must keep every name and every
trait, and may add both. These traits may also change in one direction:

    needs=a,b        the fields or arguments that must be given: may become fewer
    gives=a,b        the JSON types of an answer's field: may become fewer
    positional=a,b   the order of arguments: may grow at its end
    min=1, max=9     bounds: may widen or go
"""

from collections import defaultdict

# A wider type still takes what these took.
_TAKEN_BY = {"integer": "number", "choice": "string"}


def write(interface):
    """Sections with the same lines are written once, under all their titles."""
    titles_of = defaultdict(list)
    for title, names in interface.items():
        lines = (f"{name}: {'; '.join(sorted(traits))}".strip() for name, traits in names.items())
        titles_of["\n".join(lines)].append(f"[{title}]\n")
    return "\n".join(f"{''.join(titles)}{lines}\n" for lines, titles in titles_of.items())


def read(text):
    interface = {}
    for block in text.strip().split("\n\n"):
        names = {}
        for line in block.splitlines():
            if line.startswith("["):
                interface[line[1:-1]] = names
            else:
                name, _, traits = line.partition(":")
                names[name] = set(filter(None, traits.strip().split("; ")))
    return interface


def breaks(released, present):
    """One sentence for each promise of `released` that `present` does not keep."""
    found = []
    for title, names in released.items():
        if title not in present:
            found.append(f"[{title}] is gone")
            continue
        for name, traits in names.items():
            now = present[title].get(name)
            if now is None:
                found.append(f"[{title}] {name} is gone")
            elif lost := _lost(traits - _own_options(traits, present[title]), now):
                found.append(f"[{title}] {name} had {'; '.join(lost)}, and has {sorted(now)}")
    return found


def _own_options(traits, names):
    """The other spellings of an option that have become options of their own."""
    return {trait for trait in traits if trait.startswith("--") and trait in names}


def _lost(traits, now):
    lost = [trait for trait in sorted(traits) if not _is_kept(trait, now)]
    unbounded = (
        kind for kind in ("min", "max") if _values(now, kind) and not _values(traits, kind)
    )
    return lost + [f"no {kind}" for kind in unbounded]


def _values(traits, kind):
    return [trait.partition("=")[2] for trait in traits if trait.startswith(f"{kind}=")]


def _is_kept(trait, now):
    kind, _, value = trait.partition("=")
    values = _values(now, kind)
    if kind in ("needs", "gives"):
        return any(set(new.split(",")) <= {"", *value.split(",")} for new in values)
    if kind == "positional":
        return any(f"{new},".startswith(f"{value},") for new in values)
    if kind == "min":
        return not values or min(map(float, values)) <= float(value)
    if kind == "max":
        return not values or max(map(float, values)) >= float(value)
    return trait in now or _TAKEN_BY.get(kind) in now
