from tests.soak import Soak


def test_a_short_soak_loses_nothing(stack):
    Soak(stack, items=80, rounds=1, method="igv").run()
