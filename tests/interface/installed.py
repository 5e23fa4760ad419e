"""The interface of the installed package: Python names, error codes, settings and commands."""

import dataclasses
import enum
import importlib
import inspect
import re
from pathlib import Path
from typing import Literal, get_args, get_origin

import typer

import anmf.detection
from anmf.api.settings import PREFIX, Settings
from anmf.cli.main import app
from tests.interface.schemas import taken

MODULES = ["anmf", "anmf.detection", "anmf.client", "anmf.errors"]
MODULES += ["anmf.range_processing", "anmf.tracking"]
SOURCE = Path(anmf.__file__).parent
DOCS = SOURCE.parents[1] / "docs/reference"


def installed_interface():
    interface = {name: _module(importlib.import_module(name)) for name in MODULES}
    interface["error codes"] = _error_codes()
    interface["settings"] = _settings()
    return interface | dict(_commands(typer.main.get_command(app), "anmf"))


def _module(module):
    public = getattr(module, "__all__", None) or [
        name for name, value in vars(module).items() if inspect.isclass(value)
    ]
    names = {}
    for name in public:
        value = getattr(module, name)
        if inspect.isclass(value):
            names |= _class(name, value)
        else:
            names[name] = _signature(value) if inspect.isfunction(value) else set()
    return names


def _class(name, kind):
    if issubclass(kind, enum.Enum):
        return {name: {f"{member.name}={member.value}" for member in kind}}
    if issubclass(kind, Exception):
        bases = {f"is {base.__name__}" for base in kind.__mro__[1:-3]}
        attributes = {f"has {attribute}" for attribute in vars(kind("code", "detail"))}
        return {name: bases | attributes | _signature(kind)}

    fields = [field for base in kind.__mro__ for field in inspect.get_annotations(base)]
    traits = {f"has {member}" for member in ("__enter__", "__exit__") if hasattr(kind, member)}
    # The library's design is made by `design` alone, and only its documented members are public.
    if kind is anmf.detection.Design:
        members = sorted({*fields, *dir(kind)} & _documented())
    else:
        members = [member for member in [*fields, *dir(kind)] if not member.startswith("_")]
        traits |= _signature(kind)
        if dataclasses.is_dataclass(kind):
            traits.add("dataclass")
    names = {name: traits}
    for member in members:
        value = getattr(kind, member, None)
        if inspect.isfunction(value):
            names[f"{name}.{member}"] = _signature(value)
        else:
            traits.add(f"has {member}")
    return names


def _documented():
    """The words that the library's page sets as code."""
    spans = re.findall(r"`([^`\n]+)`", (DOCS / "library.md").read_text())
    return set(re.findall(r"\w+", " ".join(spans)))


def _signature(function):
    traits, needs, positional = set(), [], []
    for name, parameter in inspect.signature(function).parameters.items():
        if parameter.kind in (parameter.VAR_KEYWORD, parameter.VAR_POSITIONAL):
            traits.add("**" if parameter.kind is parameter.VAR_KEYWORD else "*")
        elif name != "self":
            if parameter.kind is not parameter.KEYWORD_ONLY:
                positional.append(name)
            if parameter.default is parameter.empty:
                needs.append(name)
            else:
                traits.add(f"{name}={parameter.default!r}")
    return traits | _call_traits(needs, positional)


def _call_traits(needs, positional):
    order = {f"positional={','.join(positional)}"} if positional else set()
    return {f"needs={','.join(needs)}", *order}


def _error_codes():
    """The codes in the manual's table that the source still has, each with its status."""
    source = "".join(path.read_text() for path in SOURCE.rglob("*.py"))
    rows = re.findall(r"^\| ([45]\d\d) \|([^|]+)\|", (DOCS / "api.md").read_text(), re.MULTILINE)
    names = {}
    for status, codes in rows:
        kept = {code for code in re.findall(r"`(\w+)`", codes) if f'"{code}"' in source}
        names[status] = names.get(status, set()) | kept
    return names


def _settings():
    schema = Settings.model_json_schema()
    names = {}
    for name, field in schema["properties"].items():
        names |= taken(field, schema, PREFIX + name.upper())
    return names


def _commands(command, title):
    needs = [parameter for parameter in command.params if parameter.required]
    arguments = [entry for entry in command.params if entry.param_type_name == "argument"]
    # An argument goes by its place, since its name is never typed.
    spelling = {entry.name: max(entry.opts, key=len) for entry in command.params}
    spelling |= {entry.name: f"argument {place}" for place, entry in enumerate(arguments, 1)}
    names = {"command": _call_traits([spelling[entry.name] for entry in needs], [])}
    declared = inspect.signature(command.callback).parameters if command.callback else {}
    for entry in command.params:
        traits = names[spelling[entry.name]] = _option_traits(
            entry, declared[entry.name].annotation
        )
        if entry not in arguments:
            traits |= {*entry.opts, *entry.secondary_opts} - {spelling[entry.name]}
    yield title, names
    if hasattr(command, "list_commands"):
        context = typer.Context(command)
        for name in command.list_commands(context):
            yield from _commands(command.get_command(context, name), f"{title} {name}")


def _option_traits(option, hint):
    """Typer's own description of a type differs between its versions, so the hint is read."""
    if getattr(option, "is_flag", False):
        return {"flag"}
    repeats = {"repeats"} if option.multiple or option.nargs == -1 else set()
    return _value_traits(hint) | repeats


def _value_traits(hint):
    if get_origin(hint) is Literal:
        return {f"choice={choice}" for choice in get_args(hint)}
    if get_args(hint):
        return _value_traits(get_args(hint)[0])
    if issubclass(hint, enum.Enum):
        return {f"choice={member.value}" for member in hint}
    return {{int: "integer", float: "number"}.get(hint, "string")}
