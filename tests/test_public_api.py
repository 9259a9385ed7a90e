"""Programs written against a release keep working: its names, arguments and flags are pinned.

To pin an addition, run this file as a script. Lines of tests/samples/api.txt are never removed.
"""

import dataclasses
import inspect
import tomllib
import typing
from pathlib import Path
from types import FunctionType, MethodType, ModuleType

import typer

import cvaropt as co
from cvaropt.cli import _build

PINNED = Path(__file__).parent / "samples/api.txt"
# Of the forms and their market, only these members are promised; the rest serve the solvers.
FORMS = ("cvaropt.formulation.forms", "cvaropt.formulation.tails", "cvaropt.formulation.programme")
PLUMBING = ("cvaropt.formulation.losses", "cvaropt.formulation.market")
PROMISED = {"value", "assets", "risky", "vector", "members"}


def public(module=co, prefix=""):
    for name in module.__all__:
        if isinstance(value := getattr(module, name), ModuleType):
            yield from public(value, f"{prefix}{name}.")
        else:
            yield prefix + name, value


def arguments(name, function):
    parameters = [p for p in inspect.signature(function).parameters.values() if p.name != "self"]
    for place, parameter in enumerate(p for p in parameters if not p.name.startswith("_")):
        plain = parameter.replace(annotation=parameter.empty)
        yield f"{name}({'*' if plain.kind == plain.KEYWORD_ONLY else place}, {plain})"


def members(name, kind):
    ours = [base for base in kind.__mro__ if base.__module__.startswith("cvaropt.")]
    fields = [field.name for field in dataclasses.fields(kind)] if is_record(kind) else []
    found = {*fields, *(key for base in ours for key in vars(base))}
    for member in found & PROMISED if kind.__module__ in (*FORMS, *PLUMBING) else found:
        if not member.startswith("_"):
            yield f"{name}.{member}"
            if inspect.isroutine(method := getattr(kind, member, None)):
                yield from arguments(f"{name}.{member}", method)


def is_record(kind):
    return isinstance(kind, type) and dataclasses.is_dataclass(kind)


def surface():
    for name, value in public():
        yield name
        if inspect.isfunction(value):
            yield from arguments(name, value)
            returned = inspect.signature(value).return_annotation
            if is_record(returned):
                yield from members(f"{name}()", returned)
            continue
        yield from members(name, value)
        made_by_us = value in (co.Result, co.Frontier) or value.__module__ in PLUMBING
        if inspect.isfunction(value.__init__) and not made_by_us:
            yield from arguments(name, value)
    for name, command in typer.main.get_command(_build()).commands.items():
        for option in command.params:
            for flag in (*option.opts, *option.secondary_opts):
                yield f"cvaropt {name} {flag}={option.default!r}"


def test_the_surface_is_the_pinned_one():
    now, pinned = set(surface()), set(PINNED.read_text().splitlines())
    assert sorted(pinned - now) == [], "these were promised"
    assert sorted(now - pinned) == [], "pin these, or make them private"


def test_every_public_name_is_documented_with_an_example():
    assert [name for name, value in public() if ">>> " not in (value.__doc__ or "")] == []


def test_the_version_is_the_package_s():
    project = tomllib.loads((Path(__file__).parent.parent / "pyproject.toml").read_text())
    assert co.__version__ == project["project"]["version"]


def ours_in(annotation):
    if isinstance(annotation, type) and annotation.__module__.startswith("cvaropt."):
        yield annotation
    for inner in typing.get_args(annotation):
        yield from ours_in(inner)


def returned(value):
    """Yield the annotations of what a function gives, or a class's methods and attributes."""
    if not isinstance(value, type):
        yield getattr(value, "__annotations__", {}).get("return")
        return
    yield from (
        (f.type for f in dataclasses.fields(value) if f.name[0] != "_") if is_record(value) else ()
    )
    for name, member in inspect.getmembers(value):
        member = getattr(member, "fget", None) or getattr(member, "func", member)
        if name[0] != "_" and isinstance(member, FunctionType | MethodType):
            yield from returned(member)


def test_every_type_that_is_returned_can_be_imported():
    known = [value for _, value in public()]
    kinds = {kind for value in known for hint in returned(value) for kind in ours_in(hint)}
    assert sorted(kind.__qualname__ for kind in kinds if kind not in known) == []


if __name__ == "__main__":
    PINNED.write_text("\n".join(sorted({*PINNED.read_text().splitlines(), *surface()})) + "\n")
