"""The base of every block of recipe keys."""

from dataclasses import fields
from typing import Any, Self, get_type_hints

from pydantic import BaseModel, ConfigDict, create_model


class Settings(BaseModel):
    model_config = ConfigDict(extra="forbid", frozen=True, allow_inf_nan=False, defer_build=True)

    def over(self, defaults: Self) -> Self:
        """Return `defaults` with the keys that were written here."""
        return defaults.model_copy(update={k: getattr(self, k) for k in self.model_fields_set})


def settings_like(source: type, **changed: Any) -> Any:
    """Return a block with the fields of a dataclass, so that they are declared once."""
    hints = get_type_hints(source)
    declared: dict[str, Any] = {
        field.name: (hints[field.name], field.default) for field in fields(source)
    }
    return create_model(f"{source.__name__}Keys", __base__=Settings, **(declared | changed))
