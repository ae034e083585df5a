"""Dispersion from random walks: exact streamlines between diffusive jumps, as torch ops on all walkers at once."""

import numpy as np
import torch

from torchpore.core.errors import ConvergenceError
from torchpore.core.progress import progress_bar
from torchpore.linalg.solve import Stop
from torchpore.transport.tracer_flow import TracerFlow

_SLOTS = 16
_EVENTS_PER_RECORD = 8


class Walkers:
    """Particles in a periodic flow whose diffusivity is 1. Positions are in voxels, with the axes first.

    Each event takes every walker to whichever comes first, the next face on its streamline or its next jump, so each
    keeps its own clock. Jumps come at exponential times, have a length of 1/n voxel, and reflect at walls. Both
    moves preserve a uniform density exactly, and there is no time step.

    References
    ----------
    Pollock (1988), Semianalytical computation of path lines for finite-difference models.
    """

    def __init__(self, flow: TracerFlow, speed: float, count: int, generator: torch.Generator) -> None:
        device = flow.device
        self._generator, self._device, self._blank = generator, device, flow.graph.blank
        # A jump is as long as diffusion reaches while the mean flow crosses a voxel. Whole voxels give the
        # finite-volume conductivity; a whole fraction of one keeps walkers even in parallel flow.
        rates = flow.domain.weights
        parts = max(1, round(float(np.sqrt(2 * speed / rates.sum()))))
        self._jump, self.rate = 1 / parts, float(rates.sum()) * parts**2
        low, high = (speed * flow.velocity[:, side::2].T / flow.steps[:, None] for side in (0, 1))
        # A slope of zero cannot be divided by. A positive one would press a walker on the upper wall against it.
        slope = np.where(np.abs(high - low) < 1e-20, -1e-20, high - low)
        self._low, self._slope, self._edges = (
            torch.from_numpy(np.ascontiguousarray(array, np.float32)).to(device)
            for array in (low, slope, np.cumsum(rates)[:-1] / rates.sum())
        )
        self._neighbours = flow.graph.neighbours.to(device).flatten()
        start = torch.randint(self._blank, (count,), generator=generator)
        self._drift = torch.from_numpy(speed * flow.drift[flow.cluster[start.numpy()]].T).to(device)
        self._steps = torch.from_numpy(flow.steps[:, None]).to(device)
        self.node = start.to(device)
        self.place = torch.rand((3, count), generator=generator).to(device)
        self.cell = -self.place.double()
        self.time = torch.zeros(count, dtype=torch.float64, device=device)

    def excursion(self) -> torch.Tensor:
        """(3, count): how far each walker has gone beyond where the mean flow would have taken it."""
        return (self.cell + self.place) * self._steps - self._drift * self.time

    def advance(self, events: int, horizon: float) -> None:
        """Take the walkers through some events, but for those whose clocks have passed ``horizon``."""
        going = self.time < horizon
        jump = self._jump * going
        draws = torch.rand((2, events, len(self.time)), generator=self._generator).to(self._device)
        waits, choices = -(-draws[0]).log1p() / self.rate * going, torch.bucketize(draws[1], self._edges, right=True)
        for wait, choice in zip(waits, choices, strict=True):
            nodes = self.node.expand(3, -1)
            slope = self._slope.gather(1, nodes)
            velocity = self._low.gather(1, nodes).addcmul_(slope, self.place)
            forward = velocity.sign().clamp_(min=0)
            exits = ((forward - self.place) / velocity).abs_().mul_(slope).log1p_().div_(slope)
            # Every event takes some time, so a jump ends any loop that rounding makes on a face or round an edge.
            exits = exits.nan_to_num_(torch.inf, torch.inf).clamp_(min=1e-3 / self.rate)
            # Written out, because min over a short first axis is slow on the CPU.
            nearest = torch.minimum(exits[0], exits[1])
            axis = (exits[1] < exits[0]).long().masked_fill_(exits[2] < nearest, 2)
            nearest = torch.minimum(nearest, exits[2])
            jumps, span = wait <= nearest, torch.minimum(wait, nearest)
            self.time += span
            self.place.addcmul_((slope * span).clamp_(max=60).expm1_().div_(slope), velocity).clamp_(0, 1)

            slot = torch.where(jumps, choice, 2 * axis + forward.gather(0, axis[None])[0].long())
            axis, face = (slot >> 1)[None], (slot & 1).float()
            sign = 2 * face - 1
            # How far past its voxel's face the walker lands.
            beyond = (self.place.gather(0, axis)[0] - face).mul_(sign).add_(jump).mul_(jumps)
            neighbour = self._neighbours.index_select(0, 6 * self.node + slot)
            moves = (beyond >= 0) & (neighbour != self._blank)
            self.node = torch.where(moves, neighbour, self.node)
            self.place.scatter_(0, axis, torch.where(moves, 1 - face + sign * beyond, face - sign * beyond.abs())[None])
            self.cell.scatter_add_(0, axis, (sign * moves).double()[None])


def walk(
    flow: TracerFlow, speed: float, walkers: int, generator: torch.Generator, stop: Stop
) -> tuple[torch.Tensor, torch.Tensor, int]:
    """The (3, 3) tensor over D, its standard error, and the events that each walker took.

    The duration doubles until the rate of spreading along the flow changes by less than ``stop.residual`` of itself.
    """
    crowd = Walkers(flow, speed, walkers, generator)
    # Before walkers have crossed the cell, a rate that falls and then rises could pass for a level one.
    side = float((flow.steps * flow.domain.shape).max())
    interval = max(side**2 / (4 + speed * side / 3) / _SLOTS, 6 * _EVENTS_PER_RECORD / crowd.rate)
    # Slot k keeps each walker's last place before time k × interval. Walkers that run ahead fill the later ones.
    track = torch.zeros((2 * _SLOTS + 3, 3, walkers), device=flow.device)
    events = 0
    with progress_bar(label="random walk") as bar:
        while True:
            while crowd.time.min() < _SLOTS * interval:
                if events >= stop.max_iterations:
                    raise ConvergenceError(
                        f"the walkers' spreading had not levelled off after {events:,} events each: raise "
                        "max_iterations or tolerance, or use method='closure'"
                    )
                crowd.advance(_EVENTS_PER_RECORD, 2 * _SLOTS * interval)
                slots = (crowd.time / interval).ceil().clamp_(1, len(track) - 1).long()
                track.scatter_(0, slots.expand(1, 3, -1), crowd.excursion().float()[None])
                events += _EVENTS_PER_RECORD
                bar.update(_EVENTS_PER_RECORD)
            early, late = (_rates(track[: _SLOTS + 1], lag, interval) for lag in (_SLOTS // 16, _SLOTS // 4))
            change = (late - early)[flow.axis, flow.axis]
            noise = change.std() / walkers**0.5
            if change.mean().abs() <= stop.residual * late[flow.axis, flow.axis].mean() + noise:
                return late.mean(-1), late.std(-1) / walkers**0.5, events
            track[: _SLOTS + 2] = track[::2].clone()
            interval *= 2


def _rates(track: torch.Tensor, lag: int, interval: float) -> torch.Tensor:
    """(3, 3, walkers): half the growth of the squared excursion from one lag to twice it, over all time origins."""

    def square(lag: int) -> torch.Tensor:
        steps = (track[lag:] - track[:-lag]).double()
        return torch.einsum("tin,tjn->ijn", steps, steps) / len(steps)

    return (square(2 * lag) - square(lag)) / (2 * lag * interval)
