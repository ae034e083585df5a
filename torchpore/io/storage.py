"""Saving and loading any record or model, in one versioned format that holds no pickle.

A file is a zip archive of ``torchpore.json`` and the ``.npy`` arrays that it refers to. Classes are found by name
among torchpore's own records and models, so a class may move between modules.

A new field needs only a default. For any other change to a class's fields, config or state, raise `FORMAT` and add
to `MIGRATIONS` a function that rewrites one node of the previous format, then add a file of the new format beside
those in ``tests/io/saved``. The old files there stay as they are.
"""

import dataclasses
import importlib
import inspect
import json
import math
import re
import zipfile
import zlib
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np
import torch

import torchpore
from torchpore.core.arguments import check_device
from torchpore.core.errors import InputError, LimitError
from torchpore.core.limits import require_memory
from torchpore.core.record import Record
from torchpore.io.arrays import read_member
from torchpore.io.atomic import PathLike, atomic_path
from torchpore.io.text import existing_file
from torchpore.models.base import Model

Node = dict[str, Any]
FORMAT = 1
MIGRATIONS: dict[int, Callable[[Node], Node]] = {}
"""For each old format, what turns the node of a record or a model into that of the next format."""

_MANIFEST = "torchpore.json"
_PACKAGE = Path(torchpore.__file__).parent


def save(obj: Any, path: PathLike, *, overwrite: bool = False) -> Path:
    """Save a medium, a network, a result or a model, or a list or dict of them, for `load`.

    Any file name will do. For files that other programs open, see `write`. Gradients are not kept.

    Examples
    --------
    >>> import tempfile, torchpore as tp
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     tp.load(tp.save(tp.Medium([[True, False]], spacing="2um"), f"{folder}/rock.tp"))
    Medium(shape=1×2, porosity=0.5, spacing=2 µm)
    """
    if isinstance(obj, str | Path):
        raise InputError("tp.save takes the object first and the path second")
    with atomic_path(path, overwrite=overwrite) as scratch, zipfile.ZipFile(scratch, "w", compresslevel=1) as archive:
        manifest = {"format": FORMAT, "torchpore": vars(torchpore)["__version__"], "object": _encode(obj, archive)}
        archive.compression = zipfile.ZIP_DEFLATED
        with archive.open(_MANIFEST, "w") as file:
            file.write(json.dumps(manifest, allow_nan=False, indent=1).encode())
    return Path(path)


def load(path: PathLike, *, device: torch.device | str = "cpu") -> Any:
    """Load what `save` wrote, with its tensors on ``device``. No code from the file is run.

    Files of every earlier version load; one from a later format is refused with a request to upgrade.
    """
    file, target = existing_file(path), check_device(device)
    try:
        with zipfile.ZipFile(file) as archive:
            require_memory(30 * archive.getinfo(_MANIFEST).file_size, f"reading {file}", "the file is damaged")
            manifest = json.loads(archive.read(_MANIFEST))
            if manifest["format"] > FORMAT:
                raise _Unreadable(
                    f"has format {manifest['format']}, from torchpore {manifest.get('torchpore')}, "
                    f"and this version reads up to format {FORMAT}: upgrade torchpore"
                )
            migrations = [MIGRATIONS[old] for old in range(manifest["format"], FORMAT)]
            return _Loader(archive, target, migrations).decode(manifest["object"])
    except LimitError:
        raise
    except _Unreadable as error:
        raise InputError(f"{file} {error}") from None
    except (
        zipfile.BadZipFile,
        zlib.error,
        EOFError,
        LookupError,
        TypeError,
        ValueError,
        RuntimeError,
        AttributeError,
        OSError,
    ) as error:
        raise InputError(
            f"{file} is damaged, or was not made by tp.save ({error}). Images and volumes are opened with tp.read"
        ) from error


def own_class(name: str, base: type) -> type | None:
    """Torchpore's own subclass of ``base`` with that name; its module is imported if need be."""

    def imported() -> type | None:
        classes = [base]
        for cls in classes:
            classes += cls.__subclasses__()
        return next((cls for cls in classes if cls.__name__ == name and cls.__module__.startswith("torchpore.")), None)

    if imported() is None and name.isidentifier():
        for source in sorted(_PACKAGE.rglob("*.py")):
            if re.search(rf"^class {name}\(", source.read_text(encoding="utf-8"), re.MULTILINE):
                importlib.import_module(".".join(source.relative_to(_PACKAGE.parent).with_suffix("").parts))
    return imported()


