"""A program that speaks texts in one voice with eSpeak NG. `espeak.py` runs it.

eSpeak NG is under the GPL, so it is loaded here and never into asrfx's own process. It also
carries state from one text to the next, which only a fresh process resets.

Standard input is one JSON request. For each text, standard output gets a line of JSON and then
the 16-bit samples that the line counts. Only the standard library is used, for a quick start.
"""

import ctypes
import json
import sys
from typing import Any

_SYNCHRONOUS, _PHONEME_EVENTS, _PHONEME_EVENT = 2, 1, 7
_FLAGS = 0x1 | 0x100  # the text is UTF-8, and may hold [[phonemes]]
_RATE, _VOLUME, _PITCH, _RANGE = 1, 2, 3, 4


class _Event(ctypes.Structure):
    _fields_ = (
        ("type", ctypes.c_int),
        ("identifier", ctypes.c_uint),
        ("text_position", ctypes.c_int),
        ("length", ctypes.c_int),
        ("milliseconds", ctypes.c_int),
        ("sample", ctypes.c_int),
        ("user_data", ctypes.c_void_p),
        ("name", ctypes.c_char * 8),
    )


def main() -> None:
    request = json.load(sys.stdin)
    espeak = ctypes.CDLL(request["library"])
    chunks: list[bytes] = []
    phonemes: list[tuple[str, int]] = []

    @ctypes.CFUNCTYPE(ctypes.c_int, ctypes.c_void_p, ctypes.c_int, ctypes.POINTER(_Event))
    def receive(samples: int, n_samples: int, events: Any) -> int:
        if n_samples > 0:
            chunks.append(ctypes.string_at(samples, 2 * n_samples))
        for event in events:  # unbounded: a type of 0 ends the list
            if event.type == 0:
                break
            if event.type == _PHONEME_EVENT:
                phonemes.append((event.name.decode(), event.sample))
        return 0

    # The data is in the working folder, as eSpeak NG cuts a long path short.
    rate = espeak.espeak_Initialize(_SYNCHRONOUS, 2000, b".", _PHONEME_EVENTS)
    espeak.espeak_ng_SetRandSeed(ctypes.c_long(1))  # the clock seeds it otherwise
    espeak.espeak_SetSynthCallback(receive)
    if rate <= 0 or espeak.espeak_SetVoiceByName(request["voice"].encode()) != 0:
        sys.exit(f"eSpeak NG could not load the voice {request['voice']}")
    for text, words_per_minute, pitch, pitch_range in request["lines"]:
        settings = {_RATE: words_per_minute, _VOLUME: 50, _PITCH: pitch, _RANGE: pitch_range}
        for parameter, value in settings.items():
            espeak.espeak_SetParameter(parameter, value, 0)
        data = text.encode() + b"\0"
        if espeak.espeak_Synth(data, ctypes.c_size_t(len(data)), 0, 1, 0, _FLAGS, None, None) != 0:
            sys.exit(f"eSpeak NG could not speak {text!r}")
        audio = b"".join(chunks)
        header = {"rate": rate, "bytes": len(audio), "phonemes": phonemes}
        sys.stdout.buffer.write(json.dumps(header).encode() + b"\n" + audio)
        chunks.clear()
        phonemes.clear()


if __name__ == "__main__":
    main()
