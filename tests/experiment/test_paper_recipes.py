"""Every paper's recipe: what it states, and a shrunken run of it on its stand-in."""

import csv
import json
from itertools import groupby, product

import pytest

from asrfx import run
from asrfx.errors import InputError
from asrfx.recipe.loading import load_recipe
from asrfx.recipe.sources import shipped_recipes

# The number of rows in each, and the files that its paper's tables and figures need.
RECIPES = {
    "censrec3_plda": (20, "errors_hands_free.tex cost_plda.tex sweep_m.svg phones_lda.svg"),
    "censrec3_discriminative": (18, "table_criteria_close_talking.tex criteria.svg"),
    "timit_lda_classes": (15, "errors_test.tex eigenvalues.svg"),
    "wsjcam0_lda_classes": (15, "eigenvalues.svg"),
    "car_mlt": (7, "overview.tex errors_far_60mph.tex directions.svg noise.svg"),
    "tidigits_mce": (38, "errors_test.tex criteria.svg sweep_dim.svg"),
    "timit_bayes": (9, "errors_test.tex objectives.svg"),
    "timit_baseline": (3, "errors_test.tex"),
    "tidigits_baseline": (3, "errors_test.tex"),
}
# Every system must stay under this on its best test set. Guessing gets over 90.
WORST = dict.fromkeys(RECIPES, 18) | {
    "censrec3_plda": 35,
    "censrec3_discriminative": 28,
    "timit_lda_classes": 75,
    "wsjcam0_lda_classes": 60,
    "timit_bayes": 42,
    "timit_baseline": 45,
}
TIMIT_HOURS = 3.1


def test_every_recipe_for_a_licensed_corpus_is_covered():
    licensed = ("censrec3", "timit", "tidigits", "wsjcam0")
    names = {n for n in shipped_recipes() if load_recipe(n).settings.corpus.name in licensed}
    assert names == set(RECIPES)


@pytest.mark.parametrize("name", [*RECIPES, "librispeech_bayes", "librispeech_lda_classes"])
def test_figures_claims_and_tables_name_systems_of_both_sizes(name):
    recipe = load_recipe(name)
    for size in (recipe, recipe.small or recipe):
        evaluated, report = size.select([]), size.settings.report
        figures = report.paper.figures.values() if report.paper else []
        named = [system for one in figures for system in (*one.errors, *one.bounds)]
        named += [s for grid in report.tables.values() for row in grid.rows.values() for s in row]
        assert set(named) - {None} <= set(evaluated)
        claimed = {
            system
            for claim in report.claims + report.controls
            for system in claim.systems + claim.than
        }
        assert claimed <= {*evaluated, *(size.origins[system] for system in evaluated)}
        assert evaluated == recipe.select([])
        assert name.startswith("tidigits") or size.settings.hmm.short_pause == "auto"


@pytest.mark.parametrize(
    "name", ["censrec3_plda", "censrec3_discriminative", "car_mlt", "tidigits_mce", "timit_bayes"]
)
def test_each_stated_gain_follows_from_the_papers_figures(name):
    recipe = load_recipe(name)
    report, figures = recipe.settings.report, recipe.settings.report.paper.figures

    def error(system, tests):
        tables = (figures[test].errors.items() for test in tests)
        return sum(min(x for s, x in t if system in (s, recipe.origins[s])) for t in tables)

    def gain(a, b, tests):
        return float(1 - error(a, tests) / error(b, tests)) if tests else 0

    for claim in (claim for claim in report.claims if claim.rule == "lower_error"):
        tests = claim.test_sets or list(figures)
        groups = [tests] if claim.pooled else [[test] for test in tests]
        cases = product(claim.systems, claim.than, groups)
        least = min(gain(a, b, some) - gain(a, b, claim.more_than_on) for a, b, some in cases)
        assert claim.gain == pytest.approx(least, abs=0.0005), claim.text
    assert not any(control.gain for control in report.controls)


@pytest.mark.parametrize("name", [name for name in RECIPES if name.startswith("timit")])
def test_real_timit_gets_the_full_size(name):
    assert load_recipe(name).settings.small_below_hours < TIMIT_HOURS


@pytest.mark.parametrize("name", RECIPES)
def test_the_full_size_has_frames_for_its_gaussians(name):
    """Or speech states reach `min_frames`, and silence takes the rest, which is very slow."""
    settings = load_recipe(name).settings
    frames = settings.small_below_hours * 360_000
    for system in settings.systems.values():
        _, train = settings.resolve(system, None)
        assert (train.gaussians or 0) * train.min_frames < frames / 2


