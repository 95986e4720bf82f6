"""HTK configuration files, to and from `FrontEnd`."""

import re
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from asrfx.errors import InputError
from asrfx.features.front_end import FrontEnd
from asrfx.formats import limits
from asrfx.formats.audio import RawFormat
from asrfx.formats.htk.parameters import join_kind, split_kind
from asrfx.formats.htk.strings import QUOTED, is_number, unquote
from asrfx.formats.streams import PathLike, read_bytes, write_lines
from asrfx.formats.text import decode, excerpt, parse_number, rows_of

_SETTING = re.compile(rf"(?:(\w+)\s*:\s*)?(\w+)\s*=\s*({QUOTED}|[^\s#]+)\s*(?:#.*)?")
_INCLUDE = re.compile(rf"#include\s+({QUOTED})")
_MODULES = ("HPARM", "HWAVE")  # the only ones whose own settings bear on features
_TICKS_PER_MS = 10_000

# Key: (FrontEnd's field, HTK's default).
_FIELDS: dict[str, tuple[str, bool | float]] = {
    "NUMCHANS": ("filters", 20),
    "NUMCEPS": ("cepstra", 12),
    "CEPLIFTER": ("lifter", 22),
    "PREEMCOEF": ("preemphasis", 0.97),
    "USEHAMMING": ("hamming", True),
    "USEPOWER": ("use_power", False),
    "ZMEANSOURCE": ("zero_mean_source", False),
    "RAWENERGY": ("raw_energy", True),
    "ENORMALISE": ("normalise_energy", True),
    "ESCALE": ("energy_scale", 0.1),
    "SILFLOOR": ("silence_floor_db", 50.0),
    "DELTAWINDOW": ("delta_window", 2),
}
# Settings that change the features in ways asrfx lacks, with the value at which they do nothing.
_UNSUPPORTED: dict[str, bool | float | None] = {
    "ADDDITHER": 0.0,
    "CEPSCALE": 1.0,
    "WARPFREQ": 1.0,
    "DOUBLEFFT": False,
    "FOURTHDIFF": False,
    "HIGHDIFF": False,
    "SIMPLEDIFFS": False,
    "USESILDET": False,
    "V1COMPAT": False,
    "CMEANDIR": None,
    "CMEANMASK": None,
    "MATTRANFN": None,
    "SIDEXFORMMASK": None,
    "STEREOMODE": None,
    "VARSCALEDIR": None,
    "VARSCALEFN": None,
    "VARSCALEMASK": None,
    "VQTABLE": None,
}
_DELTAS = ("D", "A", "T")
_ENERGIES = {"none": set(), "log": {"E"}, "c0": {"0"}, "both": {"E", "0"}}


@dataclass(frozen=True)
class HtkConfig:
    front_end: FrontEnd
    source_rate: int | None  # from SOURCERATE; without it, HTK uses each file's own rate
    raw: RawFormat | None  # for SOURCEFORMAT = NOHEAD
    compressed: bool  # how HCopy would save the features
    crc: bool


def read_htk_config(
    path: PathLike, sample_rate: int | None = None, encoding: str | None = None
) -> HtkConfig:
    """Read a configuration, with HTK's defaults for whatever it leaves out.

    The front end's rate is `sample_rate` (the audio's own) if given, else SOURCERATE's, else
    16 kHz. Settings that have no bearing on features are ignored.
    """
    settings = _Settings(path, encoding)
    for key, neutral in _UNSUPPORTED.items():
        if key in settings.values and (neutral is None or settings.get(key, neutral) != neutral):
            raise settings.refusal(key, "Remove it; a model trained with it needs retraining.")
    base, qualifiers = _target_kind(settings)
    values: dict[str, Any] = {field: settings.get(key, d) for key, (field, d) in _FIELDS.items()}
    deltas = len(qualifiers.intersection(_DELTAS))
    for key in ("ACCWINDOW", "THIRDWINDOW")[: max(0, deltas - 1)]:
        if settings.get(key, 2) != values["delta_window"]:
            raise InputError(
                f"{path}: {key} differs from DELTAWINDOW, and asrfx has one window for all deltas. "
                "Make them equal."
            )
    period = settings.get("SOURCERATE", 0.0)
    source_rate = _rate_of(period) if period >= 1 else None
    low, high = settings.get("LOFREQ", -1.0), settings.get("HIFREQ", -1.0)
    if "TARGETRATE" not in settings.values:
        raise InputError(f"{path} has no TARGETRATE. Add one, such as TARGETRATE = 100000.")
    values |= {
        "kind": base.lower(),
        "sample_rate": sample_rate or source_rate or 16000,
        "window_ms": settings.get("WINDOWSIZE", 256000.0) / _TICKS_PER_MS,
        "shift_ms": settings.get("TARGETRATE", 0.0) / _TICKS_PER_MS,
        "low_hz": max(low, 0.0),
        "high_hz": high if high >= 0 else None,
        "energy": next(name for name, q in _ENERGIES.items() if q == qualifiers & {"E", "0"}),
        "deltas": deltas,
        "normalise": "mean" if "Z" in qualifiers else "none",
    }
    try:
        front_end = FrontEnd(**values)
    except InputError as error:
        raise InputError(f"{path}: {error}") from None
    compressed = settings.get("SAVECOMPRESSED", False) or "C" in qualifiers
    crc = settings.get("SAVEWITHCRC", True) or "K" in qualifiers
    return HtkConfig(front_end, source_rate, _raw_format(settings, source_rate), compressed, crc)


