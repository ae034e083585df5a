"""The largest counts that arguments may ask for. A larger one is a slip, and would run for days or fill the memory."""

from torchpore.core.arguments import check_count
from torchpore.core.errors import InputError

_MOST = {"lines": 10**5, "batch": 10**6, "rings": 10**6, "sides": 10**3, "permutations": 10**6, "radii": 10**6}


def check_bounded(count: int, name: str) -> int:
    """A positive integer within the limit of the argument ``name``."""
    if (count := check_count(count, name)) > _MOST[name]:
        raise InputError(f"{name}={count:,} is above the limit of {_MOST[name]:,}: ask for fewer")
    return count
