"""The manual is true: its keys are the schema's, its links lead somewhere, its examples run."""

import importlib
import re
import shlex
import subprocess
import sys
from pathlib import Path

import pytest
from pydantic import TypeAdapter

import asrfx
from asrfx.recipe import schema
from asrfx.recipe.loading import load_recipe
from asrfx.stages.flow import FLOW

ROOT = Path(__file__).parents[2]
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]
REFERENCE = "\n".join(page.read_text() for page in PAGES)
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
    "`adapt`": schema.AdaptSettings,
    "`discriminative`": schema.DiscriminativeSettings,
    "`scorer`": schema.ScorerSettings,
    "`score`": schema.ScoreSettings,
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


def test_the_index_and_the_page_for_kaldis_users_name_real_keys():
    pages = "".join((ROOT / "docs" / n).read_text() for n in ("how-do-i.md", "from-kaldi-htk.md"))
    blocks = {heading.strip("`"): keys_of(block) for heading, block in BLOCKS.items()}
    named = re.findall(rf"`({'|'.join(blocks)})\.(\w+)", pages)
    for block, inner in re.findall(r"(\w+): \{(.*?)\}", pages):
        named += [(block, key) for key in re.findall(r"(\w+):", inner)]
    assert named and [(block, key) for block, key in named if key not in blocks[block]] == []


def test_the_tables_are_those_of_the_stored_results(monkeypatch):
    monkeypatch.syspath_prepend(ROOT / "benchmarks")
    pages = importlib.import_module("pages")
    for page in pages.PAGES:
        assert pages.filled(page.read_text()) == page.read_text(), "run `make tables`"
    assert pages.filled("<!-- timings: fsdd -->\n| stale |\n").count("\n") == 4


def examples(language):
    pattern = re.compile(rf"^```{language}\n(.*?)^```", re.MULTILINE | re.DOTALL)
    return [
        pytest.param(text, id=f"{page.name}-{n}")
        for page in PAGES
        if page.name != "own-methods.md"  # test_install.py follows it from end to end
        for n, text in enumerate(pattern.findall(page.read_text()))
    ]


@pytest.mark.parametrize("text", examples("yaml"))
def test_recipes_in_the_manual_run_and_fragments_are_valid(text, shared, tmp_path):
    if shipped := re.match(r"# (recipes/\S+)\n", text):
        assert (ROOT / shipped[1]).read_text() == text[shipped.end() :]
        return
    (path := tmp_path / "example.yaml").write_text(text)
    if "systems:\n" not in text:
        path.write_text("include: censrec3_plda\n" + text)
        assert load_recipe(path).settings.systems
        return
    few = tmp_path / "few"
    few.mkdir()
    for recording in (shared / "corpora/fsdd/recordings").glob("*_[0567].wav"):
        (few / recording.name).symlink_to(recording)
    results = asrfx.run(path, corpus=few, exp=tmp_path / "exp", quiet=True)
    assert results["systems"] and all(row["wer"] < 50 for row in results["systems"])


@pytest.fixture(scope="module")
def desk(shared, tmp_path_factory):
    """A user's working folder, with the files that the examples name."""
    folder, an4 = tmp_path_factory.mktemp("desk"), shared / "corpora/an4"
    (folder / "data").mkdir()
    model = shared / "reference/htk/model"
    links = {
        "data/an4": an4,
        "yes.wav": an4 / "wav/an4_clstk/fash/an251-fash-b.wav",
        "hmmdefs": model / "tied.mmf",
        "tiedlist": model / "tied.list",
        "config": model / "front-end.cfg",
        "config.hcopy": model / "front-end.cfg",
        "macros": folder / "empty",
        "wdnet": model / "lm.arpa",
        "dict": model / "dict",
        "lm.arpa": model / "lm.arpa",
    }
    (folder / "empty").touch()
    (folder / "recordings").mkdir()
    for take in (shared / "corpora/fsdd/recordings").glob("[01]_*_[567].wav"):
        links[f"recordings/{take.name}"] = take
        (folder / "recordings" / f"{take.stem}.txt").write_text(("zero", "one")[int(take.name[0])])
    for name, target in links.items():
        (folder / name).symlink_to(target)
    with pytest.MonkeyPatch.context() as patch:
        patch.chdir(folder)
        patch.setenv("ASRFX_AN4", str(an4))
        [row] = asrfx.run("an4_baseline", only=["tri"], quiet=True)["systems"]
        assert row["wer"] <= 12
        yield folder


@pytest.mark.parametrize("text", examples("python"))
def test_python_examples_run(text, desk, capsys):
    exec(text, {})
    assert capsys.readouterr().out


@pytest.mark.parametrize("text", examples("sh"))
def test_commands_in_the_manual_run_or_plan(text, desk, shared):
    """Experiments are checked and planned but not run."""
    for line in text.replace("\\\n", " ").splitlines():
        program, *arguments = shlex.split(line, comments=True) or [""]
        if program == "make":
            assert re.search(rf"^{arguments[0]}:", (ROOT / "Makefile").read_text(), re.MULTILINE)
        elif program == "asrfx":
            if arguments[0] == "run":
                arguments += ["--dry-run", "--corpus", shared / "corpora/an4"]
            done = subprocess.run(
                [sys.executable, "-m", "asrfx", *arguments], capture_output=True, text=True
            )
            assert done.returncode == 0, done.stderr
