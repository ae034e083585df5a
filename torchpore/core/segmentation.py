"""How a picture was segmented, and how far that can be trusted."""

from typing import Any

from torchpore.core.record import Record


class Segmentation(Record):
    """What a segmented `Medium` remembers of its picture.

    Attributes
    ----------
    method : str
        The rule that told the classes apart.
    settings : dict
        Its settings, given or chosen automatically, as plain JSON values.
    open_range : (float, float)
        The least and the most open pore that the picture supports, as fractions of the sample.
    """

    method: str
    settings: dict[str, Any]
    open_range: tuple[float, float]
