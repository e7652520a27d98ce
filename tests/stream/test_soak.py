from tests.soak import Soak
from tests.stream.scenes import PartGate


def test_a_short_soak_loses_nothing(stack):
    with PartGate(stack) as gate:
        Soak(stack, gate, items=50, rounds=1).run()
