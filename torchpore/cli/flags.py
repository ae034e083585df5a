"""A job's fields as flags. Importing this module must not import torch."""

import argparse
import functools
from collections.abc import Callable
from typing import Any

from torchpore.core.errors import InputError
from torchpore.core.options import written
from torchpore.jobs.job import Job


def add_job(parser: argparse.ArgumentParser, job: type[Job]) -> None:
    """Give the parser a flag for each field, in a group for each class of options that the job is made of."""
    group = functools.cache(parser.add_argument_group)
    for name, field in job.model_fields.items():
        how, key = written(field), field.alias or name
        origin = next(cls for cls in job.__mro__ if name in vars(cls).get("__annotations__", ()))
        place = parser if issubclass(origin, Job) else group(str(origin.__doc__).lower().rstrip("."))
        shown: dict[str, Any] = {"help": (field.description or "").replace("%", "%%"), "default": None}
        if how.nargs == 0:
            shown["action"] = argparse.BooleanOptionalAction if field.default is None else "store_true"
        else:
            shown |= {"type": _checked(how.parse), "metavar": field.title or how.metavar, "nargs": how.nargs}
        if name == job.unnamed:
            shown["nargs"] = how.nargs or (None if field.is_required() else "?")
            place.add_argument(key, **shown)
        else:
            adds_up = how.nargs == "+" and origin.__module__ != job.__module__ and key != "shape"  # if repeated
            shown |= {"action": "extend"} if adds_up else {"const": how.bare} if how.bare else {}
            place.add_argument(f"--{key.replace('_', '-')}", required=field.is_required(), **shown)
    parser.add_argument("--json", action="store_true", help="print the result as JSON, and nothing else, on stdout")
    parser.add_argument("--quiet", action="store_true", help="print no progress bar and no summary")
    parser.add_argument("--progress", action="store_true", help="print progress bars to a file or a pipe too")
    parser.set_defaults(job=job)
    parser.usage = f"%(prog)s [options] {job.model_fields[job.unnamed].title or 'FILE'}"


def job_of(args: argparse.Namespace) -> Job:
    """The job that was typed."""
    return args.job.from_text(
        {key: value for key, value in vars(args).items() if key in args.job.by_key() and value != []}
    )


def _checked(parse: Callable[[str], Any]) -> Callable[[str], str]:
    """A ``type=`` that lets good text through, and shows the message of an `InputError`, which argparse would hide."""

    def check(text: str) -> str:
        try:
            parse(text)
        except InputError as error:
            raise argparse.ArgumentTypeError(str(error)) from None
        return text

    return check
