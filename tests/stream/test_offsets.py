import json
from pathlib import Path

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from worker.settings import Settings
from worker.stream.group.offsets import MessageProgress, OffsetTracker
from worker.stream.handling.in_flight import MOST_WAITING


@settings(derandomize=True, max_examples=200, deadline=None)
@given(st.lists(st.one_of(st.sampled_from(["fetch", "gap", "defer", "die"]), st.integers(0, 5))))
def test_whatever_the_order_a_successor_redoes_exactly_what_had_not_ended(steps):
    tracker, log, ended, in_flight = OffsetTracker(0), [], set(), []
    for step in steps:
        if step == "die":
            tracker, in_flight = OffsetTracker.restored(*_commit(tracker)), []
        elif step == "defer":
            for offset in in_flight[:1]:
                tracker._open[offset].deferred = True
        elif step in ("fetch", "gap"):
            if not (ahead := [offset for offset in log if offset >= tracker.position]):
                log.append(tracker.position + 3 * (step == "gap"))
            offset = ahead[0] if ahead else log[-1]
            taken = tracker.open(offset) is not None
            assert taken == (offset not in ended)
            in_flight += [offset] * taken
        elif in_flight:
            offset = in_flight.pop(step % len(in_flight))
            tracker.close(offset)
            ended.add(offset)
        assert all(offset in ended for offset in log if offset < tracker.oldest)
        assert tracker.oldest == min([log[-1] + 1 if log else 0, *set(log) - ended])


def _commit(tracker):
    return tracker.to_commit(least_lag=tracker.has_deferred)


def test_a_deferred_message_holds_the_offset_only_in_a_hand_over():
    tracker = OffsetTracker(0)
    tracker.open(0).deferred = True
    for offset in range(1, 25):
        tracker.open(offset)
        tracker.close(offset)
    assert (_commit(tracker)[0], tracker.lag(25)) == (24, 0)
    assert tracker.to_commit(handing_over=True)[0] == 0


def test_a_running_job_counts_as_a_death_unless_it_is_handed_over():
    tracker = OffsetTracker(7)
    tracker.open(7).running = True
    assert OffsetTracker.restored(*tracker.to_commit()).open(7) == MessageProgress(deaths=1)
    assert OffsetTracker.restored(*tracker.to_commit(handing_over=True)).open(7) == MessageProgress(
        deaths=0
    )


def test_an_open_message_that_retention_deleted_does_not_hold_the_offset():
    tracker = OffsetTracker(0)
    tracker.open(0)
    successor = OffsetTracker.restored(*tracker.to_commit())
    successor.skip_to(50)
    assert successor.to_commit()[0] == 50


@pytest.mark.parametrize(
    "metadata", ["", "null", "theirs", '{"version":1,"at":4,"read_to":9,"open":[]}']
)
def test_metadata_of_others_or_of_another_offset_passes_over_nothing(metadata):
    assert OffsetTracker.restored(5, metadata).open(5) == MessageProgress()


def test_the_fullest_tracker_fits_the_brokers_limit():
    most_jobs = Settings.model_json_schema()["properties"]["concurrency"]["anyOf"][0]["maximum"]
    tracker = OffsetTracker(10**15, "f" * 32)
    for step in range(MOST_WAITING + most_jobs):
        progress = tracker.open(10**15 + step * 10**5)
        progress.deferred = True
        progress.items_done, progress.items, progress.deaths = 99_999, 100_000, 99
    assert len(tracker.to_commit()[1]) <= 4096


def test_version_1_is_still_read():
    saved = json.loads((Path(__file__).parent / "samples/commit-v1.json").read_text())
    tracker = OffsetTracker.restored(saved["offset"], saved["metadata"])
    assert [tracker.open(offset) for offset in (40, 41, 42, 43)] == [
        MessageProgress(items_done=2, items=5, deaths=1),
        None,
        MessageProgress(items=1),
        MessageProgress(),
    ]


def test_version_1_with_a_deferred_message_is_still_read():
    saved = json.loads((Path(__file__).parent / "samples/commit-v1-deferred.json").read_text())
    tracker = OffsetTracker.restored(saved["offset"], saved["metadata"])
    assert (tracker.position, tracker.topic_id) == (40, "0123456789abcdef" * 2)
    assert [tracker.open(offset) for offset in (40, 44, 45)] == [
        MessageProgress(items=1, deferred=True),
        None,
        MessageProgress(),
    ]
