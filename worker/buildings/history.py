"""Works out each site's history: which passes missed it, and when a building came or went.

A *gap* is a run of passes that saw a site clearly and found nothing. It ends a building only if
`compare` calls the building gone, and starts one only if `compare` calls the next one new.
"""

from typing import NamedTuple

import numpy as np
import shapely
from scipy.spatial import KDTree

from detector.change.match import moved
from detector.change.side import Side
from detector.types import Array, Mask
from worker.buildings.evidence import VERDICT, ChangeEvidence, Question
from worker.buildings.sightings import Sightings
from worker.buildings.sites import Sites, find_sites

_CLEAR_SHARE = 0.8
_SURE_WITHOUT_PICTURES = 0.95
"""What a change needs that rests on one miss and no picture. Neighbours must share it too."""
_SURE_IN_A_PICTURE = 0.8
"""How sure `compare` must be that a missed building is there, for the miss not to count."""
_NEIGHBOURS = 8

EVENT = np.dtype([("confidence", np.float64), ("before", np.int32), ("after", np.int32)])
"""A change between two passes, by their numbers. A confidence of 0 stands for no change."""


class Histories(NamedTuple):
    """A row for each building."""

    best: Array
    """As in `Sites`."""
    found: Array
    misses: Array
    """How many clear looks found nothing while it stood, as far as is known."""
    is_unconfirmed: Mask
    """Whether the picture of such a look was examined, and did not show it either."""
    appeared: Array
    went: Array
    span: Array
    """The first pass in which it may have stood, and the one after the last."""
    is_ours: Mask
    """Whether its site is this cell's, and not that of a neighbour."""


class _Gaps(NamedTuple):
    site: Array
    before: Array
    """The last pass before it that found the site, or -1."""
    first: Array
    last: Array
    after: Array
    """The first pass after it that found the site, or -1."""
    misses: Array


def trace(sightings: Sightings, evidence: ChangeEvidence) -> tuple[Histories, Array]:
    """Returns the buildings of a cell, and for each sighting the one that it belongs to, or -1."""
    owners = np.full(len(sightings), -1)
    spans = np.tile([0, len(sightings.times)], (len(sightings), 1))
    is_ours = np.zeros(len(sightings), bool)
    done: list[Histories] = []
    # The buildings before and after a rebuilding have other shapes, so they are grouped afresh.
    # Each round shortens the spans, so there are fewer rounds than passes.
    waiting = [np.flatnonzero(sightings.counts)]
    while waiting:
        sites = find_sites(sightings, waiting.pop())
        members, of_member = sites.members[sites.owners >= 0], sites.owners[sites.owners >= 0]
        if not done:
            is_ours[members] = sightings.cell.holds(sightings.square[sites.best])[of_member]
        histories, rebuilt = _trace_sites(sightings, sites, spans[sites.best], evidence)
        is_done = rebuilt[:, 0] < 0
        numbers = np.cumsum(is_done) - 1 + sum(len(each.best) for each in done)
        owners[members] = np.where(is_done, numbers, -1)[of_member]
        histories = histories._replace(is_ours=is_ours[sites.best])
        done.append(Histories(*(column[is_done] for column in histories)))

        members, (first, last) = (
            members[~is_done[of_member]],
            rebuilt[of_member[~is_done[of_member]]].T,
        )
        is_earlier, is_later = sightings.time[members] < first, sightings.time[members] > last
        spans[members[is_earlier], 1] = last[is_earlier] + 1
        spans[members[is_later], 0] = first[is_later]
        waiting += [members[each] for each in (is_earlier, is_later) if each.any()]
    return Histories(*map(np.concatenate, zip(*done, strict=True))), owners


