"""Whole days as Prometheus would scrape them from the worker's own `Metrics`.

A day is a function that does one step's work on the metrics, or returns False if no worker runs.
"""

from collections import defaultdict

from worker.metrics import Metrics
from worker.pipeline import SceneReport
from worker.stream.health import Health

STEPS, STEP_SECONDS = 289, 300
FRANCE, ATLANTIC = [3, 44.2, 3.1, 44.3], [-40, 30, -39.9, 30.1]


def count(metrics, platform, bbox=FRANCE, buildings=0, warnings=(), reused=False, latency=20):
    properties = {
        "platform": platform,
        "rooftrace:building_count": buildings,
        "rooftrace:warnings": list(warnings),
        "rooftrace:area_km2": 2,
        "rooftrace:unusable_km2": 0,
        "rooftrace:sun_source": "metadata",
    }
    result = SceneReport(
        item={"bbox": bbox, "properties": properties},
        reused=reused,
        stage_seconds={},
        bytes_read=0,
        confidences=[0] * 9 + [buildings],
    )
    metrics.count_result(result, lane="live", publish_seconds=0, latency=latency)


def sound_day(metrics, step):
    """Towns, woods, cloud and some poor images, and every 8 hours a burst that takes 40 minutes."""
    lag = max(400 - 50 * (step % 96), 0)
    metrics.lag.labels("live").set(lag)
    metrics.lag.labels("replay").set(20_000 - 10 * step)
    for platform in ("worldview-3", "pleiades-1a"):
        count(metrics, platform, buildings=300, latency=2400 if lag else 20)
        count(metrics, platform, warnings=["mostly_unusable"] * (step % 3 == 0))
    if step % 7 == 0:
        count(metrics, "pleiades-1a", warnings=["poor_image"])
    metrics.count("skipped", "too_cloudy")


def quiet_night(metrics, step):
    """After two hours' work, a worker wakes every two hours only to skip an Item."""
    if step < 24:
        return sound_day(metrics, step)
    if step % 24 == 12:
        metrics.count("skipped", "no_sun")
    return step % 24 in (12, 13)


def day_over_the_sea(metrics, step):
    count(metrics, "worldview-3", *((ATLANTIC, 0) if step > 12 else (FRANCE, 300)))


def blind_day(metrics, step):
    count(metrics, "pleiades-1a", buildings=300)
    count(metrics, "worldview-3", buildings=300 * (step < 144))


def skipped_day(metrics, step):
    metrics.count("skipped", "no_pan_asset")


def scraped(day):
    """Gives promtool's input series. Each waking from zero is a new pod, with new counters."""
    series, metrics = defaultdict(dict), None
    for step in range(STEPS):
        if metrics is None:
            metrics, pod = Health(Metrics()).metrics, f'job="rooftrace", instance="pod-{step}"'
        if day(metrics, step) is False:
            metrics = None
            continue
        metrics.last_progress.set(step * STEP_SECONDS)
        series[f"up{{{pod}}}"][step] = "1"
        for family in metrics.registry.collect():
            for name, labels, value, *_ in family.samples:
                if name.startswith("rooftrace_") and not name.endswith("_created"):
                    pairs = "".join(f', {label}="{text}"' for label, text in labels.items())
                    series[f"{name}{{{pod}{pairs}}}"][step] = f"{value:.0f}"
    return {
        name: " ".join([*["_"] * min(values), *values.values(), "stale"])
        for name, values in series.items()
    }
