"""The steps of a task inside one run, beside HTK and Kaldi where they are installed."""

import json
import os
import sys
from collections.abc import Iterator
from functools import reduce
from operator import add
from pathlib import Path

from measure import (
    RECIPES,
    Cost,
    Timing,
    corpus_of,
    measure,
    needed,
    peer_costs,
    prepared,
    run_recipe,
)

Costs = dict[str, Cost]

# Each step's stages, by system and name. As the peers count it, training includes its alignment.
STEPS = {
    "features": {None: "features"},
    "mono": {"mono": "bootstrap"},
    "tri": {"mono": "align", "tri": "bootstrap"},
    "tuning": {"tri": "tune"},
    "decode": {"tri": "decode score"},
    "alignment": {"tri": "align"},
    "lda_mllt": {"tri": "align statistics", "lda_mllt": "statistics transform retrain"},
    "mmi": {"lda_mllt_mmi": "lattices discriminative"},
}
ROWS = {
    "Features": ["features"],
    "Monophones": ["mono"],
    "Tied triphones": ["tri"],
    "Flat start to tied triphones": ["mono", "tri"],
    "Decoding and scoring": ["decode"],
    "Decoding with its tuning": ["tuning", "decode"],
    "Alignment": ["alignment"],
    "Alignment and LDA+MLLT": ["lda_mllt"],
    "Lattices, four MMI iterations and choosing one": ["mmi"],
}
SYSTEMS = ["tri", "lda_mllt", "lda_mllt_mmi"]
# On the phone task, the model grows to the size of the larger peer's, which is Kaldi's.
SIZES = {
    "an4": [],
    "phones": [
        "systems.tri.train.gaussians=8000",
        "systems.tri.tree.states=1120",
        "systems.lda_mllt.tree.states=1120",
    ],
}
# The settings at which each peer is at its best on the task: arguments, then environment.
HTK = {"an4": ((600, "2 4", 15, -10), {}), "phones": ((500, "2 4 8 12", 8, 0), {"BEAM": "100"})}
KALDI = {
    "phones": (
        (1500, 8000),
        {"POSITIONS": "false", "ACWT": "0.125", "BEAM": "9", "LMWT": "8 10 12 14"},
    ),
}
TURNS = 7


def one_by_one(task: str, exp: Path, **keywords: object) -> dict:
    keywords |= {"corpus": str(corpus_of(task)), "exp": str(exp), "overrides": SIZES[task]}
    script = Path(__file__).with_name("one_by_one.py")
    return json.loads(measure(sys.executable, script, RECIPES[task], json.dumps(keywords)).output)


def cost_of(stages: list[dict], step: str) -> Cost:
    """The features of the development speakers, whom the peers do without, count as tuning."""

    def counts(stage: dict) -> bool:
        if (stage["name"], stage["part"]) == ("features", "dev"):
            return step == "tuning"
        return stage["name"] in STEPS[step].get(stage["system"], "").split()

    chosen = [stage for stage in stages if counts(stage)]
    return Cost(*(sum(stage[key] for stage in chosen) for key in ("seconds", "cpu_seconds")))


def peer_steps(task: str, work: Path) -> dict[str, Costs]:
    """Run the scripts in ASRFX_SHARED/peers for each peer whose variable is set."""
    peers = {}
    for peer, variable, settings in (("HTK", "HTK_BIN", HTK), ("Kaldi", "KALDI_ROOT", KALDI)):
        if variable not in os.environ or task not in settings:
            continue
        (arguments, environment), name = settings[task], peer.lower()
        script = needed("ASRFX_SHARED") / f"peers/{name}.sh"
        command = (script, prepared(task, corpus_of(task), work), work / name, *arguments)
        timed = peer_costs(work / f"{name}.log", *command, **environment)
        if peer == "Kaldi":
            later = Path(__file__).with_name("kaldi_later_steps.sh")
            timed |= peer_costs(work / "later.log", later, *command, **environment)
            timed["decode"] = timed["decode_tri"]
        peers[peer] = timed | {"tuning": Cost(0.0, 0.0)}  # rescoring lattices is almost free
    return peers


def features_in_turn(task: str, work: Path) -> list[Cost]:
    """The shortest step varies most, so take its medians, in turn with htk.sh's HCopy jobs."""
    job = '"$HTK_BIN/HCopy" -C copy.cfg -S copy.scp'
    copy = f'cd "$1" || exit; {job}.1 & {job}.2 && wait $!'
    own, theirs = [], []
    for turn in range(TURNS):
        results = one_by_one(task, work / f"features-{turn}", only=["tri"], stop_stage="features")
        own.append(cost_of(results["stages"], "features"))
        for path in (work / "htk/feat").iterdir():
            path.unlink()
        theirs.append(measure("bash", "-c", copy, "bash", work / "htk"))
    return [sorted(costs, key=lambda cost: cost.wall)[TURNS // 2] for costs in (own, theirs)]


def compare(task: str, work: Path) -> Iterator[Timing]:
    results, peers = one_by_one(task, work / "exp", only=SYSTEMS), peer_steps(task, work)
    own = {step: cost_of(results["stages"], step) for step in STEPS}
    if "HTK" in peers:
        own["features"], peers["HTK"]["features"] = features_in_turn(task, work)

    def theirs(*steps: str) -> Costs:
        able = {peer: costs for peer, costs in peers.items() if costs.keys() >= set(steps)}
        return {peer: reduce(add, map(costs.get, steps)) for peer, costs in able.items()}

    errors = {row["name"]: f"{row['wer']:.1f}% errors" for row in results["systems"]}
    notes = {"tri": errors["tri"], "lda_mllt": errors["lda_mllt"], "mmi": errors["lda_mllt_mmi"]}
    for title, steps in ROWS.items():
        note = notes.get(" ".join(steps), "")
        yield Timing(title, reduce(add, map(own.get, steps)), theirs(*steps), note)
    whole = run_recipe(task, work / "tri", "--only=tri")
    yield Timing("Audio to the triphone error", whole, theirs("features", "mono", "tri", "decode"))
    best = run_recipe(task, work / "best", "--only=best", "--stop-stage=tune")
    to_sat = theirs("features", "mono", "tri", "lda_mllt", "alignment", "sat")
    yield Timing("Audio to a tuned `best`", best, to_sat, "Kaldi stops at SAT" * bool(to_sat))
