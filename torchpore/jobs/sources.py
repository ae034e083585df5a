"""From the paths that a user names to a medium, sections or a table."""

import dataclasses
import glob
import warnings
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from torchpore.core.caught import caught_warnings
from torchpore.core.correlation import Correlation
from torchpore.core.errors import InputError, TorchporeWarning
from torchpore.core.medium import Medium
from torchpore.core.units import parse_spacing
from torchpore.imaging.align import Alignment, align_sections
from torchpore.io.archives import is_clutter
from torchpore.io.berea_tables import berea_correlation
from torchpore.io.correlation import read_correlation
from torchpore.io.formats import suffixes
from torchpore.io.opening import read_image
from torchpore.io.read import read
from torchpore.io.slices import natural_key
from torchpore.io.storage import load
from torchpore.io.text import existing_file
from torchpore.jobs.options import MODEL_SUFFIX, Modelling, Source
from torchpore.models.base import Model

_TABLES = (".csv", ".tsv", ".txt", ".tab", ".dat", ".xls", ".xlsx")
_MOST_PAGES = 50


@dataclasses.dataclass
class Input:
    """A medium or a table, its name, and a way to get the picture that it was segmented from."""

    name: str
    data: Any
    photograph: Callable[[], Any] = lambda: None
    alignment: Alignment | None = None


def list_samples(path: str) -> list[Path]:
    """The file that a path names, or those in a folder or under a wildcard, in natural order."""
    named = Path(path).expanduser()
    if named.is_dir():
        found = [item for item in named.iterdir() if not is_clutter(item.name)]
        # The samples are the files of the first kind that is there; the raw file beside a header is no second sample.
        order = suffixes("picture", "volume"), {*suffixes("raw", "archive")} - {*_TABLES}, [MODEL_SUFFIX], _TABLES
        kinds = ([item for item in found if item.is_file() and item.suffix.lower() in kind] for kind in order)
        found = next(filter(None, kinds), [])
        if not found:
            raise InputError(f"{path} holds no images; for its subfolders, write '{named / '*'}'")
    elif named.exists() or not any(mark in str(path) for mark in "*?["):
        return [existing_file(path)]
    elif not (found := [Path(item) for item in glob.glob(str(named), recursive=True)]):  # noqa: PTH207
        raise InputError(f"no file matches {path}")
    return sorted(found, key=lambda item: [natural_key(Path(part)) for part in item.parts])


def load_model(path: str, device: Any) -> Model:
    """The model in a saved file."""
    if not isinstance(model := load(path, device=device), Model):
        raise InputError(f"{path} holds a {type(model).__name__}, not a model: save the result of tp.fit")
    return model


def read_medium(paths: Sequence[str], options: Source) -> Input:
    """One section or volume: a file, or slices as a folder, a wildcard or a list."""
    if example := _example(paths, options):
        if isinstance(example.data, Correlation):
            raise InputError(f"the example {options.example} is a table: use it with predict")
        return example
    if len(options.normal) > 1:
        raise InputError("normal takes one axis for one section")
    if len(paths) == 1 and Path(paths[0]).suffix.lower() in _TABLES[:2]:
        raise InputError(f"{paths[0]} is a table, not an image: use it with predict")
    reading = options.reading() | ({"normal": options.normal[0]} if options.normal else {})
    files = [file for path in paths for file in ([Path(path)] if Path(path).is_dir() else list_samples(path))]
    name = str(paths[0]) if len(paths) == 1 else f"{paths[0]} … {paths[-1]}"
    if options.align or options.fixed_frame:
        alignment = _aligned(files, reading, fixed_frame=bool(options.fixed_frame))
        return Input(name, alignment.medium, alignment=alignment)
    medium = read(files if len(files) > 1 else files[0], **reading)
    layout = {key: reading[key] for key in ("shape", "dtype", "crop", "key") if key in reading}
    return Input(name, medium, lambda: read_image(files, **layout) if medium.ndim == 2 else None)


def read_sections(paths: Sequence[str], options: Modelling) -> list[Input]:
    """Sections from files, folders, wildcards and multi-page files; or one correlation table."""
    if example := _example(paths, options):
        return [example]
    normals, options = options.normal, options.model_copy(update={"normal": ()})
    files = [file for path in paths for part in list_samples(path) for file in list_samples(str(part))]
    if tables := [file for file in files if file.suffix.lower() in _TABLES]:
        if len(files) > 1:
            raise InputError(f"{tables[0]} is a table: give one table, or images, but no more")
        return [Input(str(files[0]), _table(files[0], options))]
    if options.align or options.fixed_frame:
        sections = _pages(read_medium(paths, options))
    else:
        sections = [section for file in files for section in _sections(file, options, named=len(files) > 1)]
    if len(normals) not in (0, 1, len(sections)):
        raise InputError(f"normal has {len(normals)} axes for {len(sections)} sections: give one, or one a section")
    for section, normal in zip(sections, normals * len(sections), strict=False):
        section.data = _with_normal(section.data, normal)
    return sections


