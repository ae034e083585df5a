"""Words written on a picture: thin strokes of one ink that stand on one line."""

import numpy as np
from scipy import ndimage
from skimage.measure import label

from torchpore.imaging.rules import Box, Rule, distance, impurity, purest, usual

_PURE = 40
_LEAST_HEIGHT = 6


def find_words(picture: np.ndarray) -> list[Box]:
    """Rows of three or more letters in white, black or a pure colour."""
    inks = np.ones(picture.shape[:2], np.uint8)
    pure = np.ones(picture.shape[:2], bool)
    for bit, channel in enumerate(np.moveaxis(picture, -1, 0)):
        channel = np.ascontiguousarray(channel)
        inks += (channel >> 7) << bit
        pure &= (channel <= _PURE) | (channel >= 255 - _PURE)
    inks *= pure
    labels = label(inks)
    letters: dict[int, list[tuple[Box, bool]]] = {}
    for index, (rows, columns) in _marks(labels, most=len(picture) ** 2 // 150):
        height, width = rows.stop - rows.start, columns.stop - columns.start
        if _LEAST_HEIGHT <= height <= len(picture) / 6 and width <= 3 * height:
            shape = labels[rows, columns] == index
            box = (rows.start, rows.stop, columns.start, columns.stop)
            letters.setdefault(int(inks[rows, columns][shape][0]), []).append((box, shape.mean() < 0.7))
    words = []
    for code, marks in letters.items():
        ink = 255 * ((code - 1) >> np.arange(picture.shape[2]) & 1)
        words += [word for word in map(around, _rows(marks)) if _is_writing(picture, word, ink)]
    return words


def label_of(picture: np.ndarray, rule: Rule) -> list[Box]:
    """The marks in a rule's inks that touch it or stand near it: its ticks and its words."""
    top, bottom, left, right = rule.box
    tallest = int(np.clip((right - left) // 3, len(picture) // 25 + 8, len(picture) // 12 + 8))
    y, x = max(0, top - 3 * tallest), max(0, left - 6 * tallest)
    window = picture[y : bottom + 3 * tallest, x : right + 6 * tallest]
    inks, counts = np.unique(purest(picture[(top + bottom - 1) // 2, left:right]), axis=0, return_counts=True)
    found = []
    for ink in inks[counts > 0.25 * (right - left)]:
        away = distance(window, ink)
        limit = min(2.5 * _PURE, 0.5 * float(np.median(away[::4, ::4])))
        faded = min(float(impurity(rule.ink)), 0.4 * limit)
        labels, _ = ndimage.label(away <= limit, np.ones((3, 3)))
        marks = [
            (y + rows.start, y + rows.stop, x + columns.start, x + columns.stop)
            for index, (rows, columns) in _marks(labels, most=labels.size // 4)
            if rows.stop - rows.start <= tallest
            and away[rows, columns][labels[rows, columns] == index].min() <= 0.3 * limit + faded
        ]
        last = [mark for mark in marks if gap(mark, rule.box) <= 6 + 1.5 * (mark[1] - mark[0])]
        while last:
            found += last
            marks = [mark for mark in marks if mark not in last]
            last = [mark for mark in marks if any(_follows(mark, other) for other in last)]
    return found


def around(boxes: list[Box]) -> Box:
    """The smallest box that holds these."""
    tops, bottoms, lefts, rights = zip(*boxes, strict=True)
    return min(tops), max(bottoms), min(lefts), max(rights)


def gap(first: Box, second: Box) -> int:
    """The pixels between two boxes; negative if they overlap."""
    return max(first[0] - second[1], second[0] - first[1], first[2] - second[3], second[2] - first[3])


def _follows(first: Box, second: Box) -> bool:
    """Whether two marks could be neighbours in a line of writing."""
    small, large = sorted((first[1] - first[0], second[1] - second[0]))
    level = min(abs(first[0] - second[0]), abs(first[1] - second[1])) <= 1
    return level and large <= 1.7 * small and gap(first, second) <= large


def _marks(labels: np.ndarray, most: int) -> list[tuple[int, tuple[slice, slice]]]:
    """The number and the box of each piece that is neither a speck nor larger than ``most``."""
    areas = np.bincount(labels[labels > 0], minlength=1)
    kept = np.flatnonzero((areas >= _LEAST_HEIGHT) & (areas <= most))
    numbers = np.zeros(len(areas), np.int32)
    numbers[kept] = np.arange(1, len(kept) + 1)
    return list(zip(kept, ndimage.find_objects(numbers[labels]), strict=True)) if len(kept) else []


def _rows(letters: list[tuple[Box, bool]]) -> list[list[Box]]:
    """Groups of marks that follow each other on one baseline, and are mostly open shapes of different sizes."""
    boxes = np.array([box for box, _ in letters])
    by_baseline: dict[int, list[int]] = {}
    for index in np.argsort(boxes[:, 2]):
        by_baseline.setdefault(boxes[index, 1], []).append(index)
    rows = []
    for baseline, members in by_baseline.items():
        if len(members) + len(by_baseline.get(baseline + 1, [])) < 3:
            continue
        line = np.array(members + by_baseline.get(baseline + 1, []))
        line = line[np.argsort(boxes[line, 2])]
        heights = boxes[line, 1] - boxes[line, 0]
        larger, smaller = np.maximum(heights[1:], heights[:-1]), np.minimum(heights[1:], heights[:-1])
        apart = (boxes[line[1:], 2] - boxes[line[:-1], 3] > 1.6 * larger) | (larger > 1.7 * smaller)
        for row in np.split(line, np.flatnonzero(apart) + 1):
            if len(row) > 2 and sum(letters[index][1] for index in row) > len(row) / 2:
                sizes = boxes[row][:, [1, 3]] - boxes[row][:, [0, 2]]
                rows += [[letters[index][0] for index in row]] * int(np.ptp(sizes, axis=0).max() > 1)
    return rows


def _is_writing(picture: np.ndarray, word: Box, ink: np.ndarray) -> bool:
    """Whether marks have the even ink, the sharp edges and the clear space above and below that letters have."""
    top, bottom, left, right = word
    height = bottom - top
    y, x = max(0, top - height // 2), max(0, left - 2)
    window = picture[y : bottom + height // 2, x : right + 2]
    away = distance(window, ink)
    inked = away <= _PURE
    line = np.zeros(len(window), bool)
    line[top - y : bottom - y] = True
    depth = ndimage.distance_transform_cdt(inked[line], "taxicab")
    rim = ndimage.binary_dilation(inked, iterations=2) & ~ndimage.binary_dilation(inked)
    return bool(
        inked[line].mean() > 0.12
        and inked[~line].sum() < 0.25 * inked[line].sum()
        and depth.max() <= 1.5 + 0.15 * height
        and np.median(distance(window[inked], usual(window[inked]))) <= 10
        and np.median(away[inked]) <= _PURE / 3
        and rim.any()
        and np.median(away[rim]) > 2 * _PURE
    )
