"""Where some nodes are at any time: a polynomial for each leg of each node's way."""

import math
from typing import NamedTuple

import numpy as np

from chanfw.base import Array, ChanfwError
from chanfw.numerics.ranges import SPEED_OF_LIGHT


def check_speeds(name: str, velocities: Array, remedy: str) -> None:
    """Refuse velocities (..., nodes, 3) at which a path's length is no longer that of one time."""
    speeds = np.linalg.norm(velocities, axis=-1)
    if speeds.size and speeds.max() > SPEED_OF_LIGHT / 100:
        raise ChanfwError(
            f"{name} gives number {speeds.argmax() % speeds.shape[-1]} a speed of "
            f"{speeds.max():.4g} m/s, above a hundredth of light's. {remedy}."
        )


class Course(NamedTuple):
    """Legs that begin at `starts`. Its methods take a node's number for each time.

    `terms` (powers, legs, nodes, 3) are those of the time since, the highest first. `speeds`,
    `covered` and `headings_deg` (legs, nodes) are of each leg's chord, from its start.
    """

    span_s: tuple[float, float]
    starts: Array
    terms: Array
    speeds: Array
    covered: Array
    headings_deg: Array

    @classmethod
    def straight(cls, places: Array, velocities: Array, time_s: float) -> "Course":
        """Return that of nodes which pass some places at a time, and go on for ever."""
        terms = np.array([[velocities], [places]])
        return cls._of((-math.inf, math.inf), np.array([time_s]), terms, terms[0])

    @classmethod
    def through(cls, times: Array, places: Array, smooth: bool) -> "Course":
        """Return that of waypoints (times, nodes, 3), joined by lines or by a cubic spline."""
        chords = np.diff(places, axis=0) / np.diff(times)[:, None, None]
        terms = np.array([chords, places[:-1]])
        if smooth:
            from scipy.interpolate import CubicSpline

            terms = CubicSpline(times, places).c
        return cls._of((times[0], times[-1]), times[:-1], terms, chords)

    @classmethod
    def _of(cls, span: tuple[float, float], starts: Array, terms: Array, chords: Array) -> "Course":
        speeds, moves = np.linalg.norm(chords, axis=2), chords[..., :2].any(axis=2)
        covered = np.pad(
            np.cumsum(speeds[:-1] * np.diff(starts)[:, None], axis=0), [(1, 0), (0, 0)]
        )
        # A node that waits keeps its last heading, or has its first already.
        legs = np.where(moves, np.arange(len(starts))[:, None], moves.argmax(axis=0))
        headings = np.degrees(np.arctan2(chords[..., 1], chords[..., 0]))
        headings = np.take_along_axis(headings, np.maximum.accumulate(legs), 0)
        return cls(span, starts, terms, speeds, covered, headings)

    def _legs(self, times: Array) -> tuple[Array, Array]:
        legs = (np.searchsorted(self.starts, times, "right") - 1).clip(0)
        return legs, times - self.starts[legs]

    def states(self, nodes: Array, times: Array) -> tuple[Array, Array, Array]:
        """Return the places, the velocities and the headings in degrees."""
        legs, since = self._legs(times)
        places, velocities = self.terms[0, legs, nodes], np.zeros((len(legs), 3))
        for term in self.terms[1:, legs, nodes]:
            places, velocities = (
                places * since[:, None] + term,
                velocities * since[:, None] + places,
            )
        headings = self.headings_deg[legs, nodes]
        if len(self.terms) > 2:
            x, y, _ = velocities.T
            headings = np.where(np.hypot(x, y) > 1e-9, np.degrees(np.arctan2(y, x)), headings)
        return places, velocities, headings

    def _steps(self, step_m: float) -> Array:
        """Return for each node a step of at most that, which divides its track evenly."""
        if math.isinf(end := self.span_s[1]):
            return np.full(self.speeds.shape[1], step_m)
        whole = self.covered[-1] + self.speeds[-1] * (end - self.starts[-1])
        return np.asarray(np.where(whole > 0, whole, step_m) / np.ceil(whole / step_m).clip(1))

    def steps_taken(self, nodes: Array, times: Array, step_m: float) -> Array:
        """Return how far the nodes have come, in such steps."""
        legs, since = self._legs(times)
        covered = self.covered[legs, nodes] + self.speeds[legs, nodes] * since
        return np.asarray(covered / self._steps(step_m)[nodes])

    def times_after(self, steps: int, step_m: float) -> Array:
        """Return when each node has taken so many steps."""
        wanted = steps * self._steps(step_m)
        own = ((self.covered < wanted).sum(axis=0) - 1).clip(0), np.arange(len(wanted))
        speeds = np.where(self.speeds[own] > 0, self.speeds[own], np.inf)
        times: Array = self.starts[own[0]] + (wanted - self.covered[own]) / speeds
        return times.clip(*self.span_s)