def _example(paths: Sequence[str], options: Source) -> Input | None:
    if bool(paths) == bool(options.example):
        raise InputError("name the input files, or pass --example, but not both" if paths else "name the input files")
    if not options.example:
        return None
    for name in options.reading() | options.given("normal"):
        raise InputError(f"the example is already segmented and scaled: leave out {name}")
    if options.example != "section":
        code = options.example.removeprefix("berea-")
        return Input(f"Berea section {code} (table of Liang, 1997)", berea_correlation(code))
    from torchpore.jobs.example import example_section

    example = example_section()
    return Input(example.name, example.section, lambda: example.photograph)


def _aligned(paths: list[Path], options: dict[str, Any], *, fixed_frame: bool) -> Alignment:
    """Separate files are read one by one, since photographs of serial sections differ in size and in lighting."""
    files = [file for path in paths for file in list_samples(str(path))]
    if len(files) == 1:
        return align_sections(read(files[0], **options), fixed_frame=fixed_frame)
    plane = dict(options)
    if isinstance(distance := options.get("spacing"), tuple):
        distance, *plane["spacing"] = parse_spacing(distance, 3) or ()
    if "crop" in options:
        files, plane["crop"] = files[slice(*options["crop"][0])], options["crop"][1:]
    sections = []
    for file in files:
        with _about(file.name):
            sections.append(read(file, **plane))
    return align_sections(sections, distance=distance, fixed_frame=fixed_frame)


def _table(file: Path, options: Modelling) -> Correlation:
    if not (porosity := options.open_porosity):
        raise InputError(f"{file} is a table, which does not give the rock's porosity: pass it, as in --porosity 0.22")
    table = read_correlation(file, porosity=porosity, **options.given("column", "unit", "encoding"))
    if table.unit == "voxel" and options.spacing:
        return Correlation(table.lags * options.spacing[0], table.values, table.porosity)
    return table


def _sections(file: Path, options: Source, *, named: bool) -> list[Input]:
    with _about(file.name if named else None):
        with caught_warnings(show=False) as caught:
            whole = read_medium([str(file)], options)
        if whole.data.ndim == 3 and file.suffix.lower() in suffixes("picture"):
            return _pages(whole, lambda index: _page(file, options, index))
        for message in caught:
            warnings.warn(message, TorchporeWarning, stacklevel=2)
        return [whole] if whole.data.ndim == 2 else _pages(whole)


def _page(file: Path, options: Source, index: int) -> Input:
    """One page, segmented alone: a blur across the pages would mix sections that are not neighbours."""
    (start, _), *plane = options.crop or [(0, None)]
    first = (start or 0) + index
    return read_medium([str(file)], options.model_copy(update={"crop": ((first, first + 1 or None), *plane)}))


def _pages(stack: Input, page: Callable[[int], Input] | None = None) -> list[Input]:
    count = stack.data.shape[0]
    indices = sorted({place * count // _MOST_PAGES for place in range(_MOST_PAGES)})
    if len(indices) < count:
        message = f"{stack.name} has {count} slices, of which {len(indices)} were used: to solve a scan, use measure"
        warnings.warn(message, TorchporeWarning, stacklevel=2)
    pages = [page(index) if page else Input("", stack.data.section(0, index)) for index in indices]
    return [
        Input(f"{stack.name}, page {index + 1}", _with_normal(item.data, None), item.photograph, stack.alignment)
        for index, item in zip(indices, pages, strict=True)
    ]


def _with_normal(section: Medium, normal: int | None) -> Medium:
    return dataclasses.replace(section, valid=section.valid if section.masked else None, normal=normal)


@contextmanager
def _about(name: str | None) -> Iterator[None]:
    """Say which of several files an error or a warning is about."""

    def about(message: str) -> str:
        return message if name is None or name in message else f"{name}: {message}"

    try:
        with caught_warnings(show=False) as caught:
            yield
    except InputError as error:
        raise InputError(about(str(error))) from None
    for message in caught:
        warnings.warn(about(message), TorchporeWarning, stacklevel=3)
