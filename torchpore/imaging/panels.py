"""Plain paper laid over a picture, as a label's box or an instrument's strip, and the bars drawn on it."""

import itertools
from collections.abc import Callable

import numpy as np
from scipy import ndimage

from torchpore.imaging.rules import CONTRAST, Box, Rule, distance, impurity, is_straight, turned, usual


def panel_of(picture: np.ndarray, rule: Rule) -> Box | None:
    """The filled box or the frame that has this rule for its top or bottom, if something is drawn in it."""
    top, bottom, left, right = rule.box
    reach = min(2 * (right - left), len(picture) // 3)
    for step, start in ((1, bottom), (-1, top - 1)):
        rows = picture[start::step, left:right][: reach if start >= 0 else 0]
        paper = distance(rows, rule.ink) <= max(rule.tolerance, CONTRAST)
        walls = paper[:, :3].any(1) & paper[:, -3:].any(1)
        full = np.flatnonzero(np.logical_and.accumulate(walls) & (paper.mean(1) > 0.95))
        # The box may run on into a rock of its own colour.
        for depth in map(int, full[np.diff(full, append=len(picture)) > 1][::-1][:3] + 1):
            box = (top, bottom + depth, left, right) if step == 1 else (top - depth, bottom, left, right)
            if depth > 3 and paper[:depth].mean() < 0.98 and _has_edges(picture, box, rule.ink):
                return box
    return None


def find_strips(picture: np.ndarray) -> list[Box]:
    """Bands of plain paper with writing on them, along the picture's sides."""
    return _from_each_side(picture, _strip)


def find_margins(picture: np.ndarray) -> list[Box]:
    """The plain rows and columns that a screenshot or a page leaves around a picture."""
    return _from_each_side(picture, _margin)


def bars_on(picture: np.ndarray, panel: Box) -> list[float | None]:
    """The lengths of the bars on a panel, which may itself be one; None for a row of dashes."""
    sheet = picture[panel[0] : panel[1], panel[2] : panel[3]]
    height, width = sheet.shape[:2]
    if 5 * height <= width < 0.9 * picture.shape[1] and _is_chequered(sheet):
        return [width - 1.0]
    away = distance(sheet, usual(sheet))
    if (away <= CONTRAST).mean() < 0.4:
        return []
    labels, _ = ndimage.label(away > max(CONTRAST, 0.25 * away.max()), np.ones((3, 3)))
    lines: list[tuple[int, float, float]] = []
    for index, (rows, columns) in enumerate(ndimage.find_objects(labels), 1):
        if columns.start > 0 and columns.stop < width and rows.start > 0 and rows.stop < height:
            lines += filter(None, [_line(labels[rows, columns] == index, rows.start, columns.start)])
    longest = max((right - left for _, left, right in lines), default=0)
    lines = sorted(line for line in lines if line[2] - line[1] > 0.3 * longest)
    for first, second in itertools.combinations(sorted(lines, key=lambda line: line[1]), 2):
        if abs(first[0] - second[0]) <= 1:
            between = labels[max(0, first[0] - 3) : first[0] + 4, int(first[2]) + 2 : int(second[1]) - 1]
            halves = len(lines) == 2 and between.any() and 0.75 < (first[2] - first[1]) / (second[2] - second[1]) < 1.33
            return [second[2] - first[1] if halves else None]
    return [right - left for _, left, right in lines if right - left >= 20]


def is_lettered_bar(picture: np.ndarray, panel: Box) -> bool:
    """Whether a panel is a bar with its length written on it. A label's box would fit its words more closely."""
    top, bottom, left, right = panel
    sheet = picture[top + 1 : bottom - 1, left + 2 : right - 2]
    written = np.flatnonzero((distance(sheet, usual(sheet)) > CONTRAST).any(0)) / sheet.shape[1]
    slim = 4 * (bottom - top) <= right - left < 0.9 * picture.shape[1]
    return bool(slim and written.size and written[0] > 0.15 and abs(written[0] + written[-1] - 1) < 0.1)


def _is_chequered(sheet: np.ndarray) -> bool:
    """Whether a panel is filled with long blocks of two colours in turn."""
    body = sheet[len(sheet) // 3 : len(sheet) - len(sheet) // 3]
    other = distance(body[0], body[0, 2]) > 3 * CONTRAST
    blocks = np.count_nonzero(np.diff(other)) + 1
    upright = (distance(body, body[0]) <= 2 * CONTRAST).all(0).mean() > 0.95
    return bool(upright and 0.3 < other.mean() < 0.7 and blocks * len(sheet) < 1.2 * len(other))


def _line(shape: np.ndarray, top: int, left: int) -> tuple[int, float, float] | None:
    """The row and the two ends of a mark that is a level line, with ticks or without; None for a letter."""
    height, width = shape.shape
    if width < max(12, 1.5 * height) or shape.mean(1).max() < 0.95:
        return None
    tops, bottoms = shape.argmax(0), height - shape[::-1].argmax(0)
    upper, lower = int(np.median(tops)), int(np.median(bottoms))
    plain = (np.abs(tops - upper) <= 1) & (np.abs(bottoms - lower) <= 1)
    unbroken = min(shape[upper : upper + 2].any(0).mean(), shape[max(0, lower - 2) : lower].any(0).mean())
    if plain.mean() < 0.7 or unbroken < 0.97 or width < 5 * (lower - upper):
        return None
    body = shape[upper + (lower - upper) // 3 : lower - (lower - upper) // 3, plain]
    if lower - upper > 12 and (body != body[0]).any(0).mean() > 0.12:  # a box with words in it
        return None
    ticks = [np.flatnonzero(~end[: max(4, width // 12)]) for end in (plain, plain[::-1])]
    start, stop = (tick.mean() + 0.5 if tick.size and tick[0] < 2 else 0.0 for tick in ticks)
    return top + (upper + lower) // 2, left + float(start), left + width - float(stop)


def _has_edges(picture: np.ndarray, box: Box, paper: np.ndarray) -> bool:
    """Whether a box is small, plain or in pure ink, and straight on three sides; the picture's own sides count."""
    if box[3] - box[2] < 20 or (box[1] - box[0]) * (box[3] - box[2]) > picture[..., 0].size / 5:
        return False
    sheet = picture[box[0] : box[1], box[2] : box[3]]
    if np.median(distance(sheet, usual(sheet))) > 6 and impurity(paper) > CONTRAST / 2:
        return False
    edges = 0
    for view, (top, bottom, left, right) in ((picture, box), (picture.swapaxes(0, 1), turned(box))):
        for rows in (view[top::-1, left:right][:5], view[bottom - 1 :, left:right][:5]):
            away = distance(rows, paper)
            edges += len(rows) < 2 or (is_straight(away, 0.4, 0.85) and np.median(away[-1] - away[0].astype(int)) > 8)
    return edges >= 3


def _from_each_side(picture: np.ndarray, depth_of: Callable[[np.ndarray], int]) -> list[Box]:
    """The bands along the picture's sides, whose depth a function finds from row 0 inwards."""
    boxes: list[Box] = []
    for view in (picture, picture.swapaxes(0, 1)):
        height, width = view.shape[:2]
        near, far = (depth_of(rows[:, :: 1 + width // 400]) for rows in (view, view[::-1]))
        bands = [band for band in ((0, near, 0, width), (height - far, height, 0, width)) if band[1] > band[0]]
        boxes += bands if view is picture else map(turned, bands)
    return boxes


def _plain_rows(rows: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Each row's median colour, and whether nearly all of the row has it."""
    colours = np.sort(rows, axis=1, kind="stable")[:, rows.shape[1] // 2]
    return colours, (distance(rows, colours[:, None]) <= 6).mean(1) > 0.9


def _strip(picture: np.ndarray) -> int:
    """The depth of a band of plain paper with writing on it, which ends at the rock in a straight edge."""
    rows, skipped = picture[: len(picture) // 3], 2 + len(picture) // 100
    if not _plain_rows(rows[: 2 * skipped])[1].any():
        return 0
    colours, plain = _plain_rows(rows)
    kinds, counts = np.unique(colours[plain], axis=0, return_counts=True)
    paper = kinds[counts.argmax()]
    away = distance(rows, paper)
    ruled = (distance(rows, colours[:, None]) <= CONTRAST).mean(1) > 0.9
    unbroken = np.logical_and.accumulate(((away <= CONTRAST).mean(1) > 0.25) | ruled | (np.arange(len(rows)) < skipped))
    edged = plain & unbroken & (np.minimum(distance(colours, paper), impurity(colours)) <= 6)
    if not edged.any():
        return 0
    depth = int(np.flatnonzero(edged)[-1]) + 1
    writing = away[skipped:depth] > 3 * CONTRAST
    strokes = np.count_nonzero(writing[:, 1:] != writing[:, :-1], axis=1)
    rock, middle = away[depth + 2 : depth + 8], picture[len(rows) : -len(rows) : 1 + len(picture) // 300]
    if (strokes >= 4).sum() < 4 or (away[:depth] <= 10).mean() < 0.5 or not rock.size or (rock <= 4).mean() > 0.6:
        return 0
    if (distance(middle, paper) <= 10).all(1).any():  # the rock has such rows too
        return 0
    while depth + 3 < len(rows) and np.median(distance(rows[depth], rows[depth + 2])) > CONTRAST and ruled[depth - 1]:
        depth += 1  # a blurred edge, or a line along it
    return depth


def _margin(picture: np.ndarray) -> int:
    colours, plain = _plain_rows(picture[: len(picture) // 4])
    return int(np.logical_and.accumulate(plain & (impurity(colours) <= 10)).sum())
