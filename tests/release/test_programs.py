"""The first promise: a program written against a release keeps working."""

import json
import math
import shutil
from functools import reduce

import pytest
from release import interface
from release.losses import lost, unexcused

from asrfx import InputError
from asrfx.recipe.cluster_file import find_scheduler
from asrfx.recipe.loading import load_recipe
from asrfx.recipe.sources import SHIPPED, read_with_includes
from asrfx.stages.flow import check_stage_name


@pytest.fixture(scope="module")
def released(release, tmp_path_factory):
    folder = tmp_path_factory.mktemp("released")
    answers = release.ask("interface.py", folder) | release.ask("recipes.py", folder)
    return answers | {"folder": folder}


def newly_needed(old, new):
    return [
        f"{name} now needs {needed}"
        for name in old.keys() & new.keys()
        for needed in new[name].get("needs", ())
        if needed not in old[name].get("needs", ())
    ]


def without(keys, data):
    if not isinstance(data, dict):
        return data
    return {key: without(keys, value) for key, value in data.items() if key not in keys}


def test_commands_keep_their_arguments_flags_defaults_and_choices(released):
    old, new = released["commands"], interface.commands()
    assert list(lost(without({"needs", "choices", "limits"}, old), new)) == []
    assert newly_needed(old, new) == []
    for name, command in old.items():
        for flag, was in command["takes"].items():
            now = new[name]["takes"][flag]
            if now["choices"]:
                assert was["choices"] and set(was["choices"]) <= set(now["choices"]), (name, flag)
            (low, high), (new_low, new_high) = span(was), span(now)
            assert new_low <= low and high <= new_high, (name, flag)


def span(parameter):
    low, high = parameter["limits"]
    return -math.inf if low is None else low, math.inf if high is None else high


def test_stages_keep_their_names(released):
    for name in released["stages"]:
        check_stage_name(name)


def test_python_keeps_its_names_signatures_and_returned_fields(released):
    old, new = released["python"], interface.python()
    assert "asrfx.Model.align().phones.score" in old
    assert list(lost(without({"needs"}, old), new)) + newly_needed(old, new) == []


def test_recipe_keys_take_the_same_values_and_keep_their_defaults(released):
    path, faults = released["folder"] / "trial.yaml", []  # paths are relative to the recipe
    for trial in released["trials"]:
        path.write_text(trial["text"])
        try:
            settings = load_recipe(path).settings.model_dump(mode="json", by_alias=True)
        except InputError as error:
            faults.append(f"{trial['text']} is refused: {error}")
            continue
        outer = trial["keys"][:-1]
        block = reduce(lambda data, key: data[key], outer, settings)
        faults += lost(trial["block"], block, "/".join(map(str, outer)))
    assert unexcused(faults) == []


def test_cluster_files_keep_their_keys_and_defaults(released, tmp_path):
    def read(**keys):
        (tmp_path / "ours.yaml").write_text(json.dumps({"kind": "pbs", "interface": "ib0"} | keys))
        return vars(find_scheduler(str(tmp_path / "ours.yaml")))

    defaults = released["cluster_defaults"]
    assert list(lost(defaults | {"interface": "ib0"}, read())) == []
    for key, value in released["cluster_trials"]:
        is_refused = (key, value) == ("interface", None) or (
            isinstance(defaults[key], list) and isinstance(value, str)
        )
        assert is_refused or read(**{key: value})[key] == value


def test_shipped_recipes_keep_their_systems_and_a_users_copies_still_load(
    release, released, tmp_path
):
    for name, systems in released["shipped"].items():
        assert set(systems) <= set(load_recipe(name).settings.systems), name
        (tmp_path / name).mkdir()  # alone, so that it includes today's files
        copy = shutil.copy(release.root / f"recipes/{name}.yaml", tmp_path / name)
        assert set(systems) <= set(load_recipe(copy).settings.systems), name


def test_files_that_recipes_may_include_say_what_they_said(release):
    for path in sorted((release.root / "conf").rglob("*.yaml")):
        name = path.relative_to(release.root)
        old, new = (read_with_includes(root / name).data for root in (release.root, SHIPPED))
        # A paper's notes may be reworded, and a misread figure corrected.
        assert list(lost(old, new, str(name), values=path.parent.name != "papers")) == []
