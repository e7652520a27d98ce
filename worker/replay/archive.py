"""Tells what kind of archive a SOURCE is, and reads it with the reader of that kind."""

from contextlib import closing
from dataclasses import dataclass
from typing import Self

from worker.common.errors import MissingAssetError
from worker.replay import catalogs, folders, imagery, stac_api
from worker.replay.files import ArchiveFile
from worker.replay.filters import Filters, TopicRange
from worker.replay.records import Cursor, Fetcher, Records
from worker.settings import Settings
from worker.storage import Access, hrefs

_DEAD_LETTERS = "dead-letters"
_TOPIC = "kafka://"


@dataclass(frozen=True)
class Archive:
    href: str
    filters: Filters
    topic_range: TopicRange

    @classmethod
    def named(
        cls, source: str, settings: Settings, filters: Filters, topic_range: TopicRange
    ) -> Self:
        if not source.strip():  # an unset shell variable must not stand for the working directory
            raise ValueError("it is empty")
        href = _TOPIC + settings.dead_letter_topic if source == _DEAD_LETTERS else source
        archive = cls(hrefs.absolute(href), filters, topic_range)
        if not archive.is_topic and topic_range != TopicRange():
            raise ValueError(f"a range of messages needs {_TOPIC}TOPIC or {_DEAD_LETTERS}")
        return archive

    @property
    def is_topic(self) -> bool:
        return self.href.startswith(_TOPIC)

    def fetcher(self, settings: Settings) -> Fetcher:
        """Give the access to read it with. A topic is trusted no more here than in a worker."""
        if self.is_topic:
            return Fetcher(settings, Access.for_message(settings))
        return Fetcher(settings, Access.for_user(self.href, settings).with_login(self.href))

    def records(self, fetcher: Fetcher, cursor: Cursor) -> Records:
        if self.is_topic:
            from worker.replay import topics

            topic = self.href.removeprefix(_TOPIC)
            return topics.records_of(topic, self.topic_range, fetcher.settings, cursor)
        if search := stac_api.search_at(self.href):
            return stac_api.records_of(search, self.filters, fetcher, cursor)
        if self._is_folder(fetcher):
            return folders.records_under(self.href, fetcher, cursor)
        scenes = imagery.records_at(self.href, fetcher, cursor)
        return scenes or self._records_of_file(fetcher, cursor)

    def _is_folder(self, fetcher: Fetcher) -> bool:
        if fetcher.retry(lambda: fetcher.reader().is_folder(self.href)):
            return True
        if hrefs.in_bucket(self.href) and self.href.endswith("/"):
            raise MissingAssetError("missing_asset", "there is nothing there")
        return False

    def _records_of_file(self, fetcher: Fetcher, cursor: Cursor) -> Records:
        with closing(ArchiveFile(self.href, fetcher)) as file:
            document = file.document()
            if hrefs.on_web(self.href) and (search := stac_api.search_in(document, self.href)):
                return (yield from stac_api.records_of(search, self.filters, fetcher, cursor))
            if catalogs.is_catalog(document):
                return (yield from catalogs.records_of(document, self.href, fetcher, cursor))
            return (yield from file.records(document, cursor))