def _trace_sites(
    sightings: Sightings, sites: Sites, spans: Array, evidence: ChangeEvidence
) -> tuple[Histories, Array]:
    """Returns the sites' histories, and for one that was rebuilt the first and last of the gap."""
    passes, count = np.arange(len(sightings.times)), len(sites.best)
    in_span = (passes >= spans[:, :1]) & (passes < spans[:, 1:])
    found = np.where(in_span, sites.found, -1)
    missed = np.where(in_span, _clear_misses(sightings, sites), -1)
    judge = _Judge(sightings, evidence, found, missed)
    judge.discount_ruins()
    gaps = _gaps(found, missed)
    went, stood = judge.event(gaps, is_going=True)
    came, stands = judge.event(gaps, is_going=False)
    is_gone, is_new = went["confidence"] > 0, came["confidence"] > 0

    appeared, ended = np.zeros(count, EVENT), np.zeros(count, EVENT)
    starts, ends = is_new & (gaps.before < 0), is_gone & (gaps.after < 0)
    appeared[gaps.site[starts]], ended[gaps.site[ends]] = came[starts], went[ends]
    counts_against = ~(starts | ends | stood | stands)
    misses = np.bincount(gaps.site, gaps.misses * counts_against, count).astype(int)
    is_shown = judge.has_picture(missed[gaps.site, gaps.first])
    unconfirmed = np.bincount(gaps.site, counts_against & is_shown, count) > 0
    rebuilt = np.full((count, 2), -1)
    twice = np.flatnonzero(is_gone & is_new)
    twice = twice[np.unique(gaps.site[twice], return_index=True)[1]]
    rebuilt[gaps.site[twice]] = np.column_stack([gaps.first, gaps.last])[twice]
    # The outline that led may have turned out to be a ruin's.
    is_ruin = found[np.arange(count), sightings.time[sites.best]] < 0
    best = np.where(is_ruin, found[np.arange(count), (found >= 0).argmax(axis=1)], sites.best)
    ours = np.ones(count, bool)
    return Histories(best, found, misses, unconfirmed, appeared, ended, spans, ours), rebuilt


def _clear_misses(sightings: Sightings, sites: Sites) -> Array:
    """For each site and pass, the look that saw its ground clearly and found nothing, or -1."""
    missed = np.full(sites.found.shape, -1)
    confidence = np.where(sites.found >= 0, sightings.confidence[sites.found], 0).max(axis=1)
    for number, look in enumerate(sightings.looks):
        if look.searched is None or look.is_poor or not look.result.is_dated:
            continue
        time = sightings.times.index(look.result.taken)
        # A run with a higher threshold would have left the building out in any case.
        may_miss = (sites.found[:, time] < 0) & (confidence >= look.result.min_confidence)
        lacking = np.flatnonzero(may_miss & (missed[:, time] < 0))
        best = sites.best[lacking]
        steps = -_steps_near(sightings, number, sightings.centres(best))
        shapely.prepare(look.searched)
        within = shapely.contains_xy(look.searched, sightings.centres(best) + steps)
        outlines = moved(sightings.aligned(best[within]), steps[within])
        seen = Side(outlines=outlines, searched=look.searched).share_seen(outlines)
        missed[lacking[within][seen >= _CLEAR_SHARE], time] = number
    return missed


def _steps_near(sightings: Sightings, look: int, points: Array) -> Array:
    """Returns the shift of a look at each point, which is that of its nearest sighting."""
    own = np.flatnonzero(sightings.look == look)
    if not len(own) or not len(points):
        return np.zeros_like(points)
    return sightings.shift[own[KDTree(sightings.centres(own)).query(points)[1]]]


def _gaps(found: Array, missed: Array) -> _Gaps:
    count = found.shape[1]
    before = np.maximum.accumulate(np.where(found >= 0, np.arange(count), -1), axis=1)
    after = np.minimum.accumulate(np.where(found >= 0, np.arange(count), count)[:, ::-1], axis=1)
    after = np.where(after == count, -1, after)[:, ::-1]
    sites, times = np.nonzero(missed >= 0)
    keys = sites * (count + 1) + before[sites, times] + 1
    _, starts, misses = np.unique(keys, return_index=True, return_counts=True)
    site, first, last = sites[starts], times[starts], times[starts + misses - 1]
    return _Gaps(site, before[site, first], first, last, after[site, first], misses)


