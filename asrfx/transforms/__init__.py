"""Feature transforms estimated from class statistics, and their scikit-learn transformers."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from asrfx.transforms.estimators import (
        HDA,
        HLDA,
        LDA,
        MLLT,
        PCA,
        BhattacharyyaProjection,
        DivergenceProjection,
        PowerLDA,
    )

__all__ = [
    "HDA",
    "HLDA",
    "LDA",
    "MLLT",
    "PCA",
    "BhattacharyyaProjection",
    "DivergenceProjection",
    "PowerLDA",
]


def __getattr__(name: str) -> Any:
    # scikit-learn takes about a second to import, and recipes do not need it.
    if name in __all__:
        return getattr(import_module("asrfx.transforms.estimators"), name)
    raise AttributeError(f"module {__name__!r} has no attribute {name!r}")


def __dir__() -> list[str]:
    return sorted({*globals(), *__all__})
