"""The manual's tables of errors and verdicts. Each function yields its headings, then its rows."""

import re
from collections.abc import Iterator

from stored import FOLDER, load

Table = Iterator[list[str]]
Column = tuple[str, str, str]  # a run, a test set, and a system's name with {} for a row's parts

_MICROPHONES = {"close": "close_talking", "far": "hands_free"}
_TASKS = {"AN4": "an4_baselines", "Phones": "phone_baselines", "Words": "word_baselines"}
_PEERS = ("Kaldi", "HTK")
_MEASURED = re.compile(r"rank correlation \S+ \[.*?\]|[-+][\d.]+ \[.*?\]|[\d.]+ s by .*tion")


def _minus(text: str) -> str:
    return re.sub(r"(?<![\w)])-(?=\d)", "−", text)


def _interval(value: float, low: float, high: float, form: str) -> str:
    return _minus(f"{value:{form}} [{low:{form}}, {high:{form}}]")


def _measured(claim: dict) -> str:
    """A claim of no gain has only its evidence: a change in points, a correlation or a time."""
    if claim["measured_gain"] is None:
        found = _MEASURED.findall(claim["evidence"][0])[0]
        return _minus(found) + " points" * (found[0] in "+-")
    return _interval(*(100 * x for x in (claim["measured_gain"], *claim["ci95"])), ".1f")


def _claims(run: str) -> list[dict]:
    """Where some systems also have six repeats, those judge every claim that they can."""
    more = load(f"{run}_six")["claims"] if (FOLDER / f"{run}_six.json").exists() else []
    judged = {claim["text"]: claim for claim in more if claim["verdict"] != "not run"}
    return [judged.get(claim["text"], claim) for claim in load(run)["claims"]]


def _judged(control: bool, names: tuple[str, ...]) -> Iterator[tuple[str, dict]]:
    """Names are `RUN=TITLE`, and a title stands beside its run's first claim."""
    for name, title in (one.split("=") for one in names):
        own = (claim for claim in _claims(name) if claim["control"] == control)
        yield from ((title * (n == 0), claim) for n, claim in enumerate(own))


def claims(*names: str) -> Table:
    yield ["Paper", "Claim", "Its gain, %", "Ours, %", "Odds ratios", "Verdict"]
    for title, claim in _judged(False, names):
        stated, odds = claim["gain"], claim["odds_ratio"]
        theirs = f"{100 * stated:.1f}" if stated else ""
        ratios = f"{odds['paper']:.2f}; {odds['ours']:.2f}" if odds else ""
        yield [title, _minus(claim["text"]), theirs, _measured(claim), ratios, claim["verdict"]]


def controls(*names: str) -> Table:
    yield ["Paper", "Our control", "Gain, %", "Verdict"]
    for title, claim in _judged(True, names):
        yield [title, claim["text"], _measured(claim), claim["verdict"]]


def _error(run: str, test: str, name: str) -> str:
    """With its spread, and any figure of the paper's. The test set `bound SET` gives the bound."""
    if not (system := load(run)["systems"].get(name)):
        return ""
    if test.startswith("bound "):
        return f"{system['bounds'][test.removeprefix('bound ')]:.2f}"
    printed = system["printed"].get(test)
    return "{:.1f} ± {:.1f}".format(*system["errors"][test]) + f" ({printed})" * bool(printed)


def _matrix(corner: str, columns: dict[str, Column], rows: dict[str, str]) -> Table:
    """A row's value holds the parts of its systems' names, with a bar between."""
    yield [corner, *columns]
    for label, key in rows.items():
        parts = *key.split("|"), ""
        cells = (_error(run, test, name.format(*parts)) for run, test, name in columns.values())
        yield [_minus(label), *cells]


def _labels(run: str, names: str) -> dict[str, str]:
    return {load(run)["systems"][name]["label"]: name for name in names.split()}


def sakai() -> Table:
    sweep = " ".join(name for name in load("sakai")["systems"] if name.startswith("plda_m="))
    rows = _labels("sakai", f"mfcc pca lda hda {sweep}") | {"PLDA, the best m": "plda"}
    kinds = {"Error": ("", "{}"), "Bound": ("bound ", "{}"), "With MLLT": ("", "{}_mllt")}
    columns = {
        f"{title}, {where}": ("sakai", kind + test, name)
        for title, (kind, name) in kinds.items()
        for where, test in _MICROPHONES.items()
    }
    return _matrix("Features", columns, rows)


