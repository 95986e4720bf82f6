"""Which of a corpus's folders or lists train, tune and test, going by their names."""

import re
import unicodedata
from collections.abc import Sequence

from asrfx.corpora.lookup import token
from asrfx.corpora.options import CorpusOptions
from asrfx.errors import InputError, listing

_WORDS = {
    "train": ("train", "training"),
    "dev": ("dev", "development", "val", "valid", "validation"),
    "test": ("test", "testing", "eval", "evaluation"),
}
_ABBREVIATIONS = {"tr": "train", "devel": "dev", "dt": "dev", "et": "test", "tt": "test"}
_ROLES = {word: role for role, words in _WORDS.items() for word in words} | _ABBREVIATIONS


def _folded(name: str) -> str:
    return unicodedata.normalize("NFKC", token(name)).lower()  # full-width letters too


def split_named(name: str) -> str | None:
    """Return "train", "dev" or a test set's name, if `name` plainly is one."""
    if (name := _folded(name)) in (*_WORDS["train"], *_WORDS["dev"], "testing"):
        return _ROLES[name]
    return name if name.startswith(("test", "eval")) else None


def split_suggested(name: str) -> str | None:
    """Like `split_named`, for the names that recipes give too: train_si284, dt05_real.

    The last telling word decides, as in train_dev, unless it is denied, as in tr_no_dev.
    """
    if split := split_named(name):
        return split
    words = re.findall("[a-z]+", re.sub(r"(?<![a-z])no[\W_][a-z]+", "", name := _folded(name)))
    if words[-1:] == ["cv"]:  # cross-validation; anywhere else it is Common Voice
        return "dev"
    role = next((_ROLES[word] for word in reversed(words) if word in _ROLES), None)
    return name if role == "test" else role


def chosen_sets(options: CorpusOptions) -> dict[str, list[str]]:
    """Return the names that the settings give for "train", "dev" and "test"."""
    given = {"train": options.train_sets, "dev": options.dev_sets, "test": options.test_sets}
    return {role: names.replace(",", " ").split() for role, names in given.items() if names}


def assign_splits(names: Sequence[str], options: CorpusOptions) -> dict[str, str]:
    """Return the split of each name that is to be read.

    Unless it is chosen, train_sp is not read beside train: such are copies and subsets.
    """
    chosen, by_folded = chosen_sets(options), {_folded(name): name for name in names}
    suggested = {key: split_suggested(key) for key in by_folded}
    whole = [key for key, split in suggested.items() if split in ("train", "dev")]
    derived = tuple(key + mark for key in whole for mark in "_-.")
    splits = {
        by_folded[key]: split
        for key, split in suggested.items()
        if split
        and (split if key in whole else "test") not in chosen
        and not (key in whole and key.startswith(derived))
    }
    for role, wanted in chosen.items():
        for key in map(_folded, wanted):
            if key not in by_folded:
                raise InputError(
                    f"corpus.{role}_sets names '{key}', which the corpus does not have.\n"
                    f"  Choose from {listing(list(by_folded), 40)}."
                )
            if sum(key in map(_folded, others) for others in chosen.values()) > 1:
                raise InputError(f"'{key}' is chosen for two splits.\n  Choose it for one.")
            own_name = f"test_{key}" if key in ("train", "dev") else key
            splits[by_folded[key]] = own_name if role == "test" else role
    return splits
