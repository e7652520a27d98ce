"""Real Apache Kafka and SeaweedFS on loopback, and real workers to run against them.

def test_a_worker(stack):
    worker = stack.start_worker(method="igv")
    stack.send(item)
    [result] = stack.results(1)
    assert worker.metric("rooftrace_items_total", outcome="processed") == 1
"""

from testbed.broker import Kafka
from testbed.stack import Stack
from testbed.waiting import wait_for
from testbed.worker import Worker
from tests.services.fixtures import kafka, s3, stack
from worker.demo.servers import S3, free_port

__all__ = ["S3", "Kafka", "Stack", "Worker", "free_port", "kafka", "s3", "stack", "wait_for"]
