"""Hiragana, spelt as it sounds, to 42 phones, and those phones to eSpeak NG's.

eSpeak NG reads kana itself, but misreads some (りゃ, っぱ). It is given phonemes instead, so that
it says exactly what the lexicon does.
"""

import re

_ROWS = {
    "": "あいうえお", "k": "かきくけこ", "g": "がぎぐげご", "s": "さ・すせそ", "z": "ざ・ずぜぞ",
    "t": "た・・てと", "d": "だ・・でど", "n": "なにぬねの", "h": "はひ・へほ", "b": "ばびぶべぼ",
    "p": "ぱぴぷぺぽ", "m": "まみむめも", "y": "や・ゆ・よ", "r": "らりるれろ", "w": "わ・・・・",
    "sh": "・し・・・", "j": "・じ・・・", "ch": "・ち・・・", "ts": "・・つ・・",
    "f": "・・ふ・・", "v": "・・ゔ・・",
}  # fmt: skip
_SYLLABLES = {
    kana: (consonant, vowel)
    for consonant, row in _ROWS.items()
    for kana, vowel in zip(row, "aiueo", strict=True)
} | {"づ": ("z", "u"), "ん": ("N", ""), "っ": ("q", ""), "ひ": ("hy", "i")}
_SMALL_VOWELS = dict(zip("ゃゅょぁぃぇぉ", "auoaieo", strict=True))

_CONSONANTS = {
    "sh": "s\\", "j": "d_z\\", "ch": "t_s\\", "ts": "t_s", "f": "p\\", "hy": "C", "y": "j",
    "r": "r`",
}  # fmt: skip
# The moraic nasal takes the place of the consonant after it.
_NASALS = {
    "m": "p py b by m my",
    "n": "t ty d dy n ny r ry z j ch ts",
    "N": "k ky g gy",
    "N\\": ".",
}


def phones_of(word: str) -> tuple[str, ...]:
    """Long vowels end in a colon, N is the moraic nasal and q the first half of a geminate."""
    phones = []
    for kana, small, long in re.findall("(.)([ゃゅょぁぃぇぉ]?)(ー?)", word):
        consonant, vowel = _SYLLABLES[kana]
        if small:
            vowel = _SMALL_VOWELS[small]
            if small in "ゃゅょ" and consonant not in ("sh", "j", "ch", "hy"):
                consonant += "y"
        phones += [consonant, vowel + ":" * len(long)]
    return tuple(filter(None, phones))


def espeak_phonemes(phones: tuple[str, ...]) -> list[str]:
    """A long vowel is said twice, as eSpeak NG's length mark can add as little as 20 ms."""
    vowels = [i for i, phone in enumerate(phones) if phone[0] in "aiueo"]
    names = []
    for i, (phone, following) in enumerate(zip(phones, (*phones[1:], "."), strict=True)):
        if i in vowels:
            stress = "'" if i == vowels[-2:][0] else ""
            names += [stress + phone[0], *[phone[0]] * phone.endswith(":")]
        elif phone == "N":
            names.append(
                next((n for n, after in _NASALS.items() if following in after.split()), "u~")
            )
        elif phone == "q":
            names.append("t" if following in ("ch", "ts") else _consonant(following)[0])
        else:
            names += _consonant(phone)
    return names


def _consonant(phone: str) -> list[str]:
    if phone not in _CONSONANTS and phone.endswith("y"):
        return [*_consonant(phone[0]), "_j"]
    return [_CONSONANTS.get(phone, phone)]


def espeak_text(sentence: str) -> str:
    words = ("|".join(espeak_phonemes(phones_of(word))) for word in sentence.split())
    return f"[[{' '.join(words)}]]"
