"""Step 11: weigh each patch as a roof."""

import numpy as np

from detector.candidates import Candidates, ramp
from detector.rectangles import enclosing_rectangles
from detector.regions import Regions
from detector.shadows import shadow_support
from detector.types import Mask

ENCLOSURE = (0.3, 1.0)
FIT = (0.5, 0.9)
SUPPORT = (0.1, 0.9)


def verify(
    patches: Regions, edges: Mask, shadows: Mask, azimuth: float | None, reach_px: float
) -> Candidates:
    """Prefer the patches that the edges enclose, that are shaped like roofs, and that cast shadow.

    The paper has no such step, as it keeps one side of each threshold. The confidence is the
    geometric mean of the cues, so that any one of them can veto.
    """
    cues = [
        ramp(patches.outline_means(edges), *ENCLOSURE),
        ramp(enclosing_rectangles(patches).fit, *FIT),
    ]
    if azimuth is not None:
        cues.append(ramp(shadow_support(patches, shadows, azimuth, reach_px), *SUPPORT))
    return Candidates(patches, np.prod(cues, axis=0) ** (1 / len(cues))).above(0)
