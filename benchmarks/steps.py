"""Each step of a task as a process of its own, beside HTK and Kaldi where they are installed."""

import os
import re
import sys
from pathlib import Path

from measure import RECIPES, Cost, corpus_of, measure, results_of, run_recipe, show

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
    "lda_mllt": "LDA+MLLT",
}


def own_steps(task: str, exp: Path) -> dict[str, Cost]:
    costs = {}
    for step, (system, stage) in STEPS.items():
        costs[step] = run_recipe(task, exp, "--only", system, "--stop-stage", stage)
        show(step, costs[step])
    run_recipe(task, exp, "--only", "tri", "--only", "lda_mllt", "--only", "lda_mllt_mmi")
    for row in results_of(exp, RECIPES[task])["systems"]:
        print(f"  {row['name']}: {row['wer']:.2f}% error, {row['training']['gaussians']} Gaussians")
    costs["LDA+MLLT"] += costs["alignment"]  # as the peers count it
    return costs


def peer_steps(task: str, work: Path) -> dict[str, dict[str, Cost]]:
    """Run the scripts in ASRFX_SHARED/peers for each peer whose variable is set."""
    scripts, peers = Path(os.environ.get("ASRFX_SHARED", "")).resolve() / "peers", {}
    for peer, variable, settings in (("htk", "HTK_BIN", HTK), ("kaldi", "KALDI_ROOT", KALDI)):
        if variable not in os.environ or not scripts.is_dir():
            print(f"{peer}: not run, as it needs {variable} and ASRFX_SHARED")
            continue
        measure(sys.executable, scripts / "prepare.py", task, corpus_of(task), work / "task")
        arguments, environment = settings[task]
        script = scripts / f"{peer}.sh"
        output = measure(
            "bash", script, work / "task", work / peer, *arguments, **environment
        ).output
        print(peer, *(f"\n  {line}" for line in output.splitlines()), flush=True)
        peers[peer] = {
            PEER_STEPS[name]: Cost(float(wall), float(user) + float(system))
            for name, wall, user, system in re.findall(
                r"TIME (\w+) wall (\S+) user (\S+) sys (\S+)", output
            )
            if name in PEER_STEPS
        }
    return peers


def compare(task: str, work: Path) -> None:
    print(f"asrfx on {task}")
    own, peers = own_steps(task, work / "exp"), peer_steps(task, work)
    for costs in (own, *peers.values()):
        costs["flat start to triphones"] = costs["monophones"] + costs["triphones"]
    for peer, costs in peers.items():
        print(f"times faster than {peer}")
        for step, cost in costs.items():
            print(f"  {step:<28}{cost.wall / own[step].wall:5.1f}")
    whole = run_recipe(task, work / "whole", "--only", "tri")
    show("audio to triphone error", whole)
    if htk := peers.get("htk"):
        total = sum(htk[step].wall for step in ("features", "flat start to triphones", "decoding"))
        print(f"  that is {whole.wall / total:.2f} of HTK's {total:.1f} s")
