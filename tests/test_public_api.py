"""Programs written against a release keep working: its names, arguments and flags are pinned.

To pin an addition, run this file as a script. Lines of tests/samples/api.txt are never removed.
"""

import dataclasses
import inspect
from pathlib import Path
from types import ModuleType

import typer

import cvaropt as co
from cvaropt.cli import _build

PINNED = Path(__file__).parent / "samples/api.txt"
MANUAL = Path(__file__).parent.parent / "docs/api.md"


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
    for member in {*fields, *(key for base in ours for key in vars(base))}:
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
        if inspect.isfunction(value.__init__) and value not in (co.Result, co.Frontier):
            yield from arguments(name, value)
    for name, command in typer.main.get_command(_build()).commands.items():
        for option in command.params:
            for flag in (*option.opts, *option.secondary_opts):
                yield f"cvaropt {name} {flag}={option.default!r}"


def test_the_surface_is_the_pinned_one():
    now, pinned = set(surface()), set(PINNED.read_text().splitlines())
    assert sorted(pinned - now) == [], "these were promised"
    assert sorted(now - pinned) == [], "pin these, or make them private"


def test_every_public_name_is_documented():
    manual = MANUAL.read_text("utf-8")
    assert [name for name, value in public() if not value.__doc__] == []
    assert [name for name, _ in public() if f"`{name.split('.')[-1]}" not in manual] == []


if __name__ == "__main__":
    PINNED.write_text("\n".join(sorted({*PINNED.read_text().splitlines(), *surface()})) + "\n")
