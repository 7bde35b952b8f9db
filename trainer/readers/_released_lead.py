"""In version 0.2.0 a `Lead` was a named tuple of four. It still unpacks so, and has its other fields by name alone."""

from dataclasses import asdict, replace
from typing import Any, Self


class _LeadTuple(tuple[Any, ...]):
    _fields = ("place", "ma", "rate_hz", "contacts")
    __ne__ = object.__ne__  # a tuple's would compare only those four

    def __new__(
        cls, place: str, ma: float | None, rate_hz: float | None = None, contacts: str = "", *_: Any, **__: Any
    ) -> Self:
        return super().__new__(cls, (place, ma, rate_hz, contacts))

    def __getnewargs__(self) -> tuple[Any, ...]:
        return tuple(self)

    def _replace(self: Any, **changes: Any) -> Any:
        return replace(self, **changes)

    def _asdict(self: Any) -> dict[str, Any]:
        return asdict(self)
