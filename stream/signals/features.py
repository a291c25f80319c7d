"""Aligns EEG, motion and markers by timestamp. The features node and `analyze` both run this."""

import bisect
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from ..core.chunks import TIME_SLACK, ClockOffset, Event, Opened, Samples, StreamInfo
from ..core.errors import listing, require
from ..core.frames import Frames, Marker, Reason, Ticks
from ..core.jit import kernel
from ..core.probe import Probe, samples_of
from ..core.protocol import COMMAND_PREFIX, ProtocolSettings, Schedule
from ..core.state import Portable
from .eeg.artefacts import CELL_S, FIRST_BASELINE_CELLS, ArtefactSettings, Fault
from .eeg.chain import Eeg, ThetaSettings
from .eeg.montage import EegSettings
from .eeg.own_theta import OwnTheta
from .input_summary import eeg_summary, input_warnings, motion_summary
from .motion.chain import Motion
from .motion.seated import Seated
from .motion.trackers import NO_MOTION, MotionSettings
from .relayout import Relayout
from .steps.cleaning import Cleaner, StepSettings

MAIN = samples_of("main")
NO_OWN_THETA = "The baseline block shows no theta peak, so the usual frequencies are kept."
CLEANING_OFF = (
    "Step cleaning is off, as these settings say or because the run was recorded without it. To turn it on, use "
    "--clean-steps, or set clean = true under [steps]."
)
EEG_STALE_S = 1.0
LONGEST_WAIT_S = 900.0  # EEG is kept this long for motion frames that have not come
_REASON_FOR_FAULT = np.array(
    [Reason.NONE if not f else Reason.ARTEFACT if f < Fault.CLIPPED else Reason.BAD_ELECTRODE for f in Fault],
    np.int8,
)


@kernel
def _reasons(
    t: np.ndarray, speed: np.ndarray, power: np.ndarray, faults: np.ndarray, eeg_until: float, settled: bool
) -> np.ndarray:
    """Why each frame is not valid. Where the EEG is stale, `power` is made NaN."""
    reasons = np.empty(len(t), np.int8)
    for i in range(len(t)):
        reasons[i] = _REASON_FOR_FAULT[faults[i]]
        if t[i] > eeg_until + EEG_STALE_S:
            reasons[i], power[i] = Reason.EEG_STALE.value, np.nan
        elif np.isnan(speed[i]):
            reasons[i] = Reason.TRACKING_LOST.value if settled else Reason.WARMING_UP.value
        elif np.isnan(power[i]) and not reasons[i]:
            reasons[i] = Reason.WARMING_UP.value
    return reasons


@dataclass(frozen=True)
class SignalSettings(Portable):
    eeg: EegSettings = field(default_factory=EegSettings)
    motion: MotionSettings = field(default_factory=MotionSettings)
    artefacts: ArtefactSettings = field(default_factory=ArtefactSettings)
    theta: ThetaSettings = field(default_factory=ThetaSettings)
    protocol: ProtocolSettings = field(default_factory=ProtocolSettings)
    steps: StepSettings = field(default_factory=StepSettings)

    def __post_init__(self) -> None:
        has_baseline = any(block.kind == "baseline" for block in self.protocol.blocks)
        require(has_baseline or not self.theta.own, "own = true under [theta] needs a baseline block")

    @property
    def tuning_block(self) -> int:
        """The number of the block that gives the person's own theta; 0 if none does."""
        return [block.kind for block in self.protocol.blocks].index("baseline") + 1 if self.theta.own else 0


