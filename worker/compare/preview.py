"""Draws the earlier and the later picture side by side, with the changes on both."""

from pathlib import Path

import cv2
import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
import shapely
from PIL import Image, ImageDraw, ImageFont

from detector.outline.overlaps import rings_of
from detector.types import Array
from worker.common.errors import InvalidInputError, MissingAssetError
from worker.compare.placed import PlacedSide
from worker.compare.plan import ComparisonPlan
from worker.compare.stored import count_changes
from worker.results.columns import shapes_of
from worker.results.preview import plain_planes, read_preview

_LONGEST_SIDE_PX, _SHORTEST_WIDTH_PX = 1200, 480
_BAR_PX, _GAP_PX = 28, 6
_BACKGROUND = 40
_SUBPIXEL_BITS = 3
_BATCH_ROWS = 20_000
# The colour and the width of each line, in the order of drawing. Gone and new are orange and
# blue, which colour-blind readers tell apart.
_STYLES = {
    "standing": ((235, 235, 235), 1),
    "unseen": ((240, 228, 66), 1),
    "new": ((86, 180, 233), 2),
    "gone": ((240, 84, 20), 2),
}


def draw_preview(path: Path, plan: ComparisonPlan, rows: pa.Table) -> None:
    """The pictures come from the results' own previews, which outlast the scenes."""
    left, top, right, bottom = plan.grid.clip(plan.outline).bounds
    width, height = right - left, bottom - top
    scale = min(_LONGEST_SIDE_PX / max(width, height), max(1, _SHORTEST_WIDTH_PX / width))
    size, origin = (max(round(width * scale), 1), max(round(height * scale), 1)), (left, top)
    earlier = [pairing.earlier for pairing in plan.pairings]
    panels = [_picture(sides, origin, scale, size) for sides in (earlier, [plan.later])]
    for change, (colour, thickness) in _STYLES.items():
        chosen = rows.filter(pc.field("change") == change)
        for batch in chosen.to_batches(_BATCH_ROWS):
            outlines = shapely.transform(shapes_of(batch), plan.grid.to_pixels)
            lines = _lines(shapely.transform(outlines, lambda points: (points - origin) * scale))
            for panel in panels:
                cv2.polylines(panel, lines, True, colour, thickness, cv2.LINE_AA, _SUBPIXEL_BITS)

    column = max(size[0], _SHORTEST_WIDTH_PX // 2) + _GAP_PX
    sheet = Image.new("RGB", (2 * column - _GAP_PX, size[1] + 2 * _BAR_PX), (_BACKGROUND,) * 3)
    pen, font = ImageDraw.Draw(sheet), ImageFont.load_default(16)
    titles = f"Before: {_dates(earlier)}", f"After: {_dates([plan.later])}"
    for number, (panel, title) in enumerate(zip(panels, titles, strict=True)):
        sheet.paste(Image.fromarray(panel), (number * column, _BAR_PX))
        pen.text((number * column + 6, 5), title, "white", font)
    x, counts = 6.0, count_changes(rows)
    for change, (colour, _) in reversed(_STYLES.items()):
        label = f"{counts[change]:,} {change}"
        pen.text((x, size[1] + _BAR_PX + 5), label, colour, font)
        x += pen.textlength(label, font) + 20
    sheet.save(path, "PNG", compress_level=1)


def _picture(
    sides: list[PlacedSide], origin: tuple[float, float], scale: float, size: tuple[int, int]
) -> Array:
    """Lays the sides' previews on a panel, with the first on top."""
    panel = np.full(size[::-1], _BACKGROUND, np.uint8)
    corners = np.array([[0, 0], [1, 0], [1, 1], [0, 1]]) * size
    for side in reversed(sides):
        try:
            if side.result is None:
                continue
            image, placement = read_preview(side.result)
        except (InvalidInputError, MissingAssetError):
            continue
        degrees = side.grid.to_lonlat(corners / scale + origin)
        places = np.column_stack(placement.to_pixels(*degrees.T))
        source, target = ((each - 0.5).astype(np.float32) for each in (places, corners))
        matrix = cv2.getPerspectiveTransform(source, target)
        grey, cover, _ = cv2.split(cv2.warpPerspective(plain_planes(image), matrix, size))
        np.copyto(panel, grey, where=cover > 250)
    return cv2.cvtColor(panel, cv2.COLOR_GRAY2RGB)


def _lines(outlines: Array) -> list[Array]:
    rings, _ = rings_of(shapely.get_parts(outlines))
    points = (shapely.get_coordinates(rings) - 0.5) * 2**_SUBPIXEL_BITS
    return np.split(points.round().astype(np.int32), shapely.get_num_coordinates(rings).cumsum())[
        :-1
    ]


def _dates(sides: list[PlacedSide]) -> str:
    if not (results := [side.result for side in sides if side.result]):
        return "the layer"
    dated = (each for each in results if "datetime_unknown" not in each.warnings)
    days = sorted({f"{each.taken:%Y-%m-%d}" for each in dated})
    return " to ".join(days[:1] + days[1:][-1:]) or "no date"
