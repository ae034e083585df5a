"""Finding what was drawn on a picture of a rock: scale bars, labels, captions and an instrument's strip."""

import itertools
import math
from dataclasses import dataclass, replace

import numpy as np

from torchpore.core.errors import InputError
from torchpore.imaging.lettering import around, find_words, gap, label_of
from torchpore.imaging.panels import bars_on, find_margins, find_strips, is_lettered_bar, panel_of
from torchpore.imaging.rules import CONTRAST, Box, Rule, distance, find_rules, impurity, purest, sides, turned, usual

MOST_PIXELS = 10**7
"""A larger picture is searched on every second, third... row and column."""

_AGREEMENT = 1.04


@dataclass(frozen=True)
class Annotations:
    """The boxes of a picture that show no rock, and the lengths of its bars: None for one whose ends are unclear."""

    shape: tuple[int, int]
    boxes: tuple[Box, ...] = ()
    bars: tuple[float | None, ...] = ()

    def valid(self) -> np.ndarray | None:
        """Where the picture shows rock.

        Returns
        -------
        bool array or None
            False in the boxes; None if there are none.
        """
        if not self.boxes:
            return None
        valid = np.ones(self.shape, bool)
        for top, bottom, left, right in self.boxes:
            valid[top:bottom, left:right] = False
        return valid

    def bar_length(self) -> float:
        """The length of the picture's scale bar, or an `InputError` if no one bar is clear.

        Returns
        -------
        float
            In pixels, between the middles of the end ticks if it has them.
        """
        lengths = sorted(length for length in self.bars if length is not None)
        if lengths and len(lengths) == len(self.bars) and lengths[-1] <= _AGREEMENT * lengths[0] + 1:
            return float(np.median(lengths))
        if not self.bars:
            cause = "no scale bar was found in the picture"
        elif len(lengths) < len(self.bars):
            cause = "the ends of the scale bar cannot be told from what lies beside them"
        else:
            cause = f"several lines could be the scale bar ({', '.join(f'{each:.0f}' for each in lengths)} pixels long)"
        raise InputError(f"{cause}: measure the bar in a viewer, and give spacing= (--spacing) instead")


