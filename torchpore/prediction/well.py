"""The plugs of a well: calibrating on those that were measured, and scoring that with each one left out."""

import dataclasses
import math
from collections import Counter
from collections.abc import Sequence
from typing import Any

import numpy as np
import scipy  # which loads its slow stats package only on first use
import torch

from torchpore.core.curves import Curves
from torchpore.core.record import Record
from torchpore.prediction.calibration import Calibration
from torchpore.prediction.plug import PlugEstimate, PlugRock

PROPERTIES = ("permeability", "formation_factor")
LINES = {"permeability": "the porosity line", "formation_factor": "Archie's law"}
_LEAST_LINE = 3
"""Measured plugs for a line: two for it to pass through, and one to show its scatter."""
_FEW = 8
"""With fewer plugs, a comparison is a hint at most."""


class WellPlug(Record):
    """One row of a core table. K is in m².

    Attributes
    ----------
    name : str
    depth, total_porosity, measured_permeability, measured_formation_factor : float or None
        The table's own.
    status : str
        ``"ok"``, ``"failed"``, or ``"skipped"`` for a row with no picture that gets no estimate.
    flags : tuple of str
        What failed, which cells were set aside, and why an estimate rests on little.
    warnings : tuple of str
        Those of its segmentation and its prediction.
    rock : PlugRock or None
    plug_permeability, plug_formation_factor : PlugEstimate or None
        Always predictions. A plug's own measurements have no part in them.
    report : str or None
        Its page, from the well's folder.
    further : dict
        The values of the quantities in ``also``, by the keys of ``result.json``.
    curves : dict of Curves
        Of those that trace some.
    """

    name: str
    depth: float | None = None
    total_porosity: float | None = None
    measured_permeability: float | None = None
    measured_formation_factor: float | None = None
    status: str = "ok"
    flags: tuple[str, ...] = ()
    warnings: tuple[str, ...] = ()
    rock: PlugRock | None = None
    plug_permeability: PlugEstimate | None = None
    plug_formation_factor: PlugEstimate | None = None
    report: str | None = None
    further: dict[str, Any] = dataclasses.field(default_factory=dict)
    curves: dict[str, Curves] = dataclasses.field(default_factory=dict)

    def _measured(self, key: str) -> float | None:
        return getattr(self, f"measured_{key}")

    def _predicted(self, key: str) -> PlugEstimate | None:
        return getattr(self, f"plug_{key}")


class WellScore(Record):
    """How well one property is predicted on the measured plugs, each left out in turn.

    Attributes
    ----------
    plugs : int
    error : float
        The mean of |ln(predicted / measured)|.
    held : int
        How many of the 90 % intervals hold their measurement.
    line_error : float or None
        The same mean for a line in porosity: ln K against porosity, or ln F against its logarithm.
        Where there is one, every figure is over the plugs that have both a picture and a porosity.
    pictures_win : bool or None
    significant : bool
        Whether the difference has less than a 10 % chance, by a paired t-test on eight plugs or more.
    verdict : str
        All this in words.
    """

    plugs: int
    error: float
    held: int
    line_error: float | None
    pictures_win: bool | None
    significant: bool
    verdict: str


class Well(Record):
    """What `well` returns.

    Attributes
    ----------
    name, folder, depth_unit : str
    plugs : tuple of WellPlug
        One for each row, in the table's order.
    calibration : Calibration
        From all the measured plugs.
    permeability_score, formation_factor_score : WellScore or None
        None if no plug with a picture was measured.
    resumed : int
        How many plugs an earlier run had already finished.
    """

    name: str
    folder: str
    depth_unit: str
    plugs: tuple[WellPlug, ...]
    calibration: Calibration
    permeability_score: WellScore | None
    formation_factor_score: WellScore | None
    resumed: int = 0

    @property
    def failed(self) -> tuple[WellPlug, ...]:
        """The bad rows."""
        return tuple(plug for plug in self.plugs if plug.status == "failed")

    def _summary(self) -> dict[str, str]:
        counts = Counter("predicted" if plug.status == "ok" else plug.status for plug in self.plugs)
        flagged = sum(plug.status == "ok" and bool(plug.flags) for plug in self.plugs)
        notes = f"; {flagged} flagged" * bool(flagged) + f"; {self.resumed} finished earlier" * bool(self.resumed)
        lines = {"plugs": ", ".join(f"{count} {status}" for status, count in counts.items()) + notes}
        unscored = (
            f"No plug has both a picture and a measured K, so it rests on the {self.calibration.name} calibration."
        )
        lines["permeability"] = self.permeability_score.verdict if self.permeability_score else unscored
        return lines | (
            {"formation factor": self.formation_factor_score.verdict} if self.formation_factor_score else {}
        )


