"""The named arrays in a file, listed with their shapes before any of them is loaded."""

from abc import ABC, abstractmethod
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from typing import Any, Literal

import numpy as np

from cdta_gpu.channel.files.checks import check_bytes, complex_type
from cdta_gpu.support.errors import InputError

Kind = Literal["numbers", "cells", "text", "pickled objects", "other"]

_MOST_LISTED = 12


@dataclass(frozen=True)
class Variable:
    """One array in a file. The shape is as the writing tool shows it: MATLAB's for a .mat."""

    name: str
    shape: tuple[int, ...]
    kind: Kind
    item_bytes: int = 16

    def __str__(self) -> str:
        name = self.name if self.name.isprintable() else repr(self.name)
        return f"{name} {self.shape}" + ("" if self.kind == "numbers" else f" {self.kind}")


class Container(ABC):
    """An open file of named arrays."""

    description: str
    from_matlab = False
    """MATLAB leaves out trailing axes of length 1."""

    def __init__(self) -> None:
        self.variables: dict[str, Variable] = {}
        self._joined: dict[str, tuple[str, str]] = {}

    @abstractmethod
    def _load(self, names: Sequence[str]) -> list[np.ndarray]:
        """Numbers as they are, cells as an object array of arrays, text as a string array."""

    @abstractmethod
    def close(self) -> None: ...

    def attributes(self, group: str) -> dict[str, Any]:
        """The small values that are attached to a group of variables."""
        return {}

    def structs(self, name: str) -> list[Any]:
        """The structs in a MATLAB variable: those in its cells. `field` opens one."""
        return []

    def field(self, struct: Any, name: str) -> list[Any] | np.ndarray | None:
        """A field's numbers, or the structs in it. None if the struct has no such field."""
        return None

    def join(self, real: str, imaginary: str) -> Variable:
        """One complex variable that `load` makes of two real ones."""
        first, second = self.find(real), self.find(imaginary)
        if (
            real == imaginary
            or first.shape != second.shape
            or {first.kind, second.kind} != {"numbers"}
        ):
            raise InputError(
                f"{first} and {second} are not two numeric arrays of one shape, so they are not "
                "the real and the imaginary part of one. Check channel.variable."
            )
        name = f"[{real}, {imaginary}]"
        self._joined[name] = (real, imaginary)
        return Variable(name, first.shape, "numbers")

    def load(self, name: str) -> np.ndarray:
        if name not in self._joined:
            return self.load_all([name])[0]
        real, imaginary = self.load_all(self._joined[name])
        if np.iscomplexobj(real) or np.iscomplexobj(imaginary):
            raise InputError(
                f"One of {name} is complex already. Name it alone in channel.variable."
            )
        values = real.astype(complex_type(np.result_type(real, imaginary)))
        values.imag = imaginary
        return values

    def load_all(self, names: Sequence[str]) -> list[np.ndarray]:
        self.check_total(names)
        with reading(self.description):
            return self._load(names)

    def check_total(self, names: Sequence[str]) -> None:
        """Refuses variables that cannot be loaded, or are too large together."""
        total_bytes = 0
        for variable in (self.find(name) for name in names):
            if variable.kind == "pickled objects":
                raise InputError(
                    f"{variable} can run code when loaded, so it is never read. Save a plain "
                    "numeric array with numpy.savez."
                )
            if variable.kind == "other":
                raise InputError(f"{variable} is not a numeric array. Save the channels as one.")
            check_bytes(variable.shape, variable.item_bytes, f"The variable {variable.name!r}")
            total_bytes += int(np.prod(variable.shape)) * variable.item_bytes
        check_bytes((total_bytes,), 1, "The variables, as bytes")

    def find(self, name: str) -> Variable:
        if name not in self.variables:
            raise InputError(f"There is no variable {name!r}. {self.listing()} Name one of these.")
        return self.variables[name]

    def holds_numbers(self, name: str) -> bool:
        return name in self.variables and self.variables[name].kind == "numbers"

    def listing(self) -> str:
        """A sentence with the variables and their shapes."""
        shown = [str(variable) for variable in list(self.variables.values())[:_MOST_LISTED]]
        more = len(self.variables) - len(shown)
        return f"The file holds {', '.join(shown) or 'nothing'}" + (
            f" and {more:,} more." if more else "."
        )


@contextmanager
def reading(description: str) -> Iterator[None]:
    """Turns whatever a library raises on a damaged file into a one-line `InputError`."""
    try:
        yield
    except InputError:
        raise
    except MemoryError:
        raise InputError(
            "There is not enough memory to read it. Use fewer drops, subcarriers or paths."
        ) from None
    except Exception as error:  # the readers of these formats document no set of exceptions
        detail = " ".join(str(error).split())[:100] or type(error).__name__
        raise InputError(
            f"This {description} is damaged or cut short ({ascii(detail)[1:-1]}). "
            "Copy or save it again."
        ) from None