def sakai_criteria() -> Table:
    rows = {"MFCC+Δ+ΔΔ": "mfcc", "MFCC+Δ+ΔΔ + MLLT": "mfcc_mllt"}
    rows |= {f"PLDA, m = {m}": f"plda|_m={m}" for m in (-0.5, -1.5)} | {"PLDA + MLLT": "plda_mllt"}
    criteria = {"ML": "", "MMI": "_mmi", "MPE": "_mpe", "Exact MPE": "_exact_mpe"}
    columns = {
        f"{title}, {where}": ("sakai_criteria", test, f"{{}}{criterion}{{}}")
        for where, test in _MICROPHONES.items()
        for title, criterion in criteria.items()
    }
    return _matrix("Features", columns, rows)


def schaffoener(*tasks: str) -> Table:
    rows = _labels("schaffoener_phones", "mfcc phones states hard_components soft_components")
    columns = {
        task.title() + title: (f"schaffoener_{task}", "all", name)
        for task in tasks
        for title, name in {"": "{}", ", MLLT": "{}_mllt", ", one variance": "{}_shared"}.items()
    }
    return _matrix("Classes", columns, rows)


def saon() -> Table:
    rows = _labels("saon", "mfcc lda divergence bhattacharyya bhattacharyya_diag")
    columns = {"Error": ("saon", "test", "{}"), "With MLLT": ("saon", "test", "{}_mllt")}
    return _matrix("Features", columns, rows)


def li() -> Table:
    rows = {"MFCC+Δ+ΔΔ, 39": "mfcc"}
    rows |= {f"MFCC and LDA, {dim}": f"mfcc_lda|_dim={dim}" for dim in (13, 26)}
    for start in ("dct", "lda"):
        front = f"Filterbank and {start.upper()}, 26"
        rows[front] = f"fbank|_start={start}"
        rows |= {f"{front}, mixtures of {n}": f"sized|_start={start}_mixtures={n}" for n in (1, 4)}
    rows |= {f"Filterbank and LDA, {dim}": f"reduced|_dim={dim}" for dim in (22, 18, 14, 10)}
    kinds = {"ML": "", "DFE-F": "_dfe_f", "DFE-M": "_dfe_m", "DFE-FM": "_dfe_fm", "MLLT": "_mllt"}
    columns = {title: ("li", "test", f"{{}}{kind}{{}}") for title, kind in kinds.items()}
    return _matrix("Front end and dimensions", columns, rows)


def systems(run: str) -> Table:
    """Every system, in every test set."""
    tests = load(run)["tests"]
    columns = {t.replace("_", ", ") if len(tests) > 1 else "Error": (run, t, "{}") for t in tests}
    return _matrix("System", columns, _labels(run, " ".join(load(run)["systems"])))


def baselines(*names: str) -> Table:
    """Beside each peer that has a figure for one of these systems."""
    peers = load("peers")["errors"]
    columns = {
        task: [peer for peer in _PEERS if peers[task].get(peer, {}).keys() & set(names)]
        for task in _TASKS
    }
    yield ["System", *(title for task, some in columns.items() for title in (task, *some))]
    for name in names:
        row = [f"`{name}`"]
        for task, some in columns.items():
            row.append(_error(_TASKS[task], "all", name))
            row += (str(peers[task][peer].get(name, "")) for peer in some)
        yield row


def _change(task: str, name: str) -> str:
    system = load(_TASKS[task])["systems"].get(name)
    if not system or not system["change"]:
        return ""
    return f"{_interval(*system['change'], '+.2f')} from `{system['parent']}`"


def steps(*names: str) -> Table:
    """The baselines, and what each gains over its parent. AN4 is too small to show that."""
    (headings, *rows), tasks = baselines(*names), ("Phones", "Words")
    yield headings + [f"{task}: change" for task in tasks]
    for row, name in zip(rows, names, strict=True):
        yield row + [_change(task, name) for task in tasks]