def find_annotations(picture: np.ndarray) -> Annotations:
    """Find the scale bars, labels, captions and strips of a grey or colour picture, shaped (H, W) or (H, W, 3 or 4).

    Returns
    -------
    Annotations
        A picture of two values is a mask, and is not searched.
    """
    shape = (picture.shape[0], picture.shape[1])
    step = math.ceil(math.sqrt(math.prod(shape) / MOST_PIXELS))
    if min(shape) < 32 * max(step, 1):
        return Annotations(shape)
    small = _eight_bit(picture[::step, ::step])
    if np.count_nonzero(np.bincount(small[::2, ::2].sum(-1, dtype=np.int16).ravel())) <= 2:
        return Annotations(shape)
    words = find_words(small)
    strips = [
        box
        for box in find_strips(small)
        if any(_holds(box, word) for word in words)
        or _is_foreign(small, usual(small[box[0] : box[1], box[2] : box[3]]), box)
    ]
    boxes, bars = _drawings(small, words, strips)
    if not (bars or boxes or strips):
        least = max(48, len(small) / 15)
        upright = [rule for rule in find_rules(small.swapaxes(0, 1)) if rule.length and rule.length >= least]
        labels, bars = _free_bars(small.swapaxes(0, 1), upright, [turned(word) for word in words])
        boxes += map(turned, labels)
    boxes += [_padded(word, (word[1] - word[0]) // 3, small.shape) for word in words]
    boxes = [box for box in boxes if not any(_holds(strip, box, 4) for strip in strips)]
    boxes = strips + _joined([_padded(box, 2 + len(small) // 500, small.shape) for box in boxes])
    boxes += find_margins(small) if boxes else []
    limits = np.repeat(shape, 2)
    scaled = tuple(tuple(map(int, np.minimum(step * np.array(box), limits))) for box in boxes)
    return Annotations(shape, scaled, tuple(length and step * length for length in bars))  # type: ignore[arg-type]


def _eight_bit(picture: np.ndarray) -> np.ndarray:
    """The picture with a last axis of one or three channels, and values that reach 255 unless they are bytes."""
    picture = picture[..., None] if picture.ndim == 2 else picture[..., : 3 if picture.shape[2] > 2 else 1]
    if picture.dtype == np.uint8:
        return picture
    values = picture.astype(np.float32)
    known = np.isfinite(values)
    low, high = (values.min(where=known, initial=np.inf), values.max(where=known, initial=-np.inf))
    if not high > low:
        return np.zeros(picture.shape, np.uint8)
    values[~known] = low
    return np.rint((values - low) * (255 / (high - low))).astype(np.uint8)


def _drawings(picture: np.ndarray, words: list[Box], strips: list[Box]) -> tuple[list[Box], list[float | None]]:
    """The boxes of the panels and of the bars with their labels, and the bars' lengths."""
    rules = [rule for rule in find_rules(picture) if not any(_holds(strip, rule.box, 3) for strip in strips)]
    signs = words + [
        rule.box
        for rule in rules
        if rule.length and _is_drawn(picture, rule) and _is_foreign(picture, rule.ink, rule.box)
    ]
    panels = [
        (box, rule)
        for rule in rules
        if (box := panel_of(picture, rule))
        and (
            any(_holds(box, sign) for sign in signs)
            or (impurity(rule.ink) <= 2.5 * CONTRAST and _is_foreign(picture, rule.ink, box))
        )
    ]
    boxes = _joined([box for box, _ in panels])
    read = {box: bars_on(picture, box) for box in boxes + strips}
    if not any(read.values()):
        read = {box: bars_on(picture, box) for box, _ in panels}
    rules = [
        rule
        for rule in rules
        if not any(_bounds(rule, *panel) or _is_paper(picture, rule, panel[0]) for panel in panels)
        and not any(found and gap(box, rule.box) <= 3 for box, found in read.items())
    ]
    labels, bars = _free_bars(picture, rules, words + boxes)
    if any(read.values()):
        bars = [*filter(None, bars), *itertools.chain(*read.values())]
    if not bars:
        alone = [box for box in boxes if not any(rule.free and gap(box, rule.box) < box[1] - box[0] for rule in rules)]
        bars = [box[3] - box[2] for box in alone if is_lettered_bar(picture, box)]
    return boxes + labels, bars


def _free_bars(picture: np.ndarray, rules: list[Rule], captions: list[Box]) -> tuple[list[Box], list[float | None]]:
    """The boxes and the lengths of those rules that are bars."""
    height, width = picture.shape[:2]
    boxes, bars = [], []
    for rule in _across_words(picture, [rule for rule in rules if rule.free]):
        top, bottom, left, right = rule.box
        if not max(24, width / 60) <= right - left <= 0.9 * width or top < 3 or bottom > height - 3:
            continue
        captioned = any(gap(rule.box, box) < min(box[1] - box[0], (right - left) / 3) for box in captions)
        inked = impurity(rule.ink) <= CONTRAST or (rule.length and right - left >= 40)
        if (captioned and inked) or (_is_foreign(picture, rule.ink, rule.box) and _is_drawn(picture, rule)):
            boxed = any(_holds(box, rule.box) for box in captions)
            boxes.append(rule.box if boxed else around([rule.box, *label_of(picture, rule)]))
            if not _is_border(picture, rule):
                bars.append(replace(rule, length=None) if _is_half(picture, rule) else rule)
    # Short strokes are parts of letters, and a faint or broken rule along a clear one is its edge.
    longest = max((rule.box[3] - rule.box[2] for rule in bars), default=0)
    clear = [rule.box for rule in bars if rule.length and impurity(rule.ink) <= CONTRAST]
    bars = [rule for rule in bars if rule.box[3] - rule.box[2] > 0.3 * longest]
    edges = [
        (impurity(rule.ink) > CONTRAST or (not rule.length and rule.box[3] - rule.box[2] < 0.9 * longest))
        and any(_holds(box, rule.box, 4) for box in clear)
        for rule in bars
    ]
    return boxes, [rule.length for rule, edge in zip(bars, edges, strict=True) if not edge]


def _is_foreign(picture: np.ndarray, ink: np.ndarray, box: Box) -> bool:
    """Whether a colour is not one of the rock's own. In a drawn or segmented rock, lines and boxes are common."""
    step = 1 + max(picture.shape) // 150
    outside = np.ones(picture[::step, ::step].shape[:2], bool)
    outside[box[0] // step : box[1] // step + 1, box[2] // step : box[3] // step + 1] = False
    pixels = picture[::step, ::step][outside]
    if np.ptp(ink) <= CONTRAST and (impurity(pixels) <= CONTRAST).mean() > 0.6:  # a blurred mask has every grey
        return False
    away = distance(pixels, ink)
    same, rest = (away <= CONTRAST).mean(), pixels[away > CONTRAST]
    two_toned = not rest.size or (distance(rest, usual(rest)) <= CONTRAST / 2).mean() > 0.6
    return bool((away <= 1).mean() < 0.05 and not (two_toned and same > 0.03))


def _is_drawn(picture: np.ndarray, rule: Rule) -> bool:
    """Whether a rule is long, sharp and pure enough to need no caption."""
    top, bottom, left, right = rule.box
    line = picture[(top + bottom - 1) // 2, left:right]
    contrast = min(np.median(distance(side, line).max(0)) for side in sides(picture, rule.box))
    pure = impurity(rule.ink) <= CONTRAST / 2
    if pure and rule.length:
        return bool(right - left >= 32 and contrast > CONTRAST)
    even = bottom - top <= 3 or (
        impurity(rule.ink) <= 2 * CONTRAST and np.percentile(distance(line, rule.ink), 40) <= CONTRAST
    )
    return bool((pure or (rule.length and even)) and right - left >= 56 and contrast > 1.5 * CONTRAST)


def _is_half(picture: np.ndarray, rule: Rule) -> bool:
    """Whether a rule has a tick across one end alone, as each half of a bar has that words divide."""
    above, below = ((distance(side, rule.ink) <= rule.tolerance).all(0) for side in sides(picture, rule.box))
    crossed = np.asarray(above & below)
    return bool(crossed[:4].any() != crossed[-4:].any() and crossed.mean() < 0.15)


def _is_border(picture: np.ndarray, rule: Rule) -> bool:
    """Whether a rule has plain paper on one side and something else on the other."""
    for one, other in itertools.permutations(sides(picture, rule.box)):
        for row in one[:2]:
            paper = purest(usual(row))
            plain = (distance(row, paper) <= 10).mean() > 0.9 and distance(paper, rule.ink) > CONTRAST
            if plain and (distance(other, paper) <= 1.5 * CONTRAST).mean(1).max() < 0.5:
                return True
    return False


def _is_paper(picture: np.ndarray, rule: Rule, panel: Box) -> bool:
    """Whether a rule is only the space between the marks on a panel."""
    top, bottom, left, right = panel
    return _holds(panel, rule.box) and bool(distance(rule.ink, usual(picture[top:bottom, left:right])) <= CONTRAST)


def _bounds(rule: Rule, panel: Box, paper: Rule) -> bool:
    """Whether a rule is a panel's own paper or its frame."""
    top, bottom, left, right = rule.box
    slack = 3 + (right - left) // 50
    if gap(rule.box, panel) > slack:
        return False
    if distance(rule.ink, paper.ink) <= 2 * CONTRAST and not _holds(panel, rule.box) and gap(rule.box, panel) < -1:
        return True
    if bottom <= panel[0] + 1 or top >= panel[1] - 1:
        return left <= panel[2] + 1 and right >= panel[3] - 1
    return bool(distance(rule.ink, paper.ink) <= CONTRAST and left <= panel[2] + 1 and right >= panel[3] - 1)


def _across_words(picture: np.ndarray, rules: list[Rule]) -> list[Rule]:
    """The rules, with two halves that have words between them joined, and other rows of dashes made unclear."""
    rules = sorted(rules, key=lambda rule: rule.box[2])
    for (i, first), (j, second) in itertools.combinations(enumerate(rules), 2):
        top, bottom, _, _ = box = around([first.box, second.box])
        sizes = [rule.box[3] - rule.box[2] for rule in (first, second)]
        space = second.box[2] - first.box[3]
        level = abs(first.box[0] - second.box[0]) <= 1 and abs(first.box[1] - second.box[1]) <= 1
        if level and 0 < space < 5 * min(sizes) and distance(first.ink, second.ink) <= CONTRAST:
            between = picture[max(0, top - 3) : bottom + 3, first.box[3] + 2 : second.box[2] - 2]
            worded = between.size and (distance(between, first.ink) <= first.tolerance).mean() > 0.05
            length = None
            if worded and first.length and second.length and max(sizes) < 1.3 * min(sizes):
                length = first.length + space + second.length
            rules[i] = rules[j] = Rule(box, first.ink, first.tolerance, True, length)
    return rules


def _holds(outer: Box, inner: Box, slack: int = 1) -> bool:
    return bool((np.subtract(around([outer, inner]), outer) * (-1, 1, -1, 1)).max() <= slack)


def _padded(box: Box, pad: int, shape: tuple[int, ...]) -> Box:
    top, bottom, left, right = box
    return max(0, top - pad), min(shape[0], bottom + pad), max(0, left - pad), min(shape[1], right + pad)


def _joined(boxes: list[Box]) -> list[Box]:
    """The boxes, with those that overlap made one."""
    done: list[Box] = []
    for box in boxes:
        while touching := [other for other in done if gap(box, other) <= 0]:
            done = [other for other in done if other not in touching]
            box = around([box, *touching])
        done.append(box)
    return done
