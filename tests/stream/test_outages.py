"""An outage is waited out and reported. With one attempt allowed, any blame would show."""

from contextlib import contextmanager

from tests.services import wait_for
from tests.stream.scenes import source_ids, upload


@contextmanager
def down(server):
    server.kill()
    try:
        yield
    finally:
        server.start()


def _reports(worker, dependency):
    wait_for(lambda: worker.get("/readyz") == (503, f"waiting for the {dependency}\n"), dependency)
    assert worker.metric("rooftrace_dependency_up", dependency=dependency) == 0
    assert worker.get("/healthz")[0] == 200


def test_the_store_goes_down(stack, gate):
    settings = {"max_attempts": 1, "asset_wait_seconds": 0, "concurrency": 1, **gate.settings}
    worker = stack.start_worker(method="igv", **settings)
    queued = [upload(stack, f"queued-{number}") for number in range(3)]
    stack.send(gate.held("in-hand"))
    gate.wait_for_reader("in-hand")

    with down(stack.s3):
        gate.release("in-hand")
        stack.send(*queued)
        _reports(worker, "store")
        wait_for(lambda: worker.metric("rooftrace_lag", lane="live") == 4)
        assert worker.metric("rooftrace_jobs_in_hand") == 1

    stack.wait_until_drained()
    assert source_ids(stack.results()) == ["in-hand", "queued-0", "queued-1", "queued-2"]
    assert not stack.dead_letters()
    assert worker.metric("rooftrace_dependency_up", dependency="store") == 1


def test_the_broker_goes_down_under_one_worker_while_others_stop_and_start(stack, gate):
    settings = {"method": "igv", "max_attempts": 1, **gate.settings}
    stack.send(gate.held("in-hand"))
    busy = stack.start_worker(**settings)
    gate.wait_for_reader("in-hand")
    leaving = stack.start_worker(group_id="elsewhere", offset_reset="latest", **settings)
    arriving = stack.worker(group_id="elsewhere", **settings)

    with down(stack.kafka):
        gate.release("in-hand")
        arriving.launch()
        _reports(busy, "broker")
        _reports(arriving, "broker")
        assert leaving.stop(patience=20) == 0
        assert arriving.stop(patience=20) == 0

    stack.send(upload(stack, "after"))
    stack.wait_until_drained()
    assert set(source_ids(stack.results())) == {"in-hand", "after"}
    assert not stack.dead_letters()
    wait_for(lambda: busy.get("/readyz")[0] == 200)
    assert [line["dependency"] for line in busy.events("outage")] == ["broker"]
    assert leaving.events()[-1]["event"] == "stopped"
