"""What the user asked a figure to show."""

from collections.abc import Mapping
from dataclasses import dataclass, fields
from typing import Any

ROLES = ("x", "y", "hue", "facet")


@dataclass(frozen=True)
class Request:
    """The arguments of `plot` that choose what is drawn. None leaves the choice to the figure."""

    outputs: list[str] | None = None
    x: str | None = None
    y: str | None = None
    hue: str | None = None
    facet: str | None = None
    over: list[str] | None = None
    at: Mapping[str, Any] | None = None
    study: Any = None  # has the Python functions of a cube

    def given(self) -> list[str]:
        return [field.name for field in fields(self) if field.name != "study" and getattr(self, field.name)]

    def roles(self) -> dict[str, str]:
        """The axis that the user named for each role."""
        return {role: getattr(self, role) for role in ROLES if getattr(self, role)}
