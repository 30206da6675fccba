"""What all records share."""

from typing import Any, Self

from pydantic import BaseModel, ConfigDict

#: A number that may not exist. The file then has null.
Figure = float | None


class Record(BaseModel):
    model_config = ConfigDict(frozen=True, extra="allow", defer_build=True, protected_namespaces=())

    def having(self, **changes: Any) -> Self:
        """A copy with some keys set."""
        return self.model_copy(update=changes)
