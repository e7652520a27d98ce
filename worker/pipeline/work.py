"""Where a scene's parts wait for its assembly."""

from zipfile import BadZipFile

from worker.pipeline.part_file import Part
from worker.pipeline.plan import Plan
from worker.pipeline.work_files import part_name, work_folder
from worker.storage import Output


class WorkFolder:
    """`_work/<result id>/` in the output, with a file a part.

    A scene of one part stores nothing. Neither that part nor one that the output will not give
    back, as with a role that may only write, outlives this object.
    """

    def __init__(self, plan: Plan, output: Output | None = None) -> None:
        self._output = output or plan.output
        self._folder = work_folder(plan.result_id)
        self._count = len(plan.parts)
        self._in_memory: dict[int, Part] = {}
        self.keep = False
        """Set by a caller that will remove the stored parts itself."""

    def has(self, number: int) -> bool:
        return number in self._in_memory or (self._count > 1 and self._is_stored(number))

    def missing(self) -> list[int]:
        return [number for number in range(self._count) if not self.has(number)]

    def store(self, number: int, part: Part) -> None:
        if self._count > 1:
            self._output.put_bytes(self._key(number), part.to_bytes())
        if not self.has(number):
            self._in_memory[number] = part

    def load(self, number: int) -> Part | None:
        """None if it has gone or is damaged."""
        if number in self._in_memory:
            return self._in_memory[number]
        try:
            data = self._output.get(self._key(number))
            return Part.from_bytes(data) if data else None
        except (BadZipFile, EOFError, KeyError, ValueError):
            return None

    def remove(self) -> None:
        self._in_memory.clear()
        if self._count > 1 and not self.keep:
            self._output.remove(self._folder)

    def _is_stored(self, number: int) -> bool:
        return self._output.size(self._key(number)) is not None

    def _key(self, number: int) -> str:
        return f"{self._folder}/{part_name(number)}"
