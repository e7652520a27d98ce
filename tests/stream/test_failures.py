"""Jobs that crash or hang, workers that die, and stops."""

import signal

from tests.services import wait_for
from tests.stream.scenes import not_uploaded, source_ids, upload


def test_a_crash_and_a_kill_each_cost_one_attempt_and_the_worker_lives_on(stack, gate):
    worker = stack.start_worker(method="igv", max_attempts=2, concurrency=1, **gate.settings)
    stack.send(gate.held("deadly"))
    for attempt, death in enumerate([signal.SIGSEGV, signal.SIGKILL], 1):
        gate.wait_for_reader("deadly", attempt)
        worker.job_processes()[0].send_signal(death)

    [letter] = stack.dead_letters(1)
    assert letter.headers["rooftrace-reason"] == "job_crashed"
    assert "lack of memory" in letter.headers["rooftrace-detail"]
    assert "Segmentation fault" in worker.events("retrying")[0]["detail"]
    stack.send(upload(stack, "next"))
    assert source_ids(stack.results(1)) == ["next"]


def test_a_hang_and_an_asset_that_never_comes_both_end_at_their_deadlines(stack, gate):
    limits = {"job_timeout_seconds": 3, "max_attempts": 1, "asset_wait_seconds": 3}
    worker = stack.start_worker(method="igv", concurrency=1, **limits, **gate.settings)
    [job] = worker.job_processes()
    stack.send(not_uploaded(stack, "never"))
    stack.dead_letters(1)
    stack.send(gate.held("hangs"))

    reasons = [letter.headers["rooftrace-reason"] for letter in stack.dead_letters(2)]
    assert reasons == ["missing_asset", "job_timed_out"]
    assert worker.metric("rooftrace_retries_total", cause="missing_asset") >= 1
    assert not job.is_running()
    assert worker.get("/readyz")[0] == 200


def test_an_item_that_kills_the_pod_ends_as_a_dead_letter_and_alone(stack, gate):
    settings = {"method": "igv", "max_attempts": 2, "kafka_session_seconds": 3, **gate.settings}
    items = [upload(stack, "before"), gate.held("deadly"), upload(stack, "after")]
    stack.send({"type": "FeatureCollection", "features": items}, gate.held("bystander"))

    worker = stack.start_worker(concurrency=2, **settings)
    gate.wait_for_reader("deadly")
    gate.wait_for_reader("bystander")
    worker.kill()

    worker = stack.start_worker(concurrency=2, **settings)
    gate.wait_for_reader("deadly", 2)
    assert gate.requests["bystander"] == 1
    worker.kill()

    gate.release("bystander")
    stack.start_worker(**settings)
    stack.wait_until_drained()
    assert sorted(source_ids(stack.results())) == ["after", "before", "bystander"]
    [letter] = stack.dead_letters()
    assert letter.headers["rooftrace-reason"] == "worker_killed"
    assert letter.headers["rooftrace-source-id"] == "deadly"


def test_sigterm_hands_back_a_job_that_is_too_long_and_finishes_one_that_is_not(stack, gate):
    settings = {"method": "igv", "max_attempts": 1, "concurrency": 1, **gate.settings}
    stack.send(gate.held("in-hand"), upload(stack, "queued"))
    hasty = stack.start_worker(drain_seconds=0.5, **settings)
    gate.wait_for_reader("in-hand")
    [job] = hasty.job_processes()
    assert hasty.stop() == 0
    assert [line["cause"] for line in hasty.events("work_discarded")] == ["stop"]
    assert not job.is_running()

    patient = stack.start_worker(drain_seconds=100, **settings)
    gate.wait_for_reader("in-hand", 2)  # with one attempt allowed, the stop cannot have cost one
    patient.process.terminate()
    patient.job_processes()[0].terminate()  # as systemd and Ctrl-C reach every process
    wait_for(lambda: patient.get("/readyz") == (503, "stopping\n"))
    assert patient.get("/healthz")[0] == 200
    gate.release("in-hand")

    assert patient.process.wait(60) == 0
    assert source_ids(stack.results()) == ["in-hand"]
    assert stack.committed().offset == 1
    assert not stack.dead_letters()
