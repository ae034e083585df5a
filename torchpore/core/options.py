"""Typed options. Each field is an argument, a flag and a config key, with one help text and one error message.

The command line imports this module, so it must not import torch.
"""

import difflib
import typing
from collections.abc import Callable, Collection, Mapping
from typing import Annotated, Any, Literal, NamedTuple, Self

import pydantic
from pydantic.fields import FieldInfo

from torchpore.core import values
from torchpore.core.errors import InputError


class Written(NamedTuple):
    """How people write a value: its parser, its name in the help, and how many it takes, as argparse's ``nargs``.

    ``bare`` is the value of a flag that is given with none.
    """

    parse: Callable[[Any], Any]
    metavar: str
    nargs: int | str | None = None
    bare: str | None = None

    @property
    def many(self) -> bool:
        """Whether the value is a tuple."""
        return self.nargs not in (None, 0, "?")


Text = Annotated[str | None, Written(str, "NAME")]
File = Annotated[str | None, Written(values.path, "FILE")]
Switch = Annotated[bool | None, Written(values.switch, "", 0)]
Number = Annotated[float | None, Written(values.number, "NUMBER")]
Positive = Annotated[float | None, Written(values.positive, "NUMBER")]
Fraction = Annotated[float | None, Written(values.fraction, "FRACTION")]
Whole = Annotated[int | None, Written(values.whole, "N")]
Count = Annotated[int | None, Written(values.count, "N")]
Counts = Annotated[tuple[int, ...], Written(values.count, "N", "+")]
Length = Annotated[float | None, Written(values.length, "LENGTH")]
Lengths = Annotated[tuple[float, ...], Written(values.length, "LENGTH", "+")]
Area = Annotated[float | None, Written(values.permeability, "K")]
Axes = Annotated[tuple[int, ...], Written(lambda axis: values.choice(axis, (0, 1, 2)), "AXIS", "+")]


def option(help: str, default: Any = None, *, key: str | None = None, metavar: str | None = None) -> Any:
    """A field of `Options`. ``key`` is what users call it, where that is not the field's name."""
    return pydantic.Field(default, description=help, alias=key, title=metavar)


class Options(pydantic.BaseModel, extra="forbid", defer_build=True, protected_namespaces=()):
    """A group of options. Its docstring heads them in a command's help."""

    @classmethod
    def by_key(cls) -> dict[str, FieldInfo]:
        """The fields, by what users call them."""
        return {field.alias or name: field for name, field in cls.model_fields.items()}

    @classmethod
    def of(cls, **given: Any) -> Self:
        """From arguments in Python, where a bare number is in SI units and None is not given."""
        for key in given:
            check_key(key, cls.by_key(), "option")
        try:
            return cls(**{key: value for key, value in given.items() if value is not None})
        except pydantic.ValidationError as errors:
            error = errors.errors()[0]
            cause = error.get("ctx", {}).get("error", error["msg"])
            raise InputError(f"{error['loc'][0]}: {cause}" if error["loc"] else str(cause)) from None

    @classmethod
    def from_text(cls, given: Mapping[str, Any]) -> Self:
        """From flags, a config or a table's row, where a length needs its unit."""
        return cls.of(**{key: _as_text(value) for key, value in given.items()})

    def given(self, *names: str) -> dict[str, Any]:
        """Those of these fields that were given, as keyword arguments."""
        return {name: getattr(self, name) for name in names if name in self.model_fields_set}

    def settings(self, part: type["Options"] | None = None) -> dict[str, Any]:
        """What was given, or what of it belongs to a class of options, by what users call it."""
        return self.model_dump(by_alias=True, exclude_unset=True, include=set((part or type(self)).model_fields))

    @pydantic.field_validator("*", mode="before")
    @classmethod
    def _parse(cls, value: Any, info: pydantic.ValidationInfo) -> Any:
        how = written(cls.model_fields[info.field_name or ""])
        if not how.many:
            if isinstance(value, list | tuple | dict) and how.parse is not values.phase:
                raise InputError(f"expected one value, not {value}: in a config, put several to try under 'sweep'")
            return how.parse(value)
        if isinstance(value, str) and how.parse not in (values.length, values.path):
            value = value.split()
        if not as_list(value):
            raise InputError("the list is empty")
        return tuple(map(how.parse, as_list(value)))


class Tables(Options):
    """Reading tables"""

    encoding: Text = option("of text, such as shift_jis or gbk (default: UTF-8 or Windows-1252)")
    sheet: Text = option("the sheet of a workbook that has several")


def written(field: FieldInfo) -> Written:
    """How a field is written: as its annotation says, or as one of its literal values."""
    kinds = (field.annotation, *typing.get_args(field.annotation))
    choices = [choice for kind in kinds if typing.get_origin(kind) is Literal for choice in typing.get_args(kind)]
    nargs = "+" if typing.get_origin(field.annotation) is tuple else None
    listed = Written(lambda text: values.choice(text, choices), "{" + ",".join(choices) + "}", nargs)
    return next((item for item in field.metadata if isinstance(item, Written)), listed)


def check_key(key: str, allowed: Collection[str], what: str) -> str:
    """One of ``allowed``; the error suggests the nearest."""
    if key not in allowed:
        near = difflib.get_close_matches(key, list(allowed), n=1)
        advice = f"did you mean {near[0]!r}?" if near else f"choose from {', '.join(allowed)}"
        raise InputError(f"unknown {what} {key!r}: {advice}")
    return key


def as_list(value: Any) -> list[Any]:
    """A list as it is, and anything else as a list of one."""
    return list(value) if isinstance(value, list | tuple | range) else [value]


def _as_text(value: Any) -> Any:
    if isinstance(value, list | tuple):
        return [str(item) for item in value]
    return value if value is None or isinstance(value, dict) else str(value)
