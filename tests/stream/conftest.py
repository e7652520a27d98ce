import pytest

from tests.services import Stack
from tests.stream.members import Member
from tests.stream.scenes import Gate


@pytest.fixture
def gate():
    with Gate() as server:
        yield server


@pytest.fixture
def login(kafka):
    return {
        "kafka_bootstrap": kafka.sasl,
        "kafka_security_protocol": "SASL_SSL",
        "kafka_ca_file": kafka.ca_file,
    }


@pytest.fixture(scope="module")
def module_stack(kafka, s3, tmp_path_factory):
    """For tests that can share one worker, since starting one takes seconds."""
    with Stack(kafka, s3, tmp_path_factory.mktemp("stack")) as own:
        yield own


@pytest.fixture
async def join(stack):
    """Gives a new member of the test's group. Topics have two partitions, unless made before."""
    members = []

    async def joined(**settings):
        stack.create_topics(partitions=2)
        members.append(Member(stack, **settings))
        await members[-1].start()
        return members[-1]

    yield joined
    for member in members:
        await member.end()
