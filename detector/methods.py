"""The table of methods."""

from collections.abc import Iterator, Mapping
from importlib import import_module

from detector.types import Method


class _Methods(Mapping[str, Method]):
    """Imports a method when it is first asked for: a worker pays only for the one it runs."""

    _NAMES = ("fused", "igv", "dmp", "hough")

    def __getitem__(self, name: str) -> Method:
        if name not in self:
            raise KeyError(name)
        return import_module(f"detector.{name}").METHOD

    def __contains__(self, name: object) -> bool:
        return name in self._NAMES

    def __iter__(self) -> Iterator[str]:
        return iter(self._NAMES)

    def __len__(self) -> int:
        return len(self._NAMES)


METHODS: Mapping[str, Method] = _Methods()
