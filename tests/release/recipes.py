"""Run by a release: the recipes that it accepts, and what it takes each to mean.

Every key of its schema is tried with every choice, with its limits and with ordinary values.
"""

import copy
import json
from functools import reduce
from pathlib import Path

from asrfx.experiment.cluster import ClusterSettings
from asrfx.experiment.recipe import load_recipe
from asrfx.experiment.schema import Recipe
from asrfx.experiment.sources import shipped_recipes
from asrfx.experiment.stage import FLOW

from asrfx import InputError
from asrfx.transforms.projections import PROJECTIONS

NAME = "new"  # stands for every name that a user chooses
SYSTEM = ("systems", NAME)
ORDINARY = {
    "integer": [3, 24, 4000],
    "number": [0.5, 30, 4000],
    "string": ["mono"],
    "boolean": [True, False],
    "null": [None],
}
# The keys that must stand beside any other in their block.
NEEDED = {
    ("bounds",): {"from": "mono"},
    ("report", "paper"): {"name": "a", "corpus": "b"},
    ("report", "paper", "figures", NAME): {"source": "a"},
    ("report", "paper", "selection_hours"): {"source": "a", "by_recognition": 1, "by_bounds": 1},
    ("report", "tables", NAME): {"title": "a", "columns": ["a"], "rows": {}},
}
CLAIM = {"text": "a", "systems": [NAME]}
# Some keys are accepted in only one of these.
SURROUNDINGS = [
    {},
    {(*SYSTEM, "transform", "method"): "power_lda"},
    {(*SYSTEM, "features", "kind"): "fbank", (*SYSTEM, "features", "deltas"): 1},
    {(*SYSTEM, "from"): None},
    {("report", "claims", 0): CLAIM | {"than": ["mono"]}},
    {("report", "claims", 0): CLAIM},
]


def trials(node, definitions, keys=()):
    """Yield (keys, value) pairs from a JSON schema."""
    node = definitions[node["$ref"].split("/")[-1]] if "$ref" in node else node
    for option in node.get("anyOf", ()):
        yield from trials(option, definitions, keys)
    if "properties" in node:
        for key, inner in node["properties"].items():
            yield from trials(inner, definitions, (*keys, key))
    elif node.get("type") == "object":
        for inner in (
            node.get("additionalProperties"),
            *node.get("patternProperties", {}).values(),
        ):
            if isinstance(inner, dict):
                yield from trials(inner, definitions, (*keys, NAME))
    elif "prefixItems" in node:
        yield keys, [1] * len(node["prefixItems"])
    elif node.get("type") == "array":
        for inner, value in trials(node["items"], definitions, (*keys, 0)):
            yield (keys, [value]) if inner[-1] == 0 else (inner, value)
        if node["items"].get("type") == "string":
            yield keys, "mono"  # some lists may be written as words
    elif "enum" in node or "const" in node:
        yield from ((keys, value) for value in node.get("enum") or [node["const"]])
    elif "type" in node:
        limits = [node[end] for end in ("minimum", "maximum") if end in node]
        yield from ((keys, value) for value in dict.fromkeys(limits + ORDINARY[node["type"]]))


def written(values):
    recipe = {"systems": {"mono": {}, NAME: {"from": "mono"}}}
    for keys, value in values.items():
        block = recipe
        for n, key in enumerate(keys[:-1], 1):
            if isinstance(block, dict) and key not in block:
                block[key] = [{}] if keys[n] == 0 else copy.deepcopy(NEEDED.get(keys[:n], {}))
            block = block[key]
        block[keys[-1]] = copy.deepcopy(value)
    return recipe


def meaning(path):
    return load_recipe(path).settings.model_dump(mode="json", by_alias=True)


def accepted():
    schema, path = Recipe.model_json_schema(), Path("trial.yaml")
    methods = [((*SYSTEM, "transform", "method"), name) for name in PROJECTIONS]
    found, untried = [], {}
    for keys, value in [*trials(schema, schema["$defs"]), *methods]:
        untried.setdefault(keys, True)
        for others in SURROUNDINGS:
            if others and next(iter(others))[0] != keys[0]:
                continue
            path.write_text(text := json.dumps(written(others | {keys: value})))
            try:
                settings = meaning(path)
            except InputError:
                continue
            block = reduce(lambda data, key: data[key], keys[:-1], settings)
            found.append({"keys": keys, "text": text, "block": block})
            untried[keys] = False
            break
    assert not any(untried.values()), [keys for keys in untried if untried[keys]]
    return found


if __name__ == "__main__":
    cluster = ClusterSettings.model_json_schema()
    answer = {
        "trials": accepted(),
        "shipped": {name: list(meaning(name)["systems"]) for name in shipped_recipes()},
        "cluster_trials": [[keys[0], value] for keys, value in trials(cluster, {})],
        "cluster_defaults": ClusterSettings(kind="pbs").model_dump(),
        "stages": FLOW,
    }
    print(json.dumps(answer))
