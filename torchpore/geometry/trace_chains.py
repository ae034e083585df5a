"""Joining the pieces in which a map may store each fracture."""

import math

import numpy as np
from scipy.spatial import KDTree

from torchpore.geometry.traces import Traces

_SHARPEST_TURN = 45
"""Degrees. Pieces that meet at a sharper angle are taken for two fractures."""


def continuations(traces: Traces) -> np.ndarray:
    """For tips 2i and 2i + 1 of each trace i, the tip that carries it on, or -1. The straightest pairs go first."""
    vertices, offsets = traces.vertices.numpy(), traces.offsets.numpy()
    tips = np.stack([offsets[:-1], offsets[1:] - 1], 1).ravel()
    outward = vertices[tips] - vertices[tips + np.tile([1, -1], len(traces))]
    outward /= np.maximum(np.linalg.norm(outward, axis=1, keepdims=True), 1e-300)
    pairs = KDTree(vertices[tips]).query_pairs(1e-3 * float(traces.lengths.median()), output_type="ndarray")
    straightness = -(outward[pairs[:, 0]] * outward[pairs[:, 1]]).sum(1)
    order = np.argsort(-straightness, kind="stable")
    partner = np.full(len(tips), -1)
    for a, b in pairs[order[straightness[order] >= math.cos(math.radians(_SHARPEST_TURN))]].tolist():
        if partner[a] < 0 and partner[b] < 0 and a // 2 != b // 2:
            partner[a], partner[b] = b, a
    return partner


def joined(traces: Traces) -> Traces:
    """The map with every chain of traces that continue each other made into one."""
    partner, lines = continuations(traces), [line.numpy() for line in traces]
    done, chains = np.zeros(len(lines), bool), []
    # Chains are walked from a free tip; what is then left are closed loops.
    for tip in [*np.flatnonzero(partner < 0), *range(0, len(partner), 2)]:
        pieces: list[np.ndarray] = []
        while tip >= 0 and not done[tip // 2]:
            done[tip // 2] = True
            pieces.append(lines[tip // 2][:: -1 if tip % 2 else 1][bool(pieces) :])
            tip = partner[tip ^ 1]
        if pieces:
            chains.append(np.concatenate(pieces))
    return Traces(chains, window=traces.window, unit=traces.unit, crs=traces.crs)
