"""Kafka for code that is not async. Its clients run only while a call here is waiting."""

import asyncio
from collections.abc import Coroutine
from contextlib import ExitStack
from typing import Any, Self, TypeVar

from worker.common.errors import StreamError
from worker.kafka.connection import BROKER_FAULTS, Connection, close
from worker.settings.stream import StreamSettings

T = TypeVar("T")


class Broker(ExitStack):
    def __init__(self, settings: StreamSettings) -> None:
        super().__init__()
        self.connection = Connection(settings)
        self._runner = asyncio.Runner()

    def __enter__(self) -> Self:
        if cause := self.enter_context(self._runner).run(self.connection.why_unreachable()):
            self.close()
            raise StreamError(cause)
        return self

    def run(self, work: Coroutine[Any, Any, T]) -> T:
        try:
            return self._runner.run(work)
        except BROKER_FAULTS as error:
            raise StreamError(f"Kafka failed: {error!r}") from None

    def start(self, make_client: Any) -> Any:
        """A started producer or consumer. `make_client` is called in the event loop."""

        async def started() -> Any:
            client = make_client()
            self.callback(lambda: self._runner.run(close(client)))
            await client.start()
            return client

        return self.run(started())
