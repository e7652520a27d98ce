"""A deployment of release 1.0.0 upgrades with no change to its settings, topics or rights."""

import sys

import pytest
from confluent_kafka import admin

from testbed.broker import PASSWORD, USER
from testbed.released import extract_release
from tests.absent import absent
from tests.services import wait_for
from tests.services.gateway import Gateway
from tests.stream import scenes
from tests.stream.scenes import DENIED, IN_PARTS, source_ids, upload, upload_strip


@pytest.fixture
def released(stack, tmp_path):
    """Starts a worker of that release."""
    try:
        env = {"PYTHONPATH": str(extract_release(tmp_path / "released"))}
    except LookupError as error:
        absent(str(error))
    main = [sys.executable, "-P", "-c", "from worker.cli import main; main()", "worker"]
    return lambda **settings: stack.worker(main, env, **settings)


def test_an_old_and_a_new_worker_share_a_group_and_nothing_is_lost(stack, released):
    stack.create_topics(partitions=2, parts=2)
    settings = {"kafka_session_seconds": 3, **IN_PARTS}
    old, new = released(**settings), stack.worker(**settings)
    old.start()  # so it is the leader
    assert "rooftrace_parts_total" not in old.get("/metrics")[1]
    new.start()
    wait_for(lambda: len(old.partitions(stack.input)) == len(new.partitions(stack.input)) == 1)
    [theirs], [ours] = old.partitions(stack.input), new.partitions(stack.input)
    assert (old.partitions(stack.parts), new.partitions(stack.parts)) == ([], [0, 1])

    for name, partition in [("old", theirs), ("new", ours)]:
        late = scenes.not_uploaded(stack, f"{name}-late")
        large, small = upload_strip(stack, f"{name}-large"), upload(stack, f"{name}-small")
        stack.send(late, large, small, partition=partition)
    stack.results(4)
    wait_for(lambda: stack.committed(partition=ours).offset >= 2, "a commit past the late item")
    new.kill()  # with no hand-over, the worst that the old one can inherit
    wait_for(lambda: len(old.partitions(stack.input)) == 2)
    stack.send(upload(stack, "meanwhile"), partition=ours)
    wait_for(lambda: "meanwhile" in source_ids(stack.results()))

    last = stack.start_worker(**settings)
    assert old.stop() == 0
    upload(stack, "old-late"), upload(stack, "new-late")
    stack.wait_until_drained()
    sent = {f"{name}-{kind}" for name in ("old", "new") for kind in ("late", "large", "small")}
    assert set(source_ids(stack.results())) == {*sent, "meanwhile"}
    assert (stack.dead_letters(), stack.work_files()) == ([], [])
    assert last.get("/readyz")[0] == 200


def allow(stack, user, topic, *operations):
    """A topic with any ACL is closed to all that the ACLs do not name."""
    literal, permit = admin.ResourcePatternType.LITERAL, admin.AclPermissionType.ALLOW
    rules = [
        admin.AclBinding(admin.ResourceType.TOPIC, topic, literal, f"User:{user}", "*", op, permit)
        for op in map(admin.AclOperation.__getitem__, operations)
    ]
    client = stack.kafka.admin()
    for created in client.create_acls(rules).values():
        created.result()


def test_parts_are_shared_from_when_the_topic_may_be_used(stack, login):
    stack.create_topics(parts=2)
    login |= {"kafka_username": USER, "kafka_password": PASSWORD}
    allow(stack, "another", stack.parts, "ALL")
    worker = stack.start_worker(create_topics=True, kafka_session_seconds=2, **login, **IN_PARTS)
    assert stack.parts in worker.events("no_parts_topic")[0]["detail"]
    allow(stack, USER, stack.parts, "READ")
    stack.send(upload_strip(stack, "alone"))
    assert source_ids(stack.results(1)) == ["alone"]
    assert not worker.partitions(stack.parts)

    allow(stack, USER, stack.parts, "WRITE")
    wait_for(lambda: worker.partitions(stack.parts))
    stack.send(upload_strip(stack, "shared"))
    stack.wait_until_drained()
    assert source_ids(stack.results()) == ["alone", "shared"]
    assert [line["source_id"] for line in worker.events("shared")] == ["shared"]


def test_a_role_that_may_only_write_keeps_its_parts_in_scratch_and_finishes_them(stack):
    stack.create_topics(parts=2)
    stack.send(upload_strip(stack, "large"), upload(stack, "small"))
    with Gateway(stack.s3.endpoint, lambda r: None if r.command == "PUT" else DENIED) as gateway:
        worker = stack.start_worker(output_endpoint_url=gateway.url, drain_seconds=300, **IN_PARTS)
        stack.results(1)
        wait_for(lambda: worker.events("part_done"))
        assert worker.stop(patience=120) == 0
    assert source_ids(stack.results()) == ["small", "large"]
    assert worker.events("no_work_folder")
    assert (stack.read(stack.parts), stack.work_files()) == ([], [])
