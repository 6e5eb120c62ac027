"""What a later version has lost of an earlier one's documents. Additions are no loss."""

from math import isnan

WORDING = {"description", "summary", "title", "example", "examples", "tags"}
"""The keywords of OpenAPI that are for people alone."""

_NAMED = {"properties", "schemas", "mapping", "default"}
_UPPER_BOUNDS = {"maximum", "exclusiveMaximum", "maxLength", "maxItems", "maxProperties"}
_LOWER_BOUNDS = {"minimum", "exclusiveMinimum", "minLength", "minItems", "minProperties"}


def lost(old, new, where="", *, within=0.0):
    """Yield each key or value of `old`, at any depth, that `new` lacks or has changed.

    A list may grow at its end, as a struct that is stored as an array does with a new field.
    """
    if isinstance(old, dict) and isinstance(new, dict):
        for key, value in old.items():
            if key in new:
                yield from lost(value, new[key], f"{where}/{key}", within=within)
            else:
                yield f"{where}/{key} is gone"
    elif isinstance(old, list) and isinstance(new, list):
        if len(new) < len(old):
            yield f"{where} has {len(new)} items of {len(old)}"
        for at, (was, now) in enumerate(zip(old, new, strict=False)):
            yield from lost(was, now, f"{where}/{at}", within=within)
    elif not _same(old, new, within):
        yield f"{where} was {old!r:.80}, and is {new!r:.80}"


def _same(old, new, within):
    if isinstance(old, float) and isinstance(new, float):
        return old == new or abs(old - new) <= within or (isnan(old) and isnan(new))
    return old == new


def narrowed(old, new, where=""):
    """Yield each way in which an OpenAPI document, or a part of one, offers less than `old` did."""
    if not (isinstance(old, dict) and isinstance(new, dict)):
        yield from lost(old, new, where)
        return
    named = where.rpartition("/")[2] in _NAMED  # Its keys are names, and no keywords.
    if not named and "anyOf" in new and "anyOf" not in old:
        yield from _among([old], new["anyOf"], where)
        yield from lost(old.get("default"), new.get("default"), f"{where}/default")
        return
    for key, value in old.items():
        inside = f"{where}/{key}"
        if not named and key in WORDING | _UPPER_BOUNDS | _LOWER_BOUNDS | {"required"}:
            continue
        if key not in new:
            yield f"{inside} is gone"
        elif named or not isinstance(value, list):
            yield from narrowed(value, new[key], inside)
        else:
            yield from _narrowed_list(key, value, new[key], inside)
    if not named:
        yield from _tightened(old, new, where)


def _narrowed_list(key, old, new, where):
    if key == "parameters":
        before, after = ({f"{one['in']} {one['name']}": one for one in it} for it in (old, new))
        yield from narrowed(before, after, where)
    elif key == "enum":
        yield from (f"{where}/{value} is gone" for value in old if value not in new)
    elif key in ("anyOf", "oneOf"):
        yield from _among(old, new, where)
    else:
        yield from narrowed(dict(enumerate(old)), dict(enumerate(new)), where)


def _among(old, new, where):
    for was in old:
        was = {key: value for key, value in was.items() if key != "default"}
        if all(any(narrowed(was, now, where)) for now in new):
            yield f"{where} no longer allows {was}"


def _tightened(old, new, where):
    for key in new.keys() & (_UPPER_BOUNDS | _LOWER_BOUNDS):
        sign = 1 if key in _UPPER_BOUNDS else -1
        if key not in old or sign * new[key] < sign * old[key]:
            yield f"{where}/{key} is tighter"


def newly_required(old, new):
    """Yield what a request must hold by the OpenAPI document `new`, but need not by `old`."""
    for path, methods in old["paths"].items():
        for method, was in methods.items():
            now = new["paths"].get(path, {}).get(method, {})
            yield from (f"{method} {path}: {name}" for name in _needs(now) - _needs(was))
    before, after = (one["components"]["schemas"] for one in (old, new))
    bodies = [one.get("requestBody") for its in old["paths"].values() for one in its.values()]
    for name in _referred(bodies, before, set()) & after.keys():
        added = {*after[name].get("required", ())} - {*before[name].get("required", ())}
        yield from (f"{name}: {field}" for field in added)


def _needs(operation):
    needs = {one["name"] for one in operation.get("parameters", ()) if one.get("required")}
    return needs | {"a body"} if operation.get("requestBody", {}).get("required") else needs


def _referred(part, schemas, found):
    """Add the names of the schemas that a part refers to, however indirectly, and return all."""
    if isinstance(part, dict):
        name = part.get("$ref", "").rpartition("/")[2]
        if name and name not in found:
            found.add(name)
            _referred(schemas[name], schemas, found)
        part = list(part.values())
    for inner in part if isinstance(part, list) else ():
        _referred(inner, schemas, found)
    return found
