import json
from pathlib import Path

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from worker.settings import Settings
from worker.stream.desk import MOST_SET_ASIDE
from worker.stream.ledger import Ledger, Progress


@settings(derandomize=True, max_examples=200, deadline=None)
@given(st.lists(st.one_of(st.sampled_from(["fetch", "gap", "die"]), st.integers(0, 5))))
def test_whatever_the_order_a_successor_redoes_exactly_what_had_not_ended(steps):
    ledger, log, ended, in_hand = Ledger(0), [], set(), []
    for step in steps:
        if step == "die":
            ledger, in_hand = Ledger.restored(*ledger.to_commit()), []
        elif step in ("fetch", "gap"):
            if not (ahead := [offset for offset in log if offset >= ledger.read_to]):
                log.append(ledger.read_to + 3 * (step == "gap"))
            offset = ahead[0] if ahead else log[-1]
            taken = ledger.open(offset) is not None
            assert taken == (offset not in ended)
            in_hand += [offset] * taken
        elif in_hand:
            offset = in_hand.pop(step % len(in_hand))
            ledger.close(offset)
            ended.add(offset)
        assert all(offset in ended for offset in log if offset < ledger.offset)
        assert ledger.offset == min([ledger.read_to, *set(log) - ended])


def test_a_running_job_counts_as_a_death_unless_it_is_handed_over():
    ledger = Ledger(7)
    ledger.open(7).running = True
    assert Ledger.restored(*ledger.to_commit()).open(7) == Progress(deaths=1)
    assert Ledger.restored(*ledger.to_commit(handing_over=True)).open(7) == Progress(deaths=0)


def test_an_open_message_that_retention_deleted_does_not_hold_the_offset():
    ledger = Ledger(0)
    ledger.open(0)
    successor = Ledger.restored(*ledger.to_commit())
    successor.skip_to(50)
    assert successor.to_commit() == (50, "")


@pytest.mark.parametrize(
    "metadata", ["", "null", "theirs", '{"version":1,"at":4,"read_to":9,"open":[]}']
)
def test_metadata_of_others_or_of_another_offset_passes_over_nothing(metadata):
    assert Ledger.restored(5, metadata).open(5) == Progress()


def test_the_fullest_ledger_fits_the_brokers_limit():
    most_jobs = Settings.model_json_schema()["properties"]["concurrency"]["anyOf"][0]["maximum"]
    ledger = Ledger(10**15)
    for step in range(MOST_SET_ASIDE + most_jobs):
        progress = ledger.open(10**15 + step * 10**5)
        progress.items_done, progress.items, progress.deaths = 99_999, 100_000, 99
    assert len(ledger.to_commit()[1]) <= 4096


def test_version_1_is_still_read():
    saved = json.loads((Path(__file__).parent / "samples/commit-v1.json").read_text())
    ledger = Ledger.restored(saved["offset"], saved["metadata"])
    assert [ledger.open(offset) for offset in (40, 41, 42, 43)] == [
        Progress(items_done=2, items=5, deaths=1),
        None,
        Progress(items=1),
        Progress(),
    ]
