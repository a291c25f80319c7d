"""One short walk, as each vendor's software exports it."""

import warnings

import c3d
import numpy as np

RATE = 100
T = np.arange(40) / RATE
HEAD = np.round(np.column_stack([-700.25 + 1100 * T, 250.5 + 300 * np.sin(3 * T), 1680.5 + 20 * T]), 2)
HAND = np.round(HEAD - [100, 200, 700], 2)
LOST = [5, 6]
SEEN_HEAD = np.where(np.isin(np.arange(len(T)), LOST)[:, None], np.nan, HEAD)


def cells(xyz, gap=""):
    return [gap if np.isnan(value) else f"{value:.2f}" for value in xyz]


def table(rows, separator=","):
    return "".join(separator.join(map(str, row)) + "\r\n" for row in rows)


def motive(body="Head", space="Global", kind="Rigid Body", head=SEEN_HEAD):
    marker = f'"{body}:Marker1"'
    rows = [
        f"Format Version,1.23,Take Name,Walk,Take Notes,one, two,Export Frame Rate,{RATE}.000000,"
        f"Total Exported Frames,{len(head)},Length Units,Millimeters,Coordinate Space,{space}".split(","),
        [],
        ["", "Type", *[kind] * 8, *["Rigid Body Marker"] * 3, *["Marker"] * 9],
        ["", "Name", *[body] * 8, *[marker] * 6, *["Unlabeled 1001"] * 3, *["Hand"] * 3],
        ["", "ID", *["A1"] * 20],
        ["", "", *["Rotation"] * 4, *["Position"] * 3, "Mean Marker Error", *["Position"] * 12],
        ["Frame", "Time (Seconds)", *"XYZWXYZ", "", *"XYZ" * 4],
    ]
    for i, xyz in enumerate(head):
        others = [*cells(xyz + 30) * 2, "", "", "", *cells(HAND[i])]
        rows.append([i, f"{T[i]:.6f}", 0, 0, 0, 1, *cells(xyz), "0.5", *others])
    return table(rows)


def vicon(first=1):
    rows = [["Devices"], [1000], ["", "", "Plate - Force", "", ""], ["Frame", "Sub Frame", "Fx", "Fy", "Fz"]]
    rows += [["", "", "N", "N", "N"], [first, 0, 1, 2, 3], [first, 1, 1, 2, 3], []]
    rows += [["Objects"], [RATE], ["", "", "Global Angle Head:Head", *[""] * 5]]
    rows += [["Frame", "Sub Frame", "RX", "RY", "RZ", "TX", "TY", "TZ"], ["", "", *["rad"] * 3, *["mm"] * 3]]
    rows += [[first + i, 0, 0, 0, 0, *cells(xyz)] for i, xyz in enumerate(HEAD) if i not in LOST]
    rows += [[], ["Trajectories"], [RATE], ["", "", "Head:Head1", "", "", "Hand", *[""] * 5]]
    rows += [["Frame", "Sub Frame", *"XYZXYZ", "X'", "Y'", "Z'"], ["", "", *["mm"] * 6, *["mm/s"] * 3]]
    rows += [[first + i, 0, *cells(HEAD[i] + 30), *cells(HAND[i]), 1, 2, 3] for i in range(len(T))]
    return table(rows)


def qualisys(rigid=False, frames=False, header=False, types=False, gap="0.000", first=1):
    rows = [["NO_OF_FRAMES", len(T)], ["NO_OF_CAMERAS", 8], ["FREQUENCY", RATE], ["DESCRIPTION", "--"]]
    rows += [["DATA_INCLUDED", "6D" if rigid else "3D"], ["EVENT", "Sync", first + 10, (first + 9) / RATE]]
    rows += [["BODY_NAMES" if rigid else "MARKER_NAMES", "Head", "Hand"]]
    more = [*["0.25"] * 13, ""] if rigid else ["Measured"] * types
    if header:
        names = [[f"{name} X", f"{name} Y", f"{name} Z", *["More"] * len(more)] for name in ("Head", "Hand")]
        rows.append(["Frame", "Time"] * frames + names[0] + names[1])
    for i, xyz in enumerate(SEEN_HEAD):
        lead = [first + i, f"{(first + i - 1) / RATE:.5f}"] * frames
        rows.append([*lead, *cells(xyz, gap), *more, *cells(HAND[i]), *more])
    return table(rows, "\t")


def write_c3d(path, head=SEEN_HEAD, rate=RATE, events=(), first=1, up="+Z"):
    points = np.zeros((len(head), 3, 5), np.float32)
    points[:, 0, :3], points[:, 1, :3], points[:, 2, :3] = np.nan_to_num(head, nan=9), HAND[0], 45
    points[np.isnan(head[:, 0]), 0, 3] = -1
    writer = c3d.Writer(point_rate=rate, point_units="mm  ")
    frames = np.empty((len(head), 2), object)
    for i, frame in enumerate(points):
        frames[i, 0], frames[i, 1] = frame, np.zeros((0, 0))
    writer.add_frames(frames)
    writer.set_point_labels(["Head", "Hand", "HeadAngles"])
    writer.set_screen_axis("+X", up)
    writer.set_start_frame(first)
    writer.point_group.add_str("ANGLES", "", "HeadAngles", 10, 1)
    if events:
        group = writer.get_create("EVENT")
        times = np.array([divmod(time, 60) for time, _ in events], "<f4")
        group.add("TIMES", "", 4, None, times.tobytes(), 2, len(events))
        group.add_str("LABELS", "", "".join(label.ljust(8) for _, label in events), 8, len(events))
    with path.open("wb") as file, warnings.catch_warnings(action="ignore"):
        writer.write(file)
    return path
