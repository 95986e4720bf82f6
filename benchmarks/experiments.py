"""The runs behind docs/results.md, and what is kept of each."""

import json
import shlex
import shutil
import subprocess
from pathlib import Path

from measure import ASRFX, ROOT, needed, prepared, results_of

from asrfx.report.answer import claims_json, groups
from asrfx.report.findings import Findings

WORD_TASK = "WORD_TASK"  # stands for its folder
_COMMANDS, _PHONES = "--set corpus.name=librispeech_commands", "--set corpus.name=speechocean762"
EXPERIMENTS = {
    "phone_baselines": "speechocean_phones --set repeats=3 --set systems.hybrid.evaluate=true "
    "--set systems.sat_wide.evaluate=true",
    "an4_baselines": "an4_baseline --set repeats=3",
    "word_baselines": f"librispeech_words --corpus {WORD_TASK} --set repeats=3 "
    "--set systems.sgmm.evaluate=true",
    "adaptation": "an4_adaptation",
    "encoder": "speechocean_encoder",
    "sakai": f"censrec3_plda {_COMMANDS}",
    "sakai_criteria": f"censrec3_discriminative {_COMMANDS}",
    "sakai_criteria_six": f"censrec3_discriminative {_COMMANDS} --set repeats=6 "
    "--only plda --only plda_mmi --only plda_mpe --only plda_exact_mpe",
    "sakai_six": f"censrec3_plda {_COMMANDS} --set repeats=6 --only plda_m=-0.5 --only plda_m=-1.5",
    "schaffoener_phones": f"timit_lda_classes {_PHONES} --set train.passes=12",
    "schaffoener_words": f"librispeech_lda_classes --corpus {WORD_TASK}",
    "goel": "arabic_mlt",
    "saon": f"librispeech_bayes --corpus {WORD_TASK}",
    "li": "tidigits_mce --set corpus.name=speech_commands --set corpus.folds=2 "
    "--set corpus.dev_share=0.2",
}


def run(name: str, work: Path) -> dict:
    """All share one store, in `work`."""
    recipe, *options = shlex.split(EXPERIMENTS[name])
    if WORD_TASK in options:
        task = prepared("words", needed("ASRFX_LIBRISPEECH"), work / "words")
        options[options.index(WORD_TASK)] = str(task)
    subprocess.run([*ASRFX, "run", recipe, *options, "--exp", work / "exp"], check=True)
    if name == "sakai":
        shutil.copy(work / "exp" / recipe / "report/sweep_m.svg", ROOT / "docs/power_lda.svg")
    return {"command": f"asrfx run {EXPERIMENTS[name]}"} | summary(results_of(work / "exp", recipe))


def summary(results: dict) -> dict:
    found = Findings(results)
    paper = found.settings.paper
    return {
        "paper": paper and paper.name,
        "corpus": found.corpus,
        "repeats": min(found.repeat_counts(found.tests[0])),
        "tests": {test: [found.size(test)[0], len(found.size(test)[1])] for test in found.tests},
        "systems": {name: _system(found, name) for name in found.planned if name in found.systems},
        "claims": json.loads(claims_json(found, groups(found))),
    }


def _system(found: Findings, name: str) -> dict:
    """Its change, from the nearest ancestor that was tested, pools all sets."""

    def rows(system: str) -> list[tuple[str, str]]:
        return [(system, test) for test in found.tests]

    keys, whole = found.results["settings"]["systems"], found.counts(*rows(name))
    parent = keys[name].get("from")
    while parent and parent not in found.systems:
        parent = keys[parent].get("from")
    change = parent and found.compare(rows(name), rows(parent))
    errors = {test: found.counts((name, test)) for test in found.tests} | {"all": whole}
    printed = {test: found.printed(test).values() for test in found.tests}
    return {
        "label": found.label(name),
        "errors": {test: [counts.mean, counts.spread] for test, counts in errors.items()},
        "parent": parent,
        "change": change and [change.difference, change.low, change.high],
        "bounds": {test: found.bounds(name, test).get("sum") for test in found.tests},
        "printed": {
            test: str(figures.errors[name])
            for test, some in printed.items()
            for figures in some
            if name in figures.errors
        },
    }
