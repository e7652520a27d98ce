"""Buildings from the differential morphological profile: their structure, context and brightness.

Jin and Davis, "Automated Building Extraction from High-Resolution Satellite Imagery in Urban Areas
Using Structural, Contextual, and Spectral Information", EURASIP JASP, 2005.
"""

from detector.candidates import Candidates, footprints
from detector.dmp.colour import dark_in_near_infrared, without_plants
from detector.dmp.contextual import even_seeds
from detector.dmp.corners import corner_rectangles
from detector.dmp.growing import grow
from detector.dmp.profile import Profile, differential_profile
from detector.dmp.shadows import narrow_shadows, reliable_shadows
from detector.dmp.smoothing import smooth
from detector.dmp.spectral import bright_seeds
from detector.dmp.streets import street_directions
from detector.dmp.stretch import stretch
from detector.dmp.structural import structures
from detector.dmp.watershed import edge_strength, watershed
from detector.evidence import weigh
from detector.histograms import to_levels
from detector.rectangles import enclosing_rectangles
from detector.regions import Regions
from detector.shadows import find_shadows
from detector.types import Array, Footprint, Mask, Method, Tile

__all__ = ["METHOD"]

SMOOTHING_M = 1.0
WEAKEST_EDGE = 12
STREET_REACH_M = 30.0
RADII_M = (3, 6, 9, 12, 15, 18, 21, 24)
SHADOW_RADII = 4
CITY_BLOCK_M = 150.0
NECK_M = 2.5
SHORTEST_SHADOW_M = 8.0
SHORTEST_WALL_M = 5.0
LONE_WALL_DEPTH_M = 10.0
SMALLEST_ROOF_M2 = 50.0


def find(tile: Tile) -> list[Footprint]:
    """The union of the three detectors (section 2.6). Where they overlap, the surest stands."""
    if not tile.valid.any():
        return []
    return footprints(Candidates.join(list(detectors(tile).values())), tile)


def detectors(tile: Tile) -> dict[str, Candidates]:
    """What the structural, contextual and spectral detectors each find."""
    image = smooth(stretch(to_levels(tile.grey), tile.valid), _pixels(SMOOTHING_M, tile))
    tile.show("smoothed", image)
    edges = edge_strength(image)
    segments = watershed(edges, WEAKEST_EDGE)
    tile.show("segments", segments)
    radii_px = [_pixels(radius, tile) for radius in RADII_M]
    profile = differential_profile(image, radii_px)
    for side, levels in profile._asdict().items():
        for radius, level in zip(RADII_M, levels, strict=True):
            tile.show(f"profile-{side}-{radius}m", level)
    shadows = _shadows(image, profile, tile)
    lit, neck_px = tile.valid & ~shadows, _pixels(NECK_M, tile)

    def verified(regions: Regions) -> Regions:
        regions = regions.where(enclosing_rectangles(regions).length * tile.pixel_m <= CITY_BLOCK_M)
        if tile.red is None or tile.near_infrared is None:
            return regions
        return without_plants(regions, tile.red, tile.near_infrared)

    bright = bright_seeds(image, lit, neck_px, SMALLEST_ROOF_M2 / tile.pixel_m**2)
    hypotheses = {
        "structural": verified(structures(profile, radii_px, lit, neck_px)),
        "contextual": grow(verified(_shadow_seeds(image, shadows, tile)), segments * lit, image),
        "spectral": grow(verified(bright), segments * lit, image),
    }
    found = {name: weigh(each, image, edges, shadows, tile) for name, each in hypotheses.items()}
    for name, candidates in found.items():
        tile.show(name, candidates.above(METHOD.min_confidence).regions.mask())
    return found


def _shadows(image: Array, profile: Profile, tile: Tile) -> Mask:
    dark = find_shadows(image, tile.valid)
    if tile.near_infrared is not None:
        dark &= dark_in_near_infrared(tile.near_infrared, tile.valid)
    shadows = narrow_shadows(profile.dark[:SHADOW_RADII], dark)
    tile.show("shadows", shadows)
    return shadows


def _shadow_seeds(image: Array, shadows: Mask, tile: Tile) -> Regions:
    if tile.shadow_azimuth is None:
        raise ValueError("dmp needs the sun's azimuth")
    streets = street_directions(image, tile.valid, STREET_REACH_M / tile.pixel_m)
    tile.show("street-directions", streets)
    rectangles = corner_rectangles(
        reliable_shadows(shadows, SHORTEST_SHADOW_M / tile.pixel_m),
        streets,
        tile.shadow_azimuth,
        SHORTEST_WALL_M / tile.pixel_m,
        LONE_WALL_DEPTH_M / tile.pixel_m,
    )
    tile.show("shadow-corners", rectangles.mask())
    return even_seeds(rectangles, image)


def _pixels(metres: float, tile: Tile) -> int:
    return max(round(metres / tile.pixel_m), 1)


METHOD = Method(find=find, needs_sun=True, reads_colour=True, min_confidence=0.15)
