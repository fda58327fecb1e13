"""The names that code decides by. Sentences are made from them, and never read back."""

from enum import StrEnum


class Identifier(StrEnum):
    """Stored files and users' programs hold its values, so none of them ever changes."""

    def __repr__(self) -> str:
        return repr(self.value)
