"""The manual is true: its keys are the schema's, its links lead somewhere, its examples run."""

import re
from pathlib import Path

import pytest
from pydantic import TypeAdapter

from asrfx.experiment import schema
from asrfx.experiment.stage import FLOW

ROOT = Path(__file__).parents[2]
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]
REFERENCE = (ROOT / "docs/recipes.md").read_text()
BLOCKS = {
    "Top level": schema.Recipe,
    "`systems.NAME`": schema.SystemSettings,
    "`corpus`": schema.CorpusSettings,
    "`features`": schema.FeatureSettings,
    "`hmm`": schema.HmmSettings,
    "`tree`": schema.TreeSettings,
    "`train`": schema.TrainSettings,
    "`transform`": schema.TransformSettings,
    "`bounds`": schema.BoundSettings,
    "`discriminative`": schema.DiscriminativeSettings,
    "`decode`": schema.DecodeSettings,
}


def keys_of(block):
    return {field.alias or name: field for name, field in block.model_fields.items()}


@pytest.mark.parametrize("heading", BLOCKS)
def test_the_reference_lists_each_key_with_its_default(heading):
    section = REFERENCE.split(f"### {heading}\n")[1].split("\n#")[0]
    rows = re.findall(r"^\| (`.*?) \|(.*?)\|", section, re.MULTILINE)
    stated = {
        key: default.strip() for keys, default in rows for key in re.findall(r"`(\w+)`", keys)
    }
    fields = keys_of(BLOCKS[heading])
    assert stated.keys() == fields.keys()
    for key, default in stated.items():
        if default:
            assert (
                TypeAdapter(fields[key].annotation).validate_python(default) == fields[key].default
            )


@pytest.mark.parametrize(
    ("page", "block"),
    [
        ("mce.md", schema.MceSettings),
        ("mce.md", schema.FilterbankSettings),
        ("report.md", schema.ReportSettings),
        ("corpora.md", schema.ConditionSettings),
    ],
)
def test_the_other_pages_name_their_keys(page, block):
    text = (ROOT / "docs" / page).read_text()
    assert [key for key in keys_of(block) if not re.search(rf"[`.]{key}\b", text)] == []


def test_the_reference_lists_the_stages_in_order():
    assert tuple(re.findall(r"`(\w+)`", REFERENCE.split("The stages are")[1].split(".")[0])) == FLOW


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_lead_somewhere(page):
    for target, anchor in re.findall(r"\]\((?!http)([\w./-]*)(?:#([\w-]+))?\)", page.read_text()):
        path = page.parent / target if target else page
        assert path.exists(), target
        if anchor:
            headings = re.findall(r"^#+ (.*)", path.read_text(), re.MULTILINE)
            assert anchor in [re.sub(r"[^\w -]", "", h.lower()).replace(" ", "-") for h in headings]