def write_htk_config(path: PathLike, front_end: FrontEnd) -> None:
    """Write the settings with which HTK computes these features from WAV files."""
    inexpressible = {
        "engine": front_end.engine != "htk",
        "energy": front_end.energy == "both",
        "normalise": front_end.normalise == "mean_variance",
        "normalise_per": front_end.normalise != "none" and front_end.normalise_per == "speaker",
    }
    for name in (name for name, found in inexpressible.items() if found):
        raise InputError(
            f"An HTK configuration cannot express the front end's {name}, "
            f"{getattr(front_end, name)}. Train with {name}: {getattr(FrontEnd, name)}."
        )
    settings = {
        "SOURCEFORMAT": "WAV",
        # Rounded down, or HTK would find 440.99 samples in 10 ms at 44.1 kHz, and take 440.
        "SOURCERATE": 10**11 // front_end.sample_rate / 10**4,
        "TARGETKIND": parameter_kind(front_end),
        "TARGETRATE": front_end.shift_ms * _TICKS_PER_MS,
        "WINDOWSIZE": front_end.window_ms * _TICKS_PER_MS,
        "LOFREQ": front_end.low_hz or -1.0,
        "HIFREQ": front_end.top_hz if front_end.low_hz or front_end.high_hz else -1.0,
        **{key: getattr(front_end, field) for key, (field, _) in _FIELDS.items()},
        "ACCWINDOW": front_end.delta_window,
        "THIRDWINDOW": front_end.delta_window,
    }
    write_lines(path, (f"{key} = {_spelt(value)}" for key, value in settings.items()))


def parameter_kind(front_end: FrontEnd) -> str:
    """Return HTK's name for these features, such as MFCC_E_D_A_Z."""
    qualifiers = _ENERGIES[front_end.energy] | set(_DELTAS[: front_end.deltas])
    if front_end.normalise != "none":
        qualifiers.add("Z")
    return join_kind(front_end.kind.upper(), qualifiers)


class _Settings:
    def __init__(self, path: PathLike, encoding: str | None) -> None:
        self.path = path
        self.values: dict[str, tuple[str, str]] = {}  # key: (value, file and line)
        self._by_module: dict[str, tuple[str, str]] = {}
        self._n_files = 0
        self._read(path, encoding)
        self.values |= self._by_module

    def _read(self, path: PathLike, encoding: str | None) -> None:
        self._n_files += 1
        limits.check_range(self._n_files, 1, limits.CONFIG_FILES, "the count of #includes", path)
        for number, row in rows_of(decode(read_bytes(path, limits.HEADER_BYTES), path, encoding)):
            where = f"{path}:{number}"
            if included := _INCLUDE.match(row):
                self._read(Path(path).parent / unquote(included[1], where), encoding)
            elif setting := _SETTING.fullmatch(row):
                module, key, value = setting.groups()
                if module is None or module.upper() in _MODULES:
                    target = self._by_module if module else self.values
                    target[key.upper()] = unquote(value, where, encoding), where
            elif not row.startswith("#"):
                raise InputError(f"{where}: {excerpt(row)} is not a setting. Write KEY = VALUE.")

    def get(self, key: str, default: bool | float | str) -> Any:
        """Return a setting as the type of its default."""
        if key not in self.values:
            return default
        value, where = self.values[key]
        if isinstance(default, str):
            return value.upper()
        if not isinstance(default, bool):
            return parse_number(value, key, where)
        if value.upper() not in ("T", "TRUE", "F", "FALSE"):
            raise InputError(f"{where}: {key} is {excerpt(value)}. Set it to T or F.")
        return value[0] in "Tt"

    def refusal(self, key: str, remedy: str) -> InputError:
        value, where = self.values[key]
        shown = value if value.isidentifier() or is_number(value) else excerpt(value)
        return InputError(f"{where}: asrfx cannot express {key} = {shown}. {remedy}")


def _target_kind(settings: _Settings) -> tuple[str, set[str]]:
    if "TARGETKIND" not in settings.values:
        raise InputError(f"{settings.path} has no TARGETKIND. Add one, such as MFCC_E_D_A_Z.")
    if settings.get("SOURCEKIND", "ANON") not in ("ANON", "WAVEFORM"):
        raise settings.refusal("SOURCEKIND", "Give the configuration that starts from audio.")
    base, qualifiers = split_kind(settings.get("TARGETKIND", "")) or ("", set())
    deltas = [letter in qualifiers for letter in _DELTAS]
    if base not in ("MFCC", "FBANK") or qualifiers & {"N", "V"} or deltas[::-1] != sorted(deltas):
        raise settings.refusal(
            "TARGETKIND", "Use MFCC or FBANK with _E, _0, _D, _D_A, _D_A_T or _Z."
        )
    return base, qualifiers


def _rate_of(period: float) -> int:
    """Return the sample rate, given that people write 227 or 226.76 for 44.1 kHz."""
    usual = (11025, 12000, 22050, 24000, 32000, 44100, 48000, 96000)
    return next((rate for rate in usual if abs(1e7 / rate - period) < 1), round(1e7 / period))


def _raw_format(settings: _Settings, source_rate: int | None) -> RawFormat | None:
    if settings.get("SOURCEFORMAT", "") != "NOHEAD":
        return None
    if source_rate is None:
        raise settings.refusal("SOURCEFORMAT", "Add SOURCERATE, such as 625 for 16 kHz.")
    little = settings.get("BYTEORDER", "VAX") == "VAX"
    return RawFormat(source_rate, "little" if little else "big")


def _spelt(value: object) -> str:
    if isinstance(value, bool):
        return "T" if value else "F"
    return f"{value:.12g}" if isinstance(value, float) else str(value)