class Features(Portable):
    """`push` returns ticks at once; `take_frames` returns frames once every value in them is final.

    With `late_ticks`, `take_ticks` gives the ticks that a live run would have had for the frames taken. Unlike those
    of `push`, they do not depend on how a recording is read.
    """

    def __init__(self, settings: SignalSettings, probes: list[Probe], late_ticks: bool = False) -> None:
        self._late_ticks: list[Ticks] | None = [] if late_ticks else None
        self.settings = settings
        self.eeg: Eeg | None = None
        self.motion: Motion | None = None
        self.cleaner: Cleaner | None = None
        self.schedule = Schedule(settings.protocol)
        self.commands: list[tuple[float, str]] = []  # the markers that are addressed to thetamap
        self._markers = 0
        self.own_theta_hz: float | None = None
        self._own_theta = OwnTheta(settings.theta.own_range_hz) if settings.theta.own else None
        self._probes = [*probes, MAIN] if settings.theta.own and MAIN not in probes else probes
        self._undelivered: list[Marker] = []
        self._taken_until = -np.inf
        self._roles: dict[str, str] = {}
        self._first_headers: dict[str, StreamInfo] = {}
        self._layouts: dict[str, Relayout] = {}  # of the sources that came back with another header
        self._restart_notices: list[str] = []
        self._restart_warnings: list[str] = []
        self._marker_offsets: dict[str, float] = {}
        self._frames = 0
        self._ticks = 0
        self._paused = False
        self._finished = False

    def push(self, event: Event, ticks: bool = True) -> Ticks | None:
        """Offline work has no use for `ticks`, and is quicker without."""
        settings, stream = self.settings, str(event.stream)
        if stream in self._layouts and isinstance(event, Samples):
            event = Samples(event.stream, event.t, self._layouts[stream].apply(event.values))
        if isinstance(event, Opened):
            self._roles[stream] = event.role
            if event.role in self._first_headers:
                self._reopen(stream, event)
            elif event.role == "eeg":
                self.eeg = Eeg(event.info, settings.eeg, settings.artefacts, settings.theta, self._probes)
                self.cleaner = Cleaner(settings.steps, settings.artefacts, self.eeg)
                self.motion = Seated() if settings.motion.stream == NO_MOTION else self.motion
            elif event.role == "motion":
                self.motion = Motion(event.info, settings.motion)
            if event.role != "markers":
                self._first_headers.setdefault(event.role, event.info)
        elif self._roles.get(stream) == "markers":
            self._note_markers(event)
        elif self._roles.get(stream) == "eeg" and self.eeg:
            if isinstance(event, Samples):
                self.eeg.push(event.t, event.values)
            else:
                self.eeg.add_offset(event.offset)
            if isinstance(self.motion, Seated) and len(t := self.motion.follow(self.eeg)) and ticks:
                return self._tick(t)
        elif self._roles.get(stream) == "motion" and self.motion:
            t = (
                self.motion.push(event.t, event.values)
                if isinstance(event, Samples)
                else self.motion.add_offset(event.offset)
            )
            return self._tick(t) if ticks and len(t) else None
        return None

    def take_frames(self) -> Frames | None:
        if self.eeg is None or self.motion is None:
            return None
        if self.motion.samples:
            self.schedule.begin(self.motion.first)
        until = np.inf if self._finished else self.known_until()
        parts = [
            *self._through_baseline(self.eeg, self.motion, until),
            self._take(self.eeg, self.motion, until),
        ]
        self.eeg.forget(
            max(min(self.motion.oldest_waiting, self._taken_until), self.eeg.newest - LONGEST_WAIT_S)
        )
        return Frames.join(found) if (found := [part for part in parts if part]) else None

    def take_ticks(self) -> Ticks:
        assert self._late_ticks
        parts, self._late_ticks = self._late_ticks, []
        names = ("t", "speed", "theta_power", "reason", "block")
        return Ticks(
            parts[0].index, *(np.concatenate([getattr(part, name) for part in parts]) for name in names)
        )

    @property
    def delay_s(self) -> float:
        """How long frames wait before they are final."""
        return max(source.delay_s for source in (self.eeg, self.motion) if source)

    def finish(self) -> None:
        """The input has ended: `take_frames` now gives all that is left."""
        for source in (self.eeg, self.motion):
            if source:
                source.finish()
            if isinstance(source, Eeg) and isinstance(self.motion, Seated):
                self.motion.follow(source)
        self._finished = True

    def notices(self) -> list[str]:
        eeg, motion = self.eeg, self.motion
        notices = [*(eeg.notices if eeg else ()), *dict.fromkeys(self._restart_notices)]
        notices += [] if self.settings.steps.clean else [CLEANING_OFF]
        if motion:
            notices += motion.notices()
            declared = motion.declared_rate
            if self._finished and declared and motion.samples > 100 and abs(motion.rate / declared - 1) > 0.1:
                notices.append(f"'{motion.name}' declares {declared:g} Hz but runs at {motion.rate:.1f} Hz.")
        return notices

    def warnings(self) -> list[str]:
        eeg, motion = self.eeg, self.motion
        found = [*(motion.warnings() if motion else ()), *dict.fromkeys(self._restart_warnings)]
        if not (self._finished and eeg and motion and eeg.samples and motion.samples):
            return found
        return found + input_warnings(eeg, motion)

    @property
    def origin(self) -> float:
        """The time that reported times count from: that of the first motion frame."""
        sources = (source for source in (self.motion, self.eeg) if source and source.samples)
        return next((source.first for source in sources), 0.0)

    def summary(self) -> dict[str, Any]:
        eeg, motion = self.eeg, self.motion
        if eeg is None or motion is None or self.cleaner is None:
            return {"input": None}
        protocol = self.settings.protocol
        origin = self.origin
        return {
            "input": {
                "eeg": eeg_summary(eeg, self.cleaner, origin),
                "motion": motion_summary(motion, origin),
                "markers": self._markers,
            },
            "events": [
                {"time_s": round(time - origin, 3), "text": text.removeprefix(COMMAND_PREFIX)}
                for time, text in sorted(self.commands, key=lambda command: command[0])
            ],
            "blocks": [
                {"number": n, "name": protocol.label(n), "kind": protocol.blocks[n - 1].kind}
                | {"start_s": round(start - origin, 3), "seconds": round(end - start, 3)}
                for n, (start, end) in enumerate(self.schedule.spans(motion.newest), 1)
            ],
            "warnings": self.warnings() + self.cleaner.warnings(origin),
            "steps": {"cleaned": self.settings.steps.clean},
            "own_theta_hz": self.own_theta_hz,
            "delays_s": {
                "theta_power": self.settings.theta.delay_s,
                "speed": self.settings.motion.window_s / 2,
                "measures": self.delay_s,
            },
        }

    def _reopen(self, stream: str, event: Opened) -> None:
        layout = self._layouts[stream] = Relayout(self._first_headers[event.role], event.info)
        self._restart_notices += [layout.notice(event.info.name)] * bool(layout.changes)
        used = self.motion.tracker.labels if self.motion and event.role == "motion" else []
        used = self.eeg.montage.electrodes if self.eeg and event.role == "eeg" else used
        if lost := [label for label in layout.missing if label in used]:
            self._restart_warnings.append(
                f"'{event.info.name}' came back without {listing(lost, 5)}, which the measures need. It is still "
                "recorded. Restart it with the channels that it had."
            )

    def _take(self, eeg: Eeg, motion: Motion, until: float) -> Frames | None:
        assert self.cleaner
        moved = motion.take(until)
        if not len(moved.t):
            return None
        after, self._taken_until = max(self._taken_until, motion.first), float(moved.t[-1])
        due = sum(marker.due <= self._taken_until + TIME_SLACK for marker in self._undelivered)
        markers, self._undelivered = self._undelivered[:due], self._undelivered[due:]
        speed = np.hypot(*moved.velocity.T)
        walking = speed > self.settings.motion.walking_speed
        cleaned = self.cleaner.clean(
            eeg, motion, moved, walking, self._ticks > 0 or self._late_ticks is not None
        )
        if self._late_ticks is not None:
            self._late_ticks.append(
                self._late_tick(eeg, motion, moved.t[~moved.added], cleaned.envelope[~moved.added])
            )
        self._frames += len(moved.t)
        return Frames(
            index=self._frames - len(moved.t),
            t=moved.t,
            dt=moved.dt,
            xy=moved.xy,
            speed=speed,
            heading=np.arctan2(moved.velocity[:, 1], moved.velocity[:, 0]),
            walking=walking,
            fault=eeg.faults(moved.t),
            block=self.schedule.blocks_at(moved.t),
            values=cleaned.values,
            stretch=eeg.stretch(after, self._taken_until),
            markers=markers,
            weight=cleaned.weight,
            bob=cleaned.bob,
        )

    def _through_baseline(self, eeg: Eeg, motion: Motion, until: float) -> list[Frames | None]:
        """The frames up to the end of the first baseline block, after which theta has the person's own frequency."""
        if self._own_theta is None:
            return []
        number = self.settings.tuning_block
        end = self.schedule.end_of(number) - 2 * TIME_SLACK
        frames = self._take(eeg, motion, min(until, end))
        if frames:
            self._own_theta.push(
                frames.stretch[MAIN][frames.at_samples(frames.block) == number], frames.stretch.rate
            )
        if until >= end < np.inf:
            self.own_theta_hz, self._own_theta = self._own_theta.frequency(), None
            if self.own_theta_hz:
                eeg.tune(self.own_theta_hz)
                assert self.cleaner
                self.cleaner.start_afresh()
            found = f"Own theta is at {self.own_theta_hz} Hz." if self.own_theta_hz else NO_OWN_THETA
            eeg.notices.append(found)
        return [frames]

    def known_until(self) -> float:
        return min(self.eeg.known_until, self.motion.known_until) if self.eeg and self.motion else -np.inf

    def _note_markers(self, event: Samples | ClockOffset) -> None:
        if isinstance(event, ClockOffset):
            self._marker_offsets[str(event.stream)] = event.offset
            return
        offset = self._marker_offsets.get(str(event.stream), 0.0)
        for stamp, value in zip(event.t.tolist(), event.values[:, 0].tolist(), strict=True):
            text = value.strip() if isinstance(value, str) else f"{value:g}"
            self._markers += 1
            if text.startswith(COMMAND_PREFIX):
                self.commands.append((stamp + offset, text))
            # Frames that may have been handed on cannot change block, so a late marker acts from there.
            due = max(stamp + offset, self.known_until() + 1e-3)
            self.schedule.cue(due, text)
            bisect.insort(self._undelivered, Marker(due, stamp + offset, text), key=lambda marker: marker.due)
            if text in (COMMAND_PREFIX + "pause", COMMAND_PREFIX + "resume"):
                self._paused = text.endswith("pause")

    def _tick(self, t: np.ndarray) -> Ticks:
        assert self.motion
        self.schedule.begin(self.motion.first)
        speed, faults = self.motion.speeds_until(t), self.eeg.recent_faults(t) if self.eeg else None
        if faults is None or self.eeg is None or self.cleaner is None:
            power, reason = np.full(len(t), np.nan), np.full(len(t), Reason.WARMING_UP, np.int8)
        else:
            ends = np.minimum(t, self.eeg.newest)
            envelope = self.cleaner.without_steps(self.eeg, self.motion, ends, self.eeg.envelope(ends))
            power = envelope.real**2 + envelope.imag**2
            reason = _reasons(t, speed, power, faults, self.eeg.newest, self.motion.floor.settled)
        if self._paused:
            reason[:] = Reason.PAUSED
        return self._numbered(t, speed, power, reason)

    def _late_tick(self, eeg: Eeg, motion: Motion, t: np.ndarray, envelope: np.ndarray) -> Ticks:
        speed, power, faults = (
            motion.speeds_until(t),
            envelope.real**2 + envelope.imag**2,
            eeg.recent_faults(t),
        )
        reason = _reasons(
            t, speed, power, np.zeros(len(t), np.int8) if faults is None else faults, np.inf, True
        )
        reason[eeg.faults(t) == Fault.MISSING] = Reason.EEG_STALE
        reason[t < eeg.first + FIRST_BASELINE_CELLS * CELL_S] = Reason.WARMING_UP
        for time, text in sorted(self.commands):
            if text == COMMAND_PREFIX + "pause":
                ends = (at for at, word in self.commands if word == COMMAND_PREFIX + "resume" and at >= time)
                reason[(t >= time) & (t < min(ends, default=np.inf))] = Reason.PAUSED
        return self._numbered(t, speed, power, reason)

    def _numbered(self, t: np.ndarray, speed: np.ndarray, power: np.ndarray, reason: np.ndarray) -> Ticks:
        self._ticks += len(t)
        return Ticks(self._ticks - len(t), t, speed, power, reason, self.schedule.blocks_at(t))
