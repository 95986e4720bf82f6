"""Each step of a task as a process of its own, beside HTK and Kaldi where they are installed."""

import os
import sys
from functools import reduce
from operator import add
from pathlib import Path
from statistics import median

from measure import RECIPES, Cost, corpus_of, measure, peer_costs, results_of, run_recipe, show

Costs = dict[str, Cost]

# Each step finds the earlier ones in the store, and pays for start-up and the corpus checks anew.
STEPS = {
    "features": ("tri", "features"),
    "monophones": ("mono", "bootstrap"),
    "triphones": ("tri", "bootstrap"),  # with the monophones' alignment
    "tuning": ("tri", "tune"),
    "decoding": ("tri", "score"),
    "alignment": ("lda_mllt", "align"),
    "LDA+MLLT": ("lda_mllt", "retrain"),
    "lattices and MMI": ("lda_mllt_mmi", "discriminative"),
}
# On the phone task, the model grows to the size of the larger peer's, which is Kaldi's.
SIZES = {
    "an4": (),
    "phones": (
        *("--set", "systems.tri.train.gaussians=8000"),
        *("--set", "systems.tri.tree.states=1120"),
        *("--set", "systems.lda_mllt.tree.states=1120"),
    ),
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
TURNS = 7


def own_steps(task: str, exp: Path) -> Costs:
    costs = {}
    for step, (system, stage) in STEPS.items():
        costs[step] = run_recipe(task, exp, "--only", system, "--stop-stage", stage, *SIZES[task])
        show(step, costs[step])
    systems = (f"--only={name}" for name in ("mono", "tri", "lda_mllt", "lda_mllt_mmi"))
    run_recipe(task, exp, *systems, *SIZES[task])
    show_errors(task, exp)
    costs["LDA+MLLT"] += costs["alignment"]  # as the peers count it
    return costs


def show_errors(task: str, exp: Path) -> None:
    for row in results_of(exp, RECIPES[task])["systems"]:
        size = "{states} states, {gaussians} Gaussians".format(**row["training"])
        print(f"  {row['name']}: {row['wer']:.2f}% error, {size}", flush=True)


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
        own.append(run_recipe(task, exp, "--only", "tri", "--stop-stage", "features").wall)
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
        print(f"  that is {whole.wall / theirs:.2f} of HTK's {theirs:.1f} s")
    best = run_recipe(task, work / "best", "--only", "best", "--stop-stage", "tune")
    show("to a tuned `best`", best)
    if kaldi := peers.get("kaldi"):
        theirs = together(kaldi, "features", TRAINING, "LDA+MLLT", "alignment", "SAT").wall
        print(f"  that is {best.wall / theirs:.2f} of Kaldi's {theirs:.1f} s to SAT")
