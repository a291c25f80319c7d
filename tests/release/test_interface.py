"""A program written against a release keeps working. Names may be added, but none may go or change its place."""

import importlib
import inspect
import json
from pathlib import Path

import numpy as np
import pytest
import typer

from thetamap.launch.cli import app
from thetamap.launch.settings import load_launch, parse_launch

RELEASED = json.loads((Path(__file__).with_name("format-1") / "interface.json").read_text())


def holds(now, released):
    if isinstance(released, dict):
        return all(key in now and holds(now[key], value) for key, value in released.items())
    return now == released


@pytest.mark.parametrize("name", RELEASED["commands"])
def test_commands_keep_their_flags_and_need_no_new_one(name):
    flags = {}
    for place, parameter in enumerate(typer.main.get_command(app).commands[name].params, 1):
        kind = "required" if parameter.required else "optional"
        for flag in parameter.opts:
            flags[flag if flag.startswith("-") else f"argument {place}"] = (
                "switch" if getattr(parameter, "is_flag", False) else kind
            )
    released = RELEASED["commands"][name]
    for flag, kind in released.items():
        assert flags[flag] == kind or (kind, flags[flag]) == ("required", "optional"), flag
    assert "required" not in [kind for flag, kind in flags.items() if flag not in released]


def test_every_setting_is_still_taken_at_its_released_value():
    assert holds(json.loads(json.dumps(parse_launch(RELEASED["settings"]).resolved())), RELEASED["settings"])


@pytest.mark.parametrize("name", RELEASED["presets"])
def test_presets_are_found_by_name(name):
    assert load_launch(Path(name)).resolved()["format"] >= 1


def test_every_live_value_can_still_be_sent():
    names = RELEASED["live_values"]
    measures = {
        "coupling": {"pairs": [["Fz", "Pz"]]},
        "waves": {"montage": "biosemi64"},
        "slow_theta": {"marker": "object"},
        "band_power": {"enabled": True},
    }
    assert set(parse_launch(measures | {"feedback": {"extra": names}}).feedback.fields) >= set(names)


def test_reasons_keep_their_numbers():
    from thetamap.stream.frames import Reason

    assert holds({reason.name: reason.value for reason in Reason}, RELEASED["reasons"])


@pytest.mark.parametrize("name", RELEASED["python"])
def test_python_names_keep_their_arguments_and_members(name):
    module, _, member = name.rpartition(".")
    found, released = getattr(importlib.import_module(module), member), RELEASED["python"][name]
    assert all(hasattr(found, member) for member in released["members"])
    if arguments := released["arguments"]:
        parameters = list(inspect.signature(found).parameters.values())
        assert [parameter.name for parameter in parameters[: len(arguments)]] == arguments
        assert all(parameter.default is not parameter.empty for parameter in parameters[len(arguments) :])


def test_displacement_map_gives_the_released_numbers():
    from thetamap.stream.stacc import displacement_map

    t = np.arange(6000) / 60
    xy = 0.5 * np.column_stack((np.sin(0.9 * t), np.sin(1.3 * t + 1)))
    result = displacement_map(t, xy, np.cos(12 * xy[:, 0]) + np.sin(40 * t))
    assert result.map.shape == (len(result.dx), len(result.dy)) == result.se.shape
    assert result.strength == pytest.approx(0.31370792, rel=1e-6)
