"""Positions from a file: a table as people save it."""

import math
import re
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from itertools import islice, pairwise
from pathlib import Path

import numpy as np

from ...stream.chunks import Channel
from ...stream.errors import InputError, listing, require
from .cells import NumberColumn, TimeColumn, check_marks, is_missing, is_number
from .column_names import LENGTH_UNITS, TIME_UNITS, Meaning, meaning
from .mocap import Positions, position_channel
from .recording import Recording
from .table import Table, find_table, lines
from .table_times import checked_time_unit, counts_frames, to_seconds

_HEADER = "Name the columns in a line above the numbers, for example: time,x,y,z"
_LONGEST_CLOCK = 1e6  # seconds; a float holds nanoseconds only up to about here


@dataclass(frozen=True)
class Export:
    """A vendor's layout, known by its file ending or by the start of a line. Without `read` it is refused."""

    name: str
    suffix: str = ""
    line: str = ""
    read: Callable[[Path], Positions] | None = None


EXPORTS = (
    Export("C3D", suffix=".c3d"),
    Export("Motive", line=r"Format Version[,;\t]"),
    Export("Vicon", line=r"(Trajectories|Devices|Model Outputs|Segments|Objects|Joints)[,;\t]*$"),
    Export("Qualisys", line=r"NO_OF_FRAMES\t"),
)


def read_motion_file(
    path: str | Path, *, time_unit: str | None = None, rate: float | None = None
) -> Recording:
    """One Mocap track at the file's own times. Dates and epoch stamps count from the first row instead."""
    positions = read_positions(path, time_unit=time_unit, rate=rate)
    if abs(positions.start) < _LONGEST_CLOCK:
        return Recording([positions.track(positions.start)], positions.notices)
    notice = f"{Path(path).name} is stamped by a calendar clock; its times here count from the first row."
    return Recording([positions.track(0.0)], [*positions.notices, notice])


def read_positions(path: str | Path, *, time_unit: str | None = None, rate: float | None = None) -> Positions:
    path = Path(path)
    unit = checked_time_unit(time_unit)
    require(
        rate is None or 0 < rate < math.inf, f"--motion-rate cannot be {rate}. Give the frames per second."
    )
    require(path.suffix.lower() != ".xdf", f"{path} is an XDF recording. Give it alone, without --motion.")
    if export := _export(path):
        if export.read:
            return export.read(path)
        raise InputError(
            f"{path} is a {export.name} export, which thetamap does not read yet. Save the head's positions "
            "as a table with the columns time,x,y,z."
        )
    return _read_table(find_table(path, _is_header, _HEADER), unit, rate)


def _export(path: Path) -> Export | None:
    for export in EXPORTS:
        if export.suffix and path.suffix.lower() == export.suffix and path.exists():
            return export
    head = [text for _, text in islice(lines(path), 3)]
    return next((e for e in EXPORTS if e.line and any(re.match(e.line, text) for text in head)), None)


def _is_header(names: Sequence[str]) -> bool:
    return not any(map(is_number, names[1:3])) and bool(_bodies([meaning(name) for name in names]))


def _bodies(meanings: Sequence[Meaning]) -> dict[str, list[int]]:
    """The columns of each body that spans a floor, in the order X, Y, Z."""
    bodies: dict[str, list[int]] = {}
    for index, column in enumerate(meanings):
        if column.kind == "position":
            bodies.setdefault(column.body.lower(), []).append(index)
    return {
        meanings[columns[0]].body: sorted(columns, key=lambda index: meanings[index].axis)
        for columns in bodies.values()
        if {meanings[index].axis for index in columns} > {"X"}
    }


