"""What kind of archive a SOURCE is, and its records."""

from collections.abc import Generator, Iterator
from contextlib import closing
from dataclasses import dataclass
from typing import Self

from worker.errors import MissingAssetError
from worker.replay import api, catalogs, listings, topics
from worker.replay.files import File
from worker.replay.filters import Filters
from worker.replay.records import Cursor, Record, patiently
from worker.settings import Settings
from worker.storage import Reader, hrefs

_DEAD_LETTERS = "dead-letters"
_TOPIC = "kafka://"


@dataclass(frozen=True)
class Archive:
    href: str
    filters: Filters
    topic_range: topics.TopicRange

    @classmethod
    def named(
        cls, source: str, settings: Settings, filters: Filters, topic_range: topics.TopicRange
    ) -> Self:
        if not source.strip():  # an unset shell variable must not stand for the working directory
            raise ValueError("it is empty")
        href = _TOPIC + settings.dead_letter_topic if source == _DEAD_LETTERS else source
        archive = cls(hrefs.absolute(href), filters, topic_range)
        if not archive.is_topic and topic_range != topics.TopicRange():
            raise ValueError(f"a range of messages needs {_TOPIC}TOPIC or {_DEAD_LETTERS}")
        return archive

    @property
    def is_topic(self) -> bool:
        return self.href.startswith(_TOPIC)

    def records(self, settings: Settings, cursor: Cursor) -> Generator[Record, None, None]:
        if self.is_topic:
            topic = self.href.removeprefix(_TOPIC)
            yield from topics.records_of(topic, self.topic_range, settings, cursor)
        elif self._is_folder(settings):
            yield from listings.records_under(self.href, settings, cursor)
        else:
            yield from self._records_of_file(settings, cursor)

    def _is_folder(self, settings: Settings) -> bool:
        if patiently(lambda: Reader(settings).is_folder(self.href), settings):
            return True
        if hrefs.in_bucket(self.href) and self.href.endswith("/"):
            raise MissingAssetError("missing_asset", "there is nothing there")
        return False

    def _records_of_file(self, settings: Settings, cursor: Cursor) -> Iterator[Record]:
        with closing(File(self.href, settings)) as file:
            document = file.document()
            on_web = hrefs.scheme(self.href) in ("http", "https")
            if on_web and (search := api.search_link(document, self.href)):
                yield from api.records_of(search, self.href, self.filters, settings, cursor)
            elif catalogs.is_catalog(document):
                yield from catalogs.records_of(document, self.href, settings, cursor)
            else:
                yield from file.records(document, cursor)