def calibrate(plugs: Sequence[WellPlug], start: Calibration, name: str) -> tuple[list[WellPlug], Calibration]:
    """The plugs with their estimates, and the calibration from all of them."""

    def learnt(left_out: WellPlug | None, name: str) -> Calibration:
        others = [(plug, plug.rock) for plug in plugs if plug.rock and plug is not left_out]
        known = {key: [plug._measured(key) for plug, _ in others] for key in PROPERTIES}
        return start.learn([rock for _, rock in others], **known, name=name)

    whole, estimated = learnt(None, name), []
    for plug in plugs:
        k = f = None
        if plug.rock:
            k, f = (learnt(plug, name) if any(map(plug._measured, PROPERTIES)) else whole).estimate(plug.rock)
        elif plug.status == "skipped":
            k, f = (line_estimate(plugs, plug, key) for key in PROPERTIES)
        status = "ok" if k or f else plug.status
        estimated.append(dataclasses.replace(plug, plug_permeability=k, plug_formation_factor=f, status=status))
    return estimated, whole


def on_line(
    plugs: Sequence[WellPlug], key: str, porosity: float, least: int = _LEAST_LINE
) -> tuple[float, float] | None:
    """The logarithm that the least-squares line gives at a porosity, and half its 90 % prediction interval."""
    known = [(plug.total_porosity, value) for plug in plugs if plug.total_porosity and (value := plug._measured(key))]
    if (count := len(known)) < least:
        return None
    x, y = np.array([porosity, *(each for each, _ in known)]), np.log([value for _, value in known])
    x = x if key == "permeability" else np.log(x)
    at, x = x[0] - x[1:].mean(), x[1:] - x[1:].mean()
    spread = x @ x if np.ptp(x) else math.inf  # one porosity gives no slope
    slope, freedom = x @ y / spread, max(count - 2, 1)
    variance = np.sum((y - y.mean() - slope * x) ** 2) / freedom * (1 + 1 / count + at**2 / spread)
    return float(y.mean() + slope * at), float(scipy.stats.t.ppf(0.95, freedom) * variance**0.5)


def line_estimate(plugs: Sequence[WellPlug], plug: WellPlug, key: str) -> PlugEstimate | None:
    """What the other plugs' line in porosity says of one that has no picture."""
    line = plug.total_porosity and on_line([each for each in plugs if each is not plug], key, plug.total_porosity)
    if not line or abs(line[0]) + line[1] > 100:  # plugs of nearly one porosity say nothing of another
        return None
    value, width = math.exp(line[0]), math.exp(line[1])
    unit, basis = "m²" * (key == "permeability"), f"{LINES[key]} of this table's measured plugs"
    return PlugEstimate(torch.tensor(value, dtype=torch.float64), unit, (value / width, value * width), {}, {}, basis)


def line_left_out(plugs: Sequence[WellPlug], plug: WellPlug, key: str) -> float | None:
    """The logarithm that the line through the other plugs gives for this one."""
    others = [each for each in plugs if each is not plug]
    line = plug.total_porosity and on_line(others, key, plug.total_porosity, _LEAST_LINE - 1)
    return line[0] if line else None


def score(plugs: Sequence[WellPlug], key: str) -> WellScore | None:
    """The calibrated plugs' score for one of `PROPERTIES`."""
    rows = []
    for plug in plugs:
        if plug.rock and (measured := plug._measured(key)) and (estimate := plug._predicted(key)):
            line, (low, high) = line_left_out(plugs, plug, key), estimate.interval
            miss = math.nan if line is None else line - math.log(measured)
            rows.append((math.log(float(estimate.value) / measured), miss, low <= measured <= high))
    if not rows:
        return None
    own, lines, holds = np.abs([row for row in rows if not math.isnan(row[1])] or rows).T
    count, error, held = len(own), float(own.mean()), int(holds.sum())
    found = (
        f"On {count} measured plug{'s' * (count > 1)}, each left out of the calibration, the pictures miss by a "
        f"typical factor of {_factor(error)}"
    )
    intervals = f"The 90 % interval holds {held} of {count}."
    if math.isnan(line_error := float(lines.mean())):
        verdict = f"Too few plugs have a porosity and a measurement to compare with {LINES[key]}. {found}. {intervals}"
        return WellScore(count, error, held, None, None, False, verdict)
    wins, significant = error < line_error, count >= _FEW and bool(scipy.stats.ttest_rel(own, lines).pvalue < 0.1)
    doubt = ", but so few plugs cannot settle it" if count < _FEW else ", but the difference could be chance"
    verdict = f"The pictures {'beat' if wins else 'do not beat'} {LINES[key]}{'' if significant else doubt}."
    verdict += f" {found}, and the line by {_factor(line_error)}. {intervals}"
    return WellScore(count, error, held, line_error, wins, significant, verdict)


def _factor(error: float) -> str:
    return f"{math.exp(error):.2f}" if error < 2 else f"{math.exp(error):.0f}" if error < 7 else "over 1,000"
