"""Figures and cautions that read the same in the report, the terminal and `compare`."""

import math
from collections.abc import Collection

from asrfx.scoring.intervals import LEVEL, POWER, fewest_speakers


def p_text(p: float) -> str:
    """Rounded up, so that a p-value never seems to be on the better side of the level."""
    return f"{max(math.ceil(round(p * 1000, 6)), 1) / 1000:.3f}"


def reach(detectable: float) -> str:
    """Say how small a difference, in points, a test could have shown."""
    if math.isinf(detectable):
        return "With so few speakers, no difference could have been shown"
    return f"This run would show a difference of {detectable:.2f} points {POWER:.0%} of the time"


def span(numbers: Collection[int]) -> str:
    return " to ".join(map(str, sorted({min(numbers), max(numbers)})))


def cautions(repeats: Collection[int], speakers: int, blocks: int) -> list[str]:
    """Say what the statistics leave out, given each system's number of repeats.

    `blocks` counts the runs of utterances that stand in for speakers, if any do.
    """
    notes = []
    if max(repeats) == 1:
        notes.append(
            "With one repeat, retraining is not covered: another seed can move an error rate as "
            "much as a method does. Set repeats to 3 or more."
        )
    elif min(repeats) == 1:
        notes.append(
            "A system with one repeat is assumed to vary, when retrained, as the one that it is "
            "compared with does. If both have one, retraining is not covered."
        )
    if speakers == 1:
        units = f"{blocks} runs of neighbouring utterances" if blocks else "single words"
        notes.append(
            f"With one speaker, or no speaker labels, {units} are taken as independent. That "
            "covers more speech from the same voices, and says nothing of other voices."
        )
    if max(repeats) == 1 and (blocks or speakers) < fewest_speakers():
        notes.append(f"With under {fewest_speakers()} speakers, no p can fall below {LEVEL}.")
    return notes
