"""Prints the seconds that each scene takes from file to written result, one after another.

The process has started and warmed up before the first, as a worker's has.
"""

import sys
import tempfile
import time

from worker.inputs.stac.source import bare_raster
from worker.pipeline import process, warm_up
from worker.settings.pipeline import PipelineSettings

if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as folder:
        settings = PipelineSettings(output_url=folder, allowed_prefixes=("file://",))
        warm_up(settings)
        for turn, path in enumerate(sys.argv[1:]):
            # Each turn gets its own result id, so that a scene which comes twice reuses nothing.
            sun = {"view:sun_azimuth": 160 + turn / 100, "view:sun_elevation": 45}
            source = bare_raster(path).with_properties(sun)
            started = time.perf_counter()
            process(source, settings)
            print(time.perf_counter() - started)
