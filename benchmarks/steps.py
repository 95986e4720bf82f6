"""The steps of a task inside one run, beside HTK and Kaldi where they are installed."""

import json
import os
import sys
from functools import reduce
from operator import add
from pathlib import Path
from statistics import median

from measure import RECIPES, Cost, corpus_of, measure, peer_costs, run_recipe, show

Costs = dict[str, Cost]

# Each step's stages, by system and name. As the peers count it, training includes its alignment.
STEPS = {
    "features": {None: "features"},
    "monophones": {"mono": "bootstrap"},
    "triphones": {"mono": "align", "tri": "bootstrap"},
    "tuning": {"tri": "tune"},
    "decoding": {"tri": "decode score"},
    "alignment": {"tri": "align"},
    "LDA+MLLT": {"tri": "align statistics", "lda_mllt": "statistics transform retrain"},
    "lattices and MMI": {"lda_mllt_mmi": "lattices discriminative"},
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
    "an4": ((1800, 9000), {}),
    "phones": (
        (1500, 8000),
        {"POSITIONS": "false", "ACWT": "0.125", "BEAM": "9", "LMWT": "8 10 12 14"},
    ),
}
PEER_STEPS = {
    "features": "features",
    "mono": "monophones",
    "tri": "triphones",
    "decode": "decoding",
    "decode_tri": "decoding",
    "alignment": "alignment",
    "lda_mllt": "LDA+MLLT",
    "sat": "SAT",
    "mmi": "lattices and MMI",
}
TRAINING = "flat start to triphones"
MMI, MMI_ALONE = "lattices and MMI", "the same, with no choosing"
TURNS = 7


def one_by_one(task: str, exp: Path, **keywords: object) -> tuple[Cost, dict]:
    keywords |= {"corpus": str(corpus_of(task)), "exp": str(exp), "overrides": SIZES[task]}
    script = Path(__file__).with_name("one_by_one.py")
    cost = measure(sys.executable, script, RECIPES[task], json.dumps(keywords))
    return cost, json.loads(cost.output)


def cost_of(stages: list[dict], step: str | None = None) -> Cost:
    """The features of the development speakers, whom the peers do without, count as tuning."""

    def counts(stage: dict) -> bool:
        if (stage["name"], stage["part"]) == ("features", "dev"):
            return step == "tuning"
        return stage["name"] in STEPS[step].get(stage["system"], "").split()

    chosen = [stage for stage in stages if step is None or counts(stage)]
    return Cost(*(sum(stage[key] for stage in chosen) for key in ("seconds", "cpu_seconds")))


def own_steps(task: str, exp: Path) -> Costs:
    whole, results = one_by_one(task, exp, only=SYSTEMS)
    costs = {step: cost_of(results["stages"], step) for step in STEPS}
    mmi, (wall, cpu) = costs[MMI], map(sum, zip(*results["choosing"], strict=True))
    costs[MMI_ALONE] = Cost(mmi.wall - wall, mmi.cpu - cpu)
    for step, cost in costs.items():
        show(step, cost)
    staged = cost_of(results["stages"])
    rest = Cost(whole.wall - staged.wall, whole.cpu - staged.cpu, whole.peak_gb)
    show("start-up, checks and report", rest, "the memory is the whole run's")
    for row in results["systems"]:
        size = "{states} states, {gaussians} Gaussians".format(**row["training"])
        print(f"  {row['name']}: {row['wer']:.2f}% error, {size}", flush=True)
    costs["decoding with tuning"] = together(costs, "tuning", "decoding")
    return costs


def peer_steps(task: str, work: Path) -> dict[str, Costs]:
    """Run the scripts in ASRFX_SHARED/peers for each peer whose variable is set."""
    scripts, peers = Path(os.environ.get("ASRFX_SHARED", "")).resolve() / "peers", {}
    for peer, variable, settings in (("htk", "HTK_BIN", HTK), ("kaldi", "KALDI_ROOT", KALDI)):
        if variable not in os.environ or not scripts.is_dir():
            print(f"{peer}: not run, as it needs {variable} and ASRFX_SHARED")
            continue
        measure(sys.executable, scripts / "prepare.py", task, corpus_of(task), work / "task")
        arguments, environment = settings[task]
        command = (scripts / f"{peer}.sh", work / "task", work / peer, *arguments)
        print(peer, flush=True)
        runs = [measure("bash", *command, **environment)]
        if peer == "kaldi":
            later = Path(__file__).with_name("kaldi_later_steps.sh")
            runs.append(measure("bash", later, *command, **environment))
        timed = peer_costs(*runs)
        peers[peer] = {PEER_STEPS[name]: timed[name] for name in timed if name in PEER_STEPS}
    return peers


def features_in_turn(task: str, work: Path) -> None:
    """The shortest step varies most, so repeat it in turn with the HCopy jobs that htk.sh ran."""
    job = '"$HTK_BIN/HCopy" -C copy.cfg -S copy.scp'
    copy = f'cd "$1" || exit; {job}.1 & {job}.2 && wait $!'
    own, theirs = [], []
    for turn in range(TURNS):
        exp = work / f"features-{turn}"
        _, results = one_by_one(task, exp, only=["tri"], stop_stage="features")
        own.append(cost_of(results["stages"], "features").wall)
        for path in (work / "htk/feat").iterdir():
            path.unlink()
        theirs.append(measure("bash", "-c", copy, "bash", work / "htk").wall)
    print("features, in turn with HCopy")
    for name, walls in (("asrfx", own), ("htk", theirs)):
        print(f"  {name:<8}{' '.join(f'{wall:.2f}' for wall in walls)} s")
    print(f"  {median(theirs) / median(own):.1f} times faster, by the medians", flush=True)


def together(costs: Costs, *steps: str) -> Cost:
    return reduce(add, (costs[step] for step in steps))


def compare(task: str, work: Path) -> None:
    own, peers = own_steps(task, work / "exp"), peer_steps(task, work)
    for costs in (own, *peers.values()):
        costs[TRAINING] = together(costs, "monophones", "triphones")
    for peer, costs in peers.items():
        costs["decoding with tuning"] = costs["decoding"]  # rescoring lattices is almost free
        if MMI in costs:
            costs[MMI_ALONE] = costs[MMI]
        print(f"times faster than {peer}")
        for step in (step for step in costs if step in own):
            print(f"  {step:<28}{costs[step].wall / own[step].wall:5.1f}")
    if "htk" in peers:
        features_in_turn(task, work)

    print("as shipped, from audio, in one process")
    whole = run_recipe(task, work / "tri", "--only", "tri")
    show("to the triphone error", whole)
    if htk := peers.get("htk"):
        theirs = together(htk, "features", TRAINING, "decoding").wall
        print(f"  {theirs / whole.wall:.1f} times faster than HTK's {theirs:.1f} s")
    best = run_recipe(task, work / "best", "--only", "best", "--stop-stage", "tune")
    show("to a tuned `best`", best)
    if kaldi := peers.get("kaldi"):
        theirs = together(kaldi, "features", TRAINING, "LDA+MLLT", "alignment", "SAT").wall
        print(f"  that is {best.wall / theirs:.2f} of Kaldi's {theirs:.1f} s to SAT")
