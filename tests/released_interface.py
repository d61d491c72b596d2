"""The package's interface as lines of text, one for each thing that a program can rely on."""

import dataclasses
import inspect
from typing import Literal, get_args, get_origin

from pydantic import BaseModel
from typer.main import get_command

import cdta_gpu
from cdta_gpu.cli.commands import app


def interface():
    return [*_exports(), *_commands(), *dict.fromkeys(_settings(cdta_gpu.Config, ""))]


def _exports():
    for name in cdta_gpu.__all__:
        value = getattr(cdta_gpu, name)
        yield f"export {name}"
        if inspect.isfunction(value) or dataclasses.is_dataclass(value):
            yield from _parameters(name, value)
        if inspect.isclass(value):
            for base in value.__mro__[1:]:
                if issubclass(base, BaseException):
                    yield f"raises {name} as {base.__name__}"
            for member, kind in vars(value).items():
                if not member.startswith(("_", "model_")):
                    yield f"member {name}.{member}"
                    kind = getattr(kind, "__func__", kind)
                    if inspect.isfunction(kind):
                        yield from _parameters(f"{name}.{member}", kind)


def _parameters(name, function):
    for place, parameter in enumerate(inspect.signature(function).parameters.values()):
        where = "by name" if parameter.kind is parameter.KEYWORD_ONLY else f"at {place}"
        default = "" if parameter.default is parameter.empty else f" = {parameter.default!r}"
        yield f"parameter {name}: {parameter.name} {where}{default}"


def _commands():
    for name, command in get_command(app).commands.items():
        for option in command.params:
            for flag in (*option.opts, *option.secondary_opts):
                yield f"command {name} {flag}" + ("" if option.required else f" = {option.default}")


def _settings(model, prefix):
    for name, field in model.model_fields.items():
        key, plain = prefix + name, not (field.is_required() or field.default_factory)
        yield f"setting {key}" + (f" = {field.default!r}".removesuffix(".0") if plain else "")
        kinds = [field.annotation]
        for kind in kinds:
            if get_origin(kind) is Literal:
                yield from (f"choice {key}: {word}" for word in get_args(kind))
            elif inspect.isclass(kind) and not get_origin(kind) and issubclass(kind, BaseModel):
                yield from _settings(kind, f"{key}.")
            else:
                kinds += get_args(kind)