def test_sakais_recipes_have_the_same_maximum_likelihood_systems():
    first, second = load_recipe("censrec3_plda"), load_recipe("censrec3_discriminative")
    for a, b in ((first.settings, second.settings), (first.small.settings, second.small.settings)):
        assert (a.corpus, a.features, a.train) == (b.corpus, b.features, b.train)
        for system in ("mono", "tri", "mfcc", "plda_m=-0.5", "plda_m=-1.5"):
            assert a.systems[system] == b.systems[system]


def test_a_misspelt_baseline_is_a_fault_and_a_removed_system_is_not():
    with pytest.raises(InputError, match=r"report\.baseline.*'mfc'.*\n.*'mfcc'"):
        load_recipe("censrec3_plda", ["report.baseline=mfc"])
    assert "pca" not in load_recipe("censrec3_plda", ["systems.pca=null"]).settings.systems


def test_the_shipped_questions_can_be_included(tmp_path):
    path = tmp_path / "mine.yaml"
    path.write_text(
        "include: timit_baseline\nsystems: {tri: {tree: {questions: {include: questions/arpabet}}}}"
    )
    assert "m" in load_recipe(path).settings.systems["tri"].tree.questions["nasal"]


def shrunken(name):
    """Every system of the recipe, with little speech, few Gaussians and few passes."""
    recipe = load_recipe(name).small
    keys = [
        "repeats=1",
        "corpus.stand_in_size=0.04",
        "train.directions=44",
        "decode.max_active=300",
    ]
    keys += ["corpus.max_skipped=0.5", f"decode.tune={name.startswith(('censrec3', 'tidigits_m'))}"]
    for full, system in recipe.settings.systems.items():
        at = f"systems.{recipe.origins[full]}"
        if system.parent is None or system.starts_afresh or system.train:
            keys.append(f"{at}.train.passes={2 if system.parent else 5}")
        if system.train and system.train.gaussians:
            keys.append(f"{at}.train.gaussians={system.train.gaussians // 5}")
        if system.tree:
            keys.append(f"{at}.tree.states={system.tree.states // 2}")
        if system.transform and not system.best_of:
            keys.append(f"{at}.transform.iterations=3")
        if system.discriminative:
            keys.append(f"{at}.discriminative.iterations=1")
        if system.mce:
            keys.append(f"{at}.mce.epochs=1")
    return list(dict.fromkeys(keys))


@pytest.fixture(scope="module")
def exp(tmp_path_factory, plots):
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr("asrfx.report.plots.sheet._pdf", lambda _: b"")  # slow, and tested apart
        patch.setattr("asrfx.report.plots.projections._MOST_PORTRAITS", 3)
        patch.setenv("ASRFX_DATA", str(tmp_path_factory.mktemp("data")))
        for corpus in ("CENSREC3", "TIMIT", "TIDIGITS", "WSJCAM0"):
            patch.delenv(f"ASRFX_{corpus}", raising=False)
        yield tmp_path_factory.mktemp("exp")


@pytest.mark.parametrize("name", RECIPES)
def test_a_shrunken_run_fills_the_papers_tables(name, exp):
    results = run(name, exp=exp, overrides=shrunken(name), jobs=1, quiet=True)
    n_systems, needed = RECIPES[name]
    assert len({row["name"] for row in results["systems"]}) == n_systems
    for system, errors in groupby(results["systems"], lambda row: row["name"]):
        assert min(row["wer"] for row in errors) < WORST[name], system

    files = {path.name: path for path in (exp / name / "report").glob("[!.]*")}
    assert set(needed.split()) <= set(files)
    for path in [*files.values(), exp / name / "report.html"]:
        text = path.read_text("utf-8")
        assert "SYNTHETIC" in text or path.suffix in (".pdf", ".json"), path.name
        assert path.suffix != ".csv" or "not run" not in text, path.name
    report = load_recipe(name).settings.report
    tables = [files[n] for n in ("claims.csv", "controls.csv", "checks.csv") if n in files]
    rows = [row for path in tables for row in list(csv.reader(path.open(encoding="utf-8")))[1:]]
    assert sorted(row[0] for row in rows) == sorted(c.text for c in report.claims + report.controls)
    assert {one["verdict"] for one in json.loads(files["claims.json"].read_bytes())} <= {
        "not judged"
    }
