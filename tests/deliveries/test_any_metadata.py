"""Whatever a vendor's file holds, its scene opens or ends with one of our own errors."""

import random
import re
from contextlib import suppress

import pytest

from tests.deliveries.orders import airbus, maxar
from tests.pipeline import scenes
from worker.common.errors import InvalidInputError, MissingAssetError, SkipError
from worker.inputs.deliveries import scenes_at
from worker.pipeline import Source
from worker.pipeline.plan import open_plan
from worker.storage import Reader

ROUNDS = 20
VALUE = re.compile(r'(?<=[>"])[^<>"\s=/][^<>"=\n]*(?=[<"])|(?<== )[^;\n]+|(?<=\t)[-\d.]+')
ODD = ["", "0", "-1", "90", "1e308", "-1e-308", "NaN", "None", "(", "é", "9" * 400, "1,5", "."]


@pytest.mark.slow
@pytest.mark.parametrize(
    ("vendor", "how"),
    [
        (maxar, {"level": "sensor", "files": ("IMD", "TIL", "RPB")}),
        (maxar, {"level": "ortho_ready", "files": ("XML",)}),
        (maxar, {"files": ("IMD", "TIL"), "crs": None, "transform": None}),
        (airbus, {"level": "PROJECTED"}),
        (airbus, {"crs": None, "transform": None}),
    ],
)
def test_odd_values(tmp_path, use_method, vendor, how):
    use_method(scenes.BRIGHT)
    order, chance = vendor(tmp_path / "order", split=2, **how), random.Random(0)
    texts = {file: file.read_text() for file in sorted(order.iterdir()) if file.suffix != ".TIF"}
    settings = scenes.settings(allowed_prefixes="file://", terrain_height_m=700, method="igv")

    count = len(VALUE.findall("".join(texts.values())))

    def changed(found):
        return chance.choice(ODD) if chance.random() < 2 / count else found[0]

    opened = 0
    for _ in range(ROUNDS):
        for file, text in texts.items():
            file.write_text(VALUE.sub(changed, text))
        found = scenes_at(str(order), Reader(settings))
        assert found
        for source in (each for each in found if isinstance(each, Source)):
            refusals = suppress(InvalidInputError, MissingAssetError, SkipError)
            with refusals, open_plan(source, settings) as plan:
                opened += bool(plan.result_id)
    assert opened
