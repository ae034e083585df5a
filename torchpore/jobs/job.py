"""What every command is. The command line imports this module, so it must not import torch."""

from collections.abc import Mapping
from typing import Annotated, Any, ClassVar, NamedTuple

from torchpore.core import values
from torchpore.core.options import Options, Switch, Written, option

Paths = Annotated[tuple[str, ...], Written(values.path, "FILE", "*")]
Seed = Annotated[int, Written(values.whole, "SEED")]
Device = Annotated[str, Written(str, "DEVICE")]
Place = Annotated[str, Written(values.path, "FILE")]
SEED = option("the seed of every random draw (default: 0)", 0)
DEVICE = option("cpu (default), cuda or cuda:N", "cpu")


class Reply(NamedTuple):
    """A ``result`` for JSON, ``lines`` of labels and texts for people, and whether a part of the work ``failed``."""

    result: Mapping[str, Any]
    lines: Mapping[str, object]
    failed: bool = False


class Job(Options):
    """A command: its docstring says what it does, and its fields are its flags, but for the one that is ``unnamed``."""

    unnamed: ClassVar[str]
    examples: ClassVar[str] = ""

    overwrite: Switch = option("replace output that exists", False)

    def run(self) -> Reply | None:
        """Do the work. Whatever can be refused is refused first."""
        raise NotImplementedError
