import pytest

from testbed.broker import HOW_TO_GET_JAVA, Kafka, can_run_kafka
from testbed.stack import Stack
from tests.absent import absent
from worker.demo.servers import S3


@pytest.fixture(scope="session")
def kafka(tmp_path_factory):
    if not can_run_kafka():
        absent(HOW_TO_GET_JAVA)
    with Kafka(tmp_path_factory.mktemp("kafka")) as broker:
        yield broker


@pytest.fixture(scope="session")
def s3(tmp_path_factory):
    with S3(tmp_path_factory.mktemp("s3")) as store:
        yield store


@pytest.fixture
def stack(kafka, s3, tmp_path):
    """Topics, a group and an output prefix of this test's own. Its workers end with it."""
    with Stack(kafka, s3, tmp_path) as own:
        yield own
        for worker in own.workers:
            print(worker.last_words())  # pytest shows it when the test fails