class _Judge:
    """Puts questions about sites to the evidence, all those of one pair of looks together."""

    def __init__(
        self, sightings: Sightings, evidence: ChangeEvidence, found: Array, missed: Array
    ) -> None:
        self._sightings, self._evidence = sightings, evidence
        self._found, self._missed = found, missed
        self._places = KDTree(sightings.centres(found.max(axis=1)))

    def discount_ruins(self) -> None:
        """Turns a find into a miss where the pictures show that the building before it has gone."""
        found = self._found
        latest = np.full(len(found), -1)
        for time in range(found.shape[1]):
            sites = np.flatnonzero((latest >= 0) & (found[:, time] >= 0))
            others = self._sightings.look[found[sites, time]]
            is_shown = self.has_picture(others)
            sites, others = sites[is_shown], others[is_shown]
            verdicts = self._ask(sites, latest[sites], others)
            is_ruin = verdicts["has_pictures"] & (verdicts["change"] > 0)
            found[sites[is_ruin], time], self._missed[sites[is_ruin], time] = -1, others[is_ruin]
            latest[found[:, time] >= 0] = time

    def event(self, gaps: _Gaps, *, is_going: bool) -> tuple[Array, Mask]:
        """Judges the building before each gap, or the one after it.

        Returns an EVENT for each gap, and whether a picture in the gap shows the building.
        """
        own = gaps.before if is_going else gaps.after
        nearest, farthest = (gaps.first, gaps.last) if is_going else (gaps.last, gaps.first)
        near, far = np.zeros((2, len(own)), VERDICT)
        may_tell = (gaps.misses > 1) | self.has_picture(self._missed[gaps.site, nearest])
        may_tell[~may_tell] = self._is_among_misses(gaps.site[~may_tell], nearest[~may_tell])
        for verdicts, times, asked in (
            (near, nearest, (own >= 0) & may_tell),
            (far, farthest, (own >= 0) & (gaps.misses > 1)),
        ):
            sites = gaps.site[asked]
            verdicts[asked] = self._ask(sites, own[asked], self._missed[sites, times[asked]])
        is_enough = near["has_pictures"] | (gaps.misses > 1)
        is_near = near["change"] > np.where(is_enough, 0, _SURE_WITHOUT_PICTURES)
        events = np.zeros(len(own), EVENT)
        # What the farthest miss's picture shows stood all through the gap, whatever hid it nearer.
        events["confidence"] = np.where(is_near, near["change"], far["change"]) * (
            far["stands"] == 0
        )
        absent = np.where(is_near, nearest, farthest)
        events["before"], events["after"] = (own, absent) if is_going else (absent, own)
        return events, np.maximum(near["stands"], far["stands"]) >= _SURE_IN_A_PICTURE

    def has_picture(self, looks: Array) -> Mask:
        """Whether there is a picture to examine, for each look by its number."""
        results = {each: self._sightings.looks[each].result for each in np.unique(looks)}
        return np.isin(
            looks, [each for each in results if self._evidence.has_picture(results[each])]
        )

    def _is_among_misses(self, sites: Array, times: Array) -> Mask:
        """Whether a pass that missed a site also missed many of its neighbours."""
        near = self._neighbours(sites, _NEIGHBOURS)
        missed = np.vstack([self._missed >= 0, np.zeros(self._missed.shape[1], bool)])
        return missed[near, times[:, None]].sum(axis=1) >= _NEIGHBOURS / 2

    def _neighbours(self, sites: Array, count: int) -> Array:
        """Returns the sites nearest to each. One that is lacking has the index after the last."""
        return np.asarray(self._places.query(self._places.data[sites], range(2, count + 2))[1])

    def _ask(self, sites: Array, times: Array, others: Array) -> Array:
        """Asks whether each site, as one pass found it, is absent from another look."""
        sightings, verdicts = self._sightings, np.zeros(len(sites), VERDICT)
        asked = self._found[sites, times]
        pairs = sightings.look[asked] * len(sightings.looks) + others
        for pair in np.unique(pairs).tolist():
            own, other = divmod(pair, len(sightings.looks))
            both = [
                sightings.times.index(sightings.looks[each].result.taken) for each in (own, other)
            ]
            near = self._neighbours(sites[pairs == pair], 3 * _NEIGHBOURS)
            around = self._found[np.unique(near[near < len(self._found)])][:, both]
            unchanged = around[(around >= 0).all(axis=1), 0]
            question = Question(own, other, asked[pairs == pair], unchanged)
            verdicts[pairs == pair] = self._evidence.judge(sightings, question)
        return verdicts
