"""The path of a participant who visits objects round a room, as in Snider and colleagues (2013)."""

import numpy as np

ROOM_M = (4.0, 5.0)
OBJECTS = 39
PAUSE_S = (0.5, 2.0)
HEAD_HEIGHT_M = 1.7


class Walk:
    """Slightly curved legs with bell-shaped speed, and a pause at each object. It goes on for as long as asked."""

    def __init__(self, seed: int, room_m: tuple[float, float] = ROOM_M, pace: float = 1.0) -> None:
        self._pace = pace
        self._random = np.random.default_rng([seed, 1])
        self._corner = np.array(room_m) / 2
        self.objects = self._place_objects()
        self._unvisited: list[int] = []
        self._at = np.zeros(2)
        self._until = 0.0
        self._legs = np.empty((0, 8))  # start time, duration, and the start, bend and end of a Bézier curve
        self.arrivals: list[tuple[float, int]] = []

    def at(self, t: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Position and velocity, each `[sample, 2]`, at times from 0."""
        while len(t) and self._until <= t[-1]:
            self._add_leg()
        leg = self._legs[np.maximum(np.searchsorted(self._legs[:, 0], t, "right") - 1, 0)]
        phase = np.clip((t - leg[:, 0]) / leg[:, 1], 0, 1)[:, None]
        along = phase - np.sin(2 * np.pi * phase) / (2 * np.pi)
        pace = (1 - np.cos(2 * np.pi * phase)) / leg[:, 1:2]
        start, bend, end = leg[:, 2:4], leg[:, 4:6], leg[:, 6:8]
        position = (1 - along) ** 2 * start + 2 * along * (1 - along) * bend + along**2 * end
        return position, 2 * ((1 - along) * (bend - start) + along * (end - bend)) * pace

    def _place_objects(self) -> np.ndarray:
        angle = 2 * np.pi * (np.arange(OBJECTS) + self._random.uniform(-0.4, 0.4, OBJECTS)) / OBJECTS
        direction = np.column_stack((np.cos(angle), np.sin(angle)))
        on_wall = direction / np.abs(direction).max(axis=1, keepdims=True) * self._corner
        return on_wall * self._random.uniform(0.8, 0.97, (OBJECTS, 1))

    def _add_leg(self) -> None:
        self._unvisited = self._unvisited or self._random.permutation(OBJECTS).tolist()
        target = self._unvisited.pop()
        end = self.objects[target] + self._random.uniform(-0.05, 0.05, 2)
        distance = float(np.hypot(*(end - self._at)))
        bend = (self._at + end) / 2 + self._random.normal(0, 0.1 * distance, 2)
        bend = np.clip(bend, -self._corner, self._corner)
        start = self._until + self._random.uniform(*PAUSE_S)
        top_speed = self._pace * self._random.uniform(0.85, 1.2)  # twice the mean
        duration = max(2 * distance / top_speed, 2.0)
        self._legs = np.vstack((self._legs, [start, duration, *self._at, *bend, *end]))
        self._at, self._until = end, start + duration
        self.arrivals.append((self._until, target))
