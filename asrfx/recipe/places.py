"""Which file and line, or which `--set`, a fault is laid to."""

import re

from asrfx.formats.yaml_file import Keys


def located(places: dict[Keys, str], origins: dict[str, str], keys: Keys, message: str) -> str:
    if keys[:1] == ("systems",) and len(keys) > 1:
        keys = ("systems", origins.get(str(keys[1]), keys[1]), *keys[2:])
    # A fault of a whole block lies where the keys that its message names were written.
    inside = {str(k[-1]): at for k, at in places.items() if k[:-1] == keys and k}
    named = [inside[word] for word in re.findall(r"\w+", message) if word in inside]
    if named and len(keys) != 2 * (keys[:1] == ("systems",)):
        overridden = [at for at in dict.fromkeys(named) if at.startswith("--set")]
        return f"{' and '.join(overridden) or named[0]}: {'.'.join(map(str, keys))}: {message}"
    place = next(places[keys[:n]] for n in range(len(keys), -1, -1) if keys[:n] in places)
    return f"{place}: {'.'.join(map(str, keys))}: {message}"
