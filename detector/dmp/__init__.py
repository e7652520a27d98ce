"""Buildings from the differential morphological profile: their structure, context and brightness.

Jin and Davis, "Automated Building Extraction from High-Resolution Satellite Imagery in Urban Areas
Using Structural, Contextual, and Spectral Information", EURASIP JASP, 2005.
"""

from detector.classical.candidates import Candidates, footprints
from detector.classical.confidence import SHADOW_REACH_M, weigh
from detector.classical.histograms import to_levels
from detector.classical.regions import Regions
from detector.classical.shadows import find_shadows
from detector.dmp.colour import dark_in_near_infrared, ndvi, without_plants
from detector.dmp.contextual import casting_segments, even_seeds
from detector.dmp.corners import corner_rectangles
from detector.dmp.growing import grow
from detector.dmp.profile import Profile, differential_profile
from detector.dmp.shadows import narrow_shadows, reliable_shadows
from detector.dmp.smoothing import smooth
from detector.dmp.spectral import bright_seeds
from detector.dmp.streets import street_directions
from detector.dmp.stretch import stretch
from detector.dmp.structural import shorter_than, structures
from detector.dmp.watershed import edge_strength, watershed
from detector.types import Array, Footprint, Grey, Labels, Mask, Method, Tile

__all__ = ["METHOD"]

SMOOTHING_M = 1.0
WEAKEST_EDGE = 12
STREET_REACH_M = 30.0
RADII_M = (3, 6, 9, 12, 15, 18, 21, 24)
SHADOW_RADII = 4
CITY_BLOCK_M = 150.0
NECK_M = 3.5
SHORTEST_SHADOW_M = 8.0
SHORTEST_WALL_M = 5.0
LONE_WALL_DEPTH_M = 10.0
SMALLEST_ROOF_M2 = 50.0
SMALLEST_CAR_PARK_M2 = 250.0
"""Only what is larger must show a shadow (section 2.3)."""
SEED_NDVI = 0.06
ROOF_NDVI = 0.3
"""The paper tests only its shadow seeds. The other detectors drop what is plainly a plant."""


def find(tile: Tile) -> list[Footprint]:
    """The union of the three detectors (section 2.6). Where they overlap, the surest stands."""
    return footprints(Candidates.join(list(detectors(tile).values())), tile)


def detectors(tile: Tile) -> dict[str, Candidates]:
    """What the structural, contextual and spectral detectors each find."""
    image = smooth(stretch(to_levels(tile.grey), tile.valid), _pixels(SMOOTHING_M, tile))
    tile.show("smoothed", image)
    edges = edge_strength(image)
    segments = watershed(edges, WEAKEST_EDGE)
    tile.show("segments", segments)
    profile = differential_profile(image, [_pixels(radius, tile) for radius in RADII_M])
    for side, levels in profile._asdict().items():
        for radius, level in zip(RADII_M, levels, strict=True):
            tile.show(f"profile-{side}-{radius}m", level)
    shadows = _shadows(image, profile, tile)
    found = {}
    for name, regions in _hypotheses(image, segments, profile, shadows, tile).items():
        found[name] = weigh(regions, image, edges, shadows, tile, SMALLEST_CAR_PARK_M2)
        tile.show(name, found[name].above(METHOD.min_confidence).regions.mask())
    return found


def _hypotheses(
    image: Array, segments: Labels, profile: Profile, shadows: Mask, tile: Tile
) -> dict[str, Regions]:
    lit, neck_px = tile.valid & ~shadows, _pixels(NECK_M, tile)
    vegetation, segments = _vegetation(tile), segments * lit

    def plausible(regions: Regions, most_ndvi: float) -> Regions:
        regions = shorter_than(regions, CITY_BLOCK_M / tile.pixel_m)
        return without_plants(regions, vegetation, most_ndvi)

    radii_px = [_pixels(radius, tile) for radius in RADII_M]
    least_px, azimuth = SMALLEST_ROOF_M2 / tile.pixel_m**2, tile.shadow_azimuth
    if azimuth is None:
        raise ValueError("dmp needs the sun's azimuth")
    corners = plausible(_corner_seeds(image, shadows, azimuth, tile), SEED_NDVI)
    whole = casting_segments(segments, shadows, azimuth, SHADOW_REACH_M / tile.pixel_m, least_px)
    bright = plausible(bright_seeds(image, lit, neck_px, least_px), ROOF_NDVI)
    return {
        "structural": plausible(structures(profile, radii_px, lit, neck_px), ROOF_NDVI),
        "contextual": Regions.join([grow(corners, segments, image), plausible(whole, SEED_NDVI)]),
        "spectral": grow(bright, segments, image),
    }


def _vegetation(tile: Tile) -> Grey | None:
    if tile.red is None or tile.near_infrared is None:
        return None
    vegetation = ndvi(tile.red, tile.near_infrared)
    tile.show("ndvi", vegetation)
    return vegetation


def _shadows(image: Array, profile: Profile, tile: Tile) -> Mask:
    dark = find_shadows(image, tile.valid)
    if tile.near_infrared is not None:
        dark &= dark_in_near_infrared(tile.near_infrared, tile.valid)
    shadows = narrow_shadows(profile.dark[:SHADOW_RADII], dark)
    tile.show("shadows", shadows)
    return shadows


def _corner_seeds(image: Array, shadows: Mask, azimuth: float, tile: Tile) -> Regions:
    streets = street_directions(image, tile.valid, STREET_REACH_M / tile.pixel_m)
    tile.show("street-directions", streets)
    rectangles = corner_rectangles(
        reliable_shadows(shadows, SHORTEST_SHADOW_M / tile.pixel_m),
        streets,
        azimuth,
        SHORTEST_WALL_M / tile.pixel_m,
        LONE_WALL_DEPTH_M / tile.pixel_m,
    )
    tile.show("shadow-corners", rectangles.mask())
    return even_seeds(rectangles, image, tile.valid)


def _pixels(metres: float, tile: Tile) -> int:
    return max(round(metres / tile.pixel_m), 1)


METHOD = Method(find=find, needs_sun=True, reads_colour=True, min_confidence=0.22)
