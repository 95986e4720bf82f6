"""The commands that judge hypotheses."""

import json
from pathlib import Path
from typing import Annotated

import typer

from asrfx.cli.common import (
    Encoding,
    say,
)
from asrfx.errors import InputError, listing


def score(
    reference: Annotated[Path, typer.Argument(metavar="REF", help="Kaldi text, trn or an MLF.")],
    hypothesis: Annotated[Path, typer.Argument(metavar="HYP", help="Likewise.")],
    as_json: Annotated[bool, typer.Option("--json", help="Print one JSON object.")] = False,
    ignore_case: Annotated[bool, typer.Option("--ignore-case", help="In words.")] = False,
    encoding: Encoding = None,
) -> None:
    """Count word errors. An utterance with no hypothesis counts as deleted."""
    from dataclasses import asdict

    from asrfx.formats.transcripts import read_transcripts
    from asrfx.scoring.edits import ErrorCounts, count_errors

    said, heard = (read_transcripts(path, encoding) for path in (reference, hypothesis))
    if not any(said.values()):
        raise InputError(f"{reference} holds no words.\n  Give the reference transcripts first.")
    missing = [name for name in said if name not in heard]
    extra = [name for name in heard if name not in said]
    if extra and len(missing) == len(said):
        raise InputError(
            f"{reference} has ids like {missing[0]}, and {hypothesis} like {extra[0]}: none is in "
            "both.\n  Give both files the same ids."
        )

    def errors(fold: bool) -> ErrorCounts:
        spell = str.casefold if fold else str
        pairs = ((said[name], heard.get(name, ())) for name in said)
        each = (count_errors([*map(spell, ref)], [*map(spell, hyp)]) for ref, hyp in pairs)
        return sum(each, ErrorCounts())

    counts = errors(ignore_case)
    for names, what in ((missing, "hypothesis, so deleted"), (extra, "reference, so not scored")):
        if names:
            say(f"warning: {len(names)} with no {what}: {listing(names)}.")
    if not ignore_case and (cased := counts.errors - errors(True).errors) > 0:
        say(f"warning: {cased} errors are of letter case alone; see --ignore-case.")
    if as_json:
        head = {"errors": counts.errors, "tokens": counts.tokens, "wer": counts.wer}
        print(json.dumps(head | asdict(counts) | {"missing": missing, "extra": extra}))
    else:
        print(
            f"WER {counts.wer:.2f}% ({counts.errors} errors in {counts.tokens} words: "
            f"{counts.substitutions} substituted, {counts.deletions} deleted, "
            f"{counts.insertions} inserted); "
            f"{counts.sentence_errors} of {counts.sentences} sentences wrong"
        )


COMMANDS = (score,)