def _encode(value: Any, archive: zipfile.ZipFile) -> Any:
    """The value as JSON, with its arrays written to the archive. Whatever JSON lacks becomes a one-kind node."""
    if isinstance(value, np.generic):
        value = value.item()
    if isinstance(value, float) and not math.isfinite(value):
        return {"float": repr(value)}
    if value is None or isinstance(value, bool | int | float | str):
        return value
    if isinstance(value, list | tuple):
        items = [_encode(item, archive) for item in value]
        return items if isinstance(value, list) else {"tuple": items}
    if isinstance(value, dict):
        return {"dict": [[_encode(key, archive), _encode(item, archive)] for key, item in value.items()]}
    if isinstance(value, np.ndarray) and not value.dtype.hasobject:
        return {"array": _store(value, archive)}
    if isinstance(value, torch.Tensor):
        # A broadcast axis, such as those of a whole medium's mask, is stored once.
        core = value.detach()[tuple(slice(None if stride else 1) for stride in value.stride())].cpu()
        array = (core.float() if core.dtype == torch.bfloat16 else core).resolve_conj().numpy()
        return {
            "tensor": _store(array, archive),
            "shape": list(value.shape),
            "dtype": str(value.dtype).removeprefix("torch."),
        }
    name = type(value).__name__
    if isinstance(value, Model) and own_class(name, Model) is type(value):
        return {
            "model": name,
            "config": _entries(value.config(), archive),
            "state": _entries(value.state_dict(), archive),
        }
    if isinstance(value, Record) and own_class(name, Record) is type(value):
        fields = {field.name: getattr(value, field.name) for field in dataclasses.fields(value)}  # type: ignore[arg-type]
        return {"record": name, "fields": _entries(fields, archive)}
    advice = "save its state_dict()" if isinstance(value, torch.nn.Module) else "convert it to those"
    raise InputError(
        f"tp.save stores torchpore's own records and models, arrays and plain values, not a {name}: {advice}"
    )


def _entries(values: dict[str, Any], archive: zipfile.ZipFile) -> Node:
    return {name: _encode(value, archive) for name, value in values.items()}


def _store(array: np.ndarray, archive: zipfile.ZipFile) -> str:
    name = f"arrays/{len(archive.filelist)}"
    archive.compression = zipfile.ZIP_STORED if array.dtype.kind in "fc" else zipfile.ZIP_DEFLATED
    with archive.open(f"{name}.npy", "w", force_zip64=True) as file:
        np.lib.format.write_array(file, array, allow_pickle=False)
    return name


class _Unreadable(Exception):
    """A whole file that this version cannot open."""


@dataclasses.dataclass(frozen=True)
class _Loader:
    archive: zipfile.ZipFile
    device: torch.device
    migrations: list[Callable[[Node], Node]]

    def decode(self, node: Any) -> Any:
        if isinstance(node, dict) and ("record" in node or "model" in node):
            for migrate in self.migrations:
                node = migrate(node)
        match node:
            case list():
                return [self.decode(item) for item in node]
            case {"float": text}:
                return float(text)
            case {"tuple": items}:
                return tuple(map(self.decode, items))
            case {"dict": pairs}:
                return {self.decode(key): self.decode(item) for key, item in pairs}
            case {"array": name}:
                return read_member(self.archive, name)
            case {"tensor": name, "shape": shape, "dtype": dtype}:
                core = torch.from_numpy(read_member(self.archive, name))
                require_memory(
                    math.prod(shape) * core.itemsize * (core.numel() < math.prod(shape)),
                    "loading",
                    "use a larger machine",
                )
                core = core.to(self.device, torch.bfloat16 if dtype == "bfloat16" else None)
                return core if list(core.shape) == shape else core.expand(shape)
            case {"record": name, "fields": fields}:
                return self._build(name, Record, fields)
            case {"model": name, "config": config, "state": state}:
                return self._model(name, config, {key: self.decode(item) for key, item in state.items()})
            case dict():
                raise ValueError(f"unknown entry {list(node)}")
        return node

    def _build(self, name: str, base: type, entries: Node) -> Any:
        """Call the constructor, so that what is loaded passes the same checks as what a user makes."""
        cls = own_class(name, base)
        if cls is None:
            raise _Unreadable(f"holds a {name!r}, which this version does not know: upgrade torchpore")
        parameters = inspect.signature(cls).parameters
        takes_any = any(parameter.kind is parameter.VAR_KEYWORD for parameter in parameters.values())
        derived = [field.name for field in dataclasses.fields(cls)] if dataclasses.is_dataclass(cls) else []
        if unknown := [key for key in entries if not (takes_any or key in parameters or key in derived)]:
            raise _Unreadable(f"gives its {name} a {unknown[0]!r}, which this version does not know: upgrade torchpore")
        return cls(**{key: self.decode(item) for key, item in entries.items() if takes_any or key in parameters})

    def _model(self, name: str, config: Node, state: dict[str, Any]) -> Model:
        with torch.random.fork_rng(devices=[]):
            model = self._build(name, Model, config)
        dtypes = {value.dtype for value in state.values() if torch.is_tensor(value) and value.is_floating_point()}
        model.to(self.device, dtypes.pop() if len(dtypes) == 1 else None)
        model.load_state_dict(
            {key: value.clone() if torch.is_tensor(value) else value for key, value in state.items()}, assign=True
        )
        return model