def _read_table(table: Table, time_unit: str, rate: float | None) -> Positions:
    path = table.path
    notices: list[str] = []
    names = table.names or _assumed_names(table, notices)
    units = next((row for row in table.under_names if _is_unit_row(row, table.width)), [""] * len(names))
    meanings = [meaning(name, unit) for name, unit in zip(names, units, strict=False)]
    channels = _channels(table, names, meanings)
    _refuse_stacked_bodies(table, names, meanings)
    if quality := [name for name, column in zip(names, meanings, strict=True) if column.kind == "quality"]:
        notices.append(
            f"{path.name}: tracking quality ({listing(quality, 3)}) is not read, so every position counts as "
            "seen. Empty the cells of those that were not."
        )

    timer = _time_index(table, names, meanings, rate, notices)
    clock = [] if timer is None else [TimeColumn(path, names[timer])]
    readers = [*clock, *(NumberColumn(path, names[index]) for index in channels)]
    numbers = read_columns(table, [*channels] if timer is None else [timer, *channels], readers, notices)
    values = np.column_stack([reader.take() for reader in readers[len(clock) :]])
    require(np.isfinite(values).any(), f"{path} holds no position: every cell is empty. Export it again.")
    kept, values = _without_empty_axes(table, meanings, channels, values, notices)

    if timer is None:
        assert rate
        start, elapsed = 0.0, np.arange(len(values)) / rate
        if len(np.unique(np.diff(numbers))) > 1:
            notices.append(
                f"{path.name}: blank lines do not count as frames. Write NaN in each cell of a lost frame."
            )
    else:
        stamps, numbers, values = timed_rows(clock[0], numbers, values, notices)
        declared = TIME_UNITS.get(meanings[timer].unit, "")
        if rate and (meanings[timer].kind == "frame" or (not declared and counts_frames(stamps))):
            start, elapsed = 0.0, _frame_times(clock[0], stamps, numbers, rate)
        else:
            start, elapsed = to_seconds(clock[0], stamps, numbers, declared, time_unit, notices)
            if rate:
                notices.append(
                    f"{path.name} has times in column '{names[timer]}', so --motion-rate is not used."
                )
    return Positions(path.stem, kept, start, elapsed, values, notices)


def read_columns(
    table: Table, columns: Sequence[int], readers: Sequence[NumberColumn], notices: list[str]
) -> np.ndarray:
    """Fills one reader for each column, and gives the rows' line numbers."""
    parts = [np.empty(0, int)]
    for numbers, cells in table.batches(columns, notices):
        parts.append(np.array(numbers))
        for reader, column in zip(readers, cells, strict=True):
            reader.add(numbers, column)
    check_marks(readers, notices)
    return np.concatenate(parts)


