"""Level lines and boxes of one colour, which people draw on a picture and rocks do not have.

Pictures here are 8-bit, with a last axis of one or three channels.
"""

import functools
from dataclasses import dataclass

import numpy as np
from scipy import ndimage

Box = tuple[int, int, int, int]
"""Top, bottom, left and right; the bottom row and the right column lie just outside."""

CONTRAST = 24
"""The least difference between two colours that are told apart."""

_FLAT = 14
_MOST_SEEDS = 90


@dataclass(frozen=True)
class Rule:
    """A level line of one ink, or of two in turn.

    ``free`` says that it stands out from what lies both above and below, as a bar does and the edge of a box does
    not. ``length`` runs between the middles of any end ticks, and is None if an end is lost in its surroundings.
    """

    box: Box
    ink: np.ndarray
    tolerance: float
    free: bool
    length: float | None


def distance(pixels: np.ndarray, colour: np.ndarray) -> np.ndarray:
    """The largest difference in any channel."""
    colour = colour.astype(np.uint8, copy=False)
    return functools.reduce(np.maximum, np.moveaxis(np.maximum(pixels, colour) - np.minimum(pixels, colour), -1, 0))


def usual(pixels: np.ndarray) -> np.ndarray:
    """The median colour."""
    return np.median(pixels.reshape(-1, pixels.shape[-1]), axis=0).astype(np.uint8)


def purest(colour: np.ndarray) -> np.ndarray:
    """The nearest of white, black and the six pure colours."""
    return 255 * (colour >> 7)


def impurity(colours: np.ndarray) -> np.ndarray:
    """How far each colour is from the nearest pure one."""
    return distance(colours, purest(colours))


def turned(box: Box) -> Box:
    """A box of the picture with its axes swapped."""
    return box[2], box[3], box[0], box[1]


