"""What all records share."""

from typing import Any, Self

from pydantic import BaseModel, ConfigDict

#: A number that may not exist. The file then has null.
Figure = float | None


class Record(BaseModel):
    """An immutable part of a result. It keeps keys that it does not know, which a later release may have added."""

    model_config = ConfigDict(frozen=True, extra="allow", defer_build=True, protected_namespaces=())

    def having(self, **changes: Any) -> Self:
        """Return a copy with these keys set. The new values are not validated."""
        return self.model_copy(update=changes)