def timed_rows(
    clock: TimeColumn, numbers: np.ndarray, values: np.ndarray, notices: list[str]
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Stamps, line numbers and values of the rows that have a time."""
    stamps = clock.take()
    timed = ~np.isnan(stamps)
    require(
        timed.sum() > 1,
        f"{clock.path} has fewer than two rows with a time in column '{clock.name}'. Export the whole "
        "recording.",
    )
    if timed.all():
        return stamps, numbers, values
    if len(lost := numbers[~timed][np.isfinite(values[~timed]).any(axis=1)]):
        notices.append(
            f"{clock.path.name}, line {lost[0]}: a position without a time was left out ({len(lost)} in all)."
        )
    return stamps[timed], numbers[timed], values[timed]


def _is_unit_row(row: Sequence[str], width: int) -> bool:
    return len(row) >= width and any(meaning("x", cell).unit or meaning("time", cell).unit for cell in row)


def _assumed_names(table: Table, notices: list[str]) -> tuple[str, ...]:
    """Without a header, only a first column that alone keeps rising can be told to be the time."""
    rows = [row[: table.width] for row in table.sample()]
    while rows and not any(row[-1].strip() for row in rows) and len(rows[0]) > 1:
        rows = [row[:-1] for row in rows]  # a separator ends each line
    width = len(rows[0]) if rows else 0
    courses = [_course(table, index) for index in range(width)] if width <= 4 else []
    names = {
        ("wanders", "wanders"): ("x", "y"),
        ("wanders", "wanders", "wanders"): ("x", "y", "z"),
        ("rises", "wanders", "wanders"): ("time", "x", "y"),
        ("rises", "wanders", "wanders", "wanders"): ("time", "x", "y", "z"),
    }.get(tuple(courses))
    if names is None:
        raise InputError(
            f"{table.path}, line {table.first_line}: the table has no header, and what its {width} columns "
            f"hold cannot be told from the numbers. {_HEADER}"
        )
    notices.append(
        f"{table.path.name} has no header; its columns were read as {', '.join(names)}. If that is wrong, "
        "name them in a first line."
    )
    return names


def _course(table: Table, index: int) -> str:
    """Of the whole column, as someone may walk straight ahead for the first seconds."""
    reader = NumberColumn(table.path, f"number {index + 1}")
    read_columns(table, [index], [reader], [])
    values = reader.take()
    steps = np.diff(values[~np.isnan(values)])
    if np.sum(steps < 0) >= np.sum(steps > 0) / 100:
        return "wanders"
    return "rises" if np.mean(steps > 0) > 0.5 else "unclear"


def _channels(table: Table, names: Sequence[str], meanings: Sequence[Meaning]) -> dict[int, Channel]:
    where = f"{table.path}, line {table.header_line}"
    bodies = _bodies(meanings)
    require(
        bodies, f"{where}: the units of {listing(names)} are not lengths. Export positions in m, cm or mm."
    )
    channels = {}
    for body, columns in bodies.items():
        shown = listing(f"'{names[index]}'" for index in columns)
        require(
            len({meanings[index].axis for index in columns}) == len(columns),
            f"{where}: the columns {shown} name an axis twice. Give each body's columns names of their own, "
            "such as Head_X and Hand_X.",
        )
        units = {LENGTH_UNITS.get(unit, unit) for index in columns if (unit := meanings[index].unit)}
        require(
            len(units) < 2 and units <= {*LENGTH_UNITS.values()},
            f"{where}: the columns {shown} are in {' and '.join(sorted(units))}. Convert them all to one of "
            "m, cm and mm, and say which in the header.",
        )
        for index in columns:
            unit = LENGTH_UNITS.get(meanings[index].unit, "")
            channels[index] = position_channel(body if len(bodies) > 1 else "", meanings[index].axis, unit)
    return channels


def _without_empty_axes(
    table: Table,
    meanings: Sequence[Meaning],
    channels: dict[int, Channel],
    values: np.ndarray,
    notices: list[str],
) -> tuple[tuple[Channel, ...], np.ndarray]:
    """A height that was never filled in would make every row look like lost tracking."""
    filled = dict(zip(channels, np.isfinite(values).any(axis=0), strict=True))
    unused = []
    for columns in _bodies(meanings).values():
        empty = [index for index in columns if not filled[index]]
        if len(columns) == 3 and len(empty) == 1 and meanings[empty[0]].axis != "X":
            unused += empty
            notices.append(
                f"{table.path.name}: {channels[empty[0]].label} is empty in every row, and was left out."
            )
    kept = tuple(channel for index, channel in channels.items() if index not in unused)
    return kept, values[:, [index not in unused for index in channels]] if unused else values


def _refuse_stacked_bodies(table: Table, names: Sequence[str], meanings: Sequence[Meaning]) -> None:
    """Rows that take turns between bodies would read as one body leaping to and fro."""
    rows = table.sample()
    for index, column in enumerate(meanings):
        cells = [row[index].strip() for row in rows]
        named = column.kind == "body" or not any(is_number(cell) or is_missing(cell) for cell in cells)
        changes = sum(one != other for one, other in pairwise(cells))
        require(
            not (named and 1 < len(set(cells)) <= len(cells) / 2 and changes >= 0.9 * (len(cells) - 1)),
            f"{table.path}, line {table.first_line}: the rows take turns between "
            f"{listing(dict.fromkeys(cells), 5)} (column '{names[index]}'). Keep only the head's rows, or "
            "give each body its own columns, such as Head_X.",
        )


def _time_index(
    table: Table, names: Sequence[str], meanings: Sequence[Meaning], rate: float | None, notices: list[str]
) -> int | None:
    """The column of times, else of frame numbers, else None."""
    times = [index for index, column in enumerate(meanings) if column.kind == "time"]
    if not times:
        require(
            rate,
            f"{table.path} has no time column, only {listing(names)}. Give the number of rows per second "
            "with --motion-rate HZ or, if one column does hold the times, name it 'time'.",
        )
        return next((index for index, column in enumerate(meanings) if column.kind == "frame"), None)
    if len(times) == 1:
        return times[0]
    plain = [index for index in times if meanings[index].plain]
    if len(plain) > 1:
        plain = [index for index in plain if re.match(r"time(?!\W*_?stamp)(\b|_)", names[index].lower())]
    shown = listing(f"'{names[index]}'" for index in times)
    require(
        len(plain) == 1,
        f"{table.path}, line {table.header_line}: each of {shown} could be the time. Name the right one "
        "'time', and no other.",
    )
    notices.append(f"{table.path.name}: of {shown}, the times were taken from '{names[plain[0]]}'.")
    return plain[0]


def _frame_times(column: TimeColumn, frames: np.ndarray, numbers: np.ndarray, rate: float) -> np.ndarray:
    """Frame numbers keep the gaps that counting rows would close."""
    if len(stuck := np.flatnonzero(np.diff(frames) <= 0)):
        raise InputError(
            f"{column.path}, line {numbers[stuck[0] + 1]}: the frame number in column '{column.name}' does "
            "not rise. Keep one take of one body in the file."
        )
    return frames / rate
