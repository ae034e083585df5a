"""The jobs' messages, for a reader who has no flags or arguments to pass."""

import os
import re
from pathlib import Path

_ADVICE = {
    "shows no (clear )?blue epoxy": "choose what the pores look like, or paint some pore and some grain",
    "the blue shades into the grains": "check the overlay, and correct it with the brush or the sliders",
    "bar was found|ends of the scale bar|could be the scale bar": "drag along the bar, or type the pixel size",
    "it has no pixel size": "set its scale",
    "automatic threshold": "check the overlay, and correct it with the sliders",
}
_CODE = re.compile(r"\w=|(?:^|\s|\()--\w|\btp\.")


def for_the_page(message: str, root: Path) -> str:
    """The message with paths cut to their names, and with advice on code replaced or left out."""
    message = re.sub(rf"{re.escape(f'{root}{os.sep}')}(?:originals[/\\]\d+[/\\])?", "", message)
    message = re.sub(r"(?<=porosity could be )(0\.\d+) to (0\.\d+)", _in_per_cent, message)
    if "nothing to fit" in message:
        return "No pore was found to model. Paint some, or predict the well, which then goes by the helium porosity."
    cause, colon, advice = message.rpartition(": ")
    if colon and _CODE.search(advice):
        advice = next((own for pattern, own in _ADVICE.items() if re.search(pattern, cause)), "")
        message = f"{cause}: {advice}" if advice else cause
    return message if re.match(r"\S*[.\d]", message) else message[:1].upper() + message[1:]


def _in_per_cent(ends: re.Match[str]) -> str:
    return f"{100 * float(ends[1]):.3g} to {100 * float(ends[2]):.3g} %"