def find_rules(picture: np.ndarray) -> list[Rule]:
    """The rules that have a sharp, straight edge."""
    stride = 1 + picture.shape[1] // 1400
    thinned = np.ascontiguousarray(np.moveaxis(picture[:, ::stride], -1, 0)).transpose(1, 2, 0)
    step = np.pad(distance(thinned[2:], thinned[:-2]) > CONTRAST, ((2, 2), (0, 0)))
    even = distance(thinned[:, 1:], thinned[:, :-1]) <= _FLAT
    least = max(12, thinned.shape[1] // 70)
    rules: list[Rule] = []
    edges = _long_runs(even & step[:-2, 1:], least, stride) + _long_runs(even & step[2:, 1:], least, stride)
    # A run in a rock drifts in colour; one that was drawn does not.
    edges = [run for run in edges if picture[run[0], run[1] : run[2]].std(0).max() <= _FLAT / 2]
    for run in sorted(edges, key=lambda run: run[1] - run[2])[:_MOST_SEEDS]:
        if not any(_covers(rule, *run) for rule in rules):
            rules += filter(None, [_follow(picture, *run)])
    for run in _long_runs(step[:-2] & step[2:], least + 8, stride)[: _MOST_SEEDS // 3]:
        if not any(rule.length and _covers(rule, *run, slack=3) for rule in rules):
            thin = _follow_thin(picture, *run)
            if thin and not any(rule.length and _covers(rule, run[0], *thin.box[2:], slack=3) for rule in rules):
                rules = [rule for rule in rules if not (rule.free and _covers(thin, rule.box[0], *rule.box[2:], 3))]
                rules.append(thin)
    return rules


def _long_runs(marked: np.ndarray, least: int, stride: int) -> list[tuple[int, int, int]]:
    """Row, left and right of the longest runs of True, the longest first."""
    width = marked.shape[1] + 2
    runs = np.flatnonzero(np.diff(np.pad(marked, ((0, 0), (1, 1))).ravel())).reshape(-1, 2)
    runs = runs[runs[:, 1] - runs[:, 0] >= least]
    runs = runs[np.argsort(runs[:, 0] - runs[:, 1], kind="stable")[: 10 * _MOST_SEEDS]].tolist()
    return [(start // width, start % width * stride, (stop % width - 1) * stride + 1) for start, stop in runs]


def _covers(rule: Rule, row: int, left: int, right: int, slack: int = 0) -> bool:
    return rule.box[0] - slack <= row < rule.box[1] + slack and rule.box[2] <= (left + right) // 2 < rule.box[3]


def _follow(picture: np.ndarray, row: int, left: int, right: int) -> Rule | None:
    """The whole rule of which a run of even colour is part."""
    ink = usual(picture[row, left:right])
    beside = picture[np.clip(row + np.array([-3, -2, 2, 3]), 0, len(picture) - 1), left:right]
    loose = 0.4 * float(np.median(distance(beside, ink), axis=1).max())
    tight = 4.0 + 2 * int(distance(picture[row, left:right], ink).max())
    # Few runs in a rock have a straight edge even along their own short length.
    rows = (picture[row::step, left:right][:6] for step in (-1, 1))
    if loose < 0.4 * CONTRAST or not any(is_straight(distance(part, ink), share=0.75) for part in rows):
        return None
    middle = (left + right) // 2
    first = _trace(picture, row, middle, ink, loose)
    if first and first.free:  # the run may lie on a blurred edge of the rule
        row = (first.box[0] + first.box[1] - 1) // 2
        if distance(core := usual(picture[row, left:right]), ink) > 4:
            ink, first = core, _trace(picture, row, middle, core, loose) or first
    if first and first.length:
        return first
    return _trace(picture, row, middle, ink, tight) or first


def _follow_thin(picture: np.ndarray, row: int, left: int, right: int) -> Rule | None:
    """A line so thin that compression or rescaling has mixed it with the rock, by how it stands out on both sides."""
    if not 6 <= row < len(picture) - 6:
        return None
    band = picture[row - 6 : row + 7].astype(np.float32)
    towards = np.median(2 * band[6, left:right] - band[3, left:right] - band[9, left:right], axis=0)
    shade = band @ (towards / max(np.abs(towards).sum(), 1))
    ridge = shade[3:-3] - np.maximum(shade[:-6], shade[6:])
    crest = 2 + int(ridge[2:5, left:right].mean(1).argmax())
    height = float(np.median(ridge[crest, left:right]))
    left, right = _run(ndimage.binary_opening(ridge[crest] > 0.25 * height, np.ones(6)), (left + right) // 2, gap=6)
    if height < CONTRAST or right - left < 48:
        return None
    # It keeps to its row: the rows on either side of the crest stay lower.
    if (ridge[crest, left:right] > ridge[[crest - 2, crest + 2], left:right].max(0) + 0.2 * height).mean() < 0.85:
        return None
    row += crest - 3
    ink = usual(picture[row, left:right])
    # Beyond each end there is no line, and one would have shown.
    beyond = [slice(max(0, left - 16), max(0, left - 3)), slice(right + 3, right + 16)]
    level = np.median(shade[crest + 3, left:right])
    ended = all(
        ridge[crest, part].size
        and np.median(ridge[crest, part]) < 0.15 * height
        and np.percentile(shade[crest + 3, part], 75) < level - 0.4 * height
        for part in beyond
    )
    return Rule((row - 1, row + 2, left, right), ink, 0.6 * height, True, float(right - left) if ended else None)


def _trace(picture: np.ndarray, row: int, column: int, ink: np.ndarray, tolerance: float) -> Rule | None:
    left, right = _run(distance(picture[row], ink) <= tolerance, column)
    if right - left < 12:
        return None
    first = max(0, row - (right - left))
    rows = (distance(picture[first : row + right - left, left:right], ink) <= tolerance).mean(1) > 0.9
    rows[row - first] = True
    top, bottom = (first + end for end in _run(rows, row - first, gap=0))
    row = (top + bottom - 1) // 2
    left, right = _run(distance(picture[row], ink) <= tolerance, column)
    left, right = _with_other_segments(picture, (top, bottom, left, right))
    box = (top, bottom, left, right)
    if right - left < 12 or distance(picture[row, column], ink) > tolerance:
        return None
    above, below = sides(picture, box)
    clear = [(distance(side, picture[row, left:right]) > tolerance).any(0) for side in (above, below)]
    own = distance(picture[row, left:right], ink) <= tolerance
    share = 0.95 if right - left < 64 else 0.85
    straight = [
        is_straight(distance(side[:, own], picture[row, left:right][own]), 0.5, share) for side in (above, below)
    ]
    if not any(straight):
        return None
    # A blurred edge also differs from both its sides, but lies between them.
    rises = [usual(side[-1]) - ink.astype(float) for side in (above, below)]
    free = all(straight) and right - left >= 4 * (bottom - top) and np.dot(*rises) >= 0
    return Rule(
        box, ink, tolerance, bool(free), _length(picture, box, np.asarray(clear[0] & clear[1])) if free else None
    )


def is_straight(away: np.ndarray, least: float = 0.6, share: float = 0.95) -> bool:
    """Whether an edge keeps to one row, given how far from the ink each row beyond it is.

    It must show along ``least`` of its length, and be in that row along a ``share`` of what shows.
    """
    most = away.max(0)
    contrast = float(np.median(most))
    for level in (0.15 * contrast, 0.35 * contrast, 0.6 * contrast, 0.5 * most):
        seen = most > np.maximum(level, CONTRAST)
        rows = (away > np.maximum(level, CONTRAST / 2)).argmax(0)[seen]
        if seen.mean() > least and np.bincount(rows).max() >= share * len(rows):
            return True
    return False


def _run(inked: np.ndarray, at: int, gap: int = 1) -> tuple[int, int]:
    """The ends of the run of True through ``at``, across breaks of up to ``gap``."""
    places = np.flatnonzero(inked)
    breaks = np.flatnonzero(np.diff(places) > gap + 1) + 1
    for start, stop in zip([0, *breaks], [*breaks, len(places)], strict=True):
        if stop > start and places[start] <= at <= places[stop - 1]:
            while stop - start > 2 and places[start + 1] - places[start] > 1:
                start += 1
            while stop - start > 2 and places[stop - 1] - places[stop - 2] > 1:
                stop -= 1
            return int(places[start]), int(places[stop - 1]) + 1
    return at, at


def sides(picture: np.ndarray, box: Box) -> tuple[np.ndarray, np.ndarray]:
    """Three rows above a box and three below, from the nearest outwards."""
    top, bottom, left, right = box
    above, below = (np.clip(rows, 0, len(picture) - 1) for rows in (top - 1 - np.arange(3), bottom + np.arange(3)))
    return picture[above, left:right], picture[below, left:right]


def _with_other_segments(picture: np.ndarray, box: Box) -> tuple[int, int]:
    """The ends of a bar that goes on in segments of another colour, with the same top and bottom."""
    top, bottom, *ends = box
    line = picture[(top + bottom - 1) // 2]
    for side, step in enumerate((-1, 1)):
        while 0 <= (at := ends[side] + 6 * step) < len(line):
            start, stop = _run(distance(line, line[at]) <= 2 * CONTRAST, at)
            part = (top, bottom, start + 2, stop - 2)
            if stop - start < max(8, (box[3] - box[2]) / 4) or abs((stop, start)[side] - ends[side]) > 4:
                break
            filled = (distance(picture[top:bottom, part[2] : part[3]], line[at]) <= 2 * CONTRAST).mean() > 0.5
            edges = [distance(rows, line[at]) for rows in sides(picture, part)]
            shown = min((edge > CONTRAST / 2).any(0).mean() for edge in edges) > 0.6
            ragged = any((edge > CONTRAST).any(0).mean() > 0.6 and not is_straight(edge, share=0.8) for edge in edges)
            even = line[part[2] : part[3]].std(0).max() <= _FLAT and impurity(line[at]) <= 2 * CONTRAST
            if ragged or not (filled and shown and even):
                break
            ends[side] = (start, stop)[side]
    return ends[0], ends[1]


def _ridge(picture: np.ndarray, box: Box, ink: np.ndarray) -> float:
    """How much nearer to an ink a box's middle row is than both its sides, along most of it."""
    top, bottom, left, right = box
    middle, pure = picture[(top + bottom - 1) // 2, left:right], purest(ink).astype(float)
    if not middle.size:
        return 0.0
    away = [np.abs(row - pure).mean(-1) for row in (middle, *(side[-1] for side in sides(picture, box)))]
    return float(np.percentile(np.minimum(away[1], away[2]) - away[0], 30))


def _goes_on(picture: np.ndarray, box: Box) -> bool:
    """Whether a translucent line, which changes colour with the rock beneath it, is still to be seen past an end."""
    top, bottom, left, right = box
    row, aside, reach = (top + bottom - 1) // 2, 4 + 2 * (bottom - top), max(12, (right - left) // 3)
    above, middle, below = picture[np.clip([row - aside, row, row + aside], 0, len(picture) - 1)].astype(float)
    rise = middle - (above + below) / 2
    own = np.median(rise[left:right], axis=0)
    if np.ptp(middle[left:right].mean(0)) > 2 * CONTRAST and np.ptp(own) > CONTRAST:
        own -= own.mean()  # a coloured line shows best by its hue
    strength = rise @ own / max(own @ own, 1)
    parts = strength[max(0, left - 3 - reach) : max(0, left - 3)], strength[right + 3 : right + 3 + reach]
    return any(part.size and np.percentile(part, 25) > 0.4 for part in parts)


def _length(picture: np.ndarray, box: Box, clear: np.ndarray) -> float | None:
    """The length to where each end has half faded, less half of each end tick."""
    top, bottom, left, right = box
    line = picture[(top + bottom - 1) // 2]
    if left < 1 or right >= len(line):
        return None
    reach = max(5, (right - left) // 16)
    onward = [(top, bottom, max(0, left - 2 - reach), max(0, left - 2)), (top, bottom, right + 2, right + 2 + reach)]
    own, *beyond = (_ridge(picture, part, usual(line[left:right])) for part in (box, *onward))
    opaque = bottom - top > 2 and np.median(impurity(line[left:right])) <= 2
    faded = np.median(impurity(line[left:right])) > CONTRAST
    if (not opaque and max(beyond) > max(0.3 * own, CONTRAST / 2)) or (faded and _goes_on(picture, box)):
        return None
    clear = ndimage.binary_opening(clear, np.ones(3))
    ticks = [int(np.argmax(clear)), int(np.argmax(clear[::-1]))]
    widest = max(0.03 * (right - left), bottom - top + 2)
    if not clear.any() or max(ticks) > widest:
        return None
    length = right - left - 4.0 - min(min(ticks), 0.04 * (right - left))
    for outwards in (line[left + 2 :: -1][:7], line[right - 3 :][:7]):
        fading = np.maximum.accumulate(distance(outwards[1:], outwards[0])).astype(float)
        length += float(np.sum(1 - (fading / max(fading[min(3, len(fading) - 1)], 1)).clip(0, 1)))
    return length
