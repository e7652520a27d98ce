// Works out what is shown from the state and the output. Every part of the page is drawn from it.

import { meeting, passesIn } from "./places.js";
import { lastAnswer, server, urlOf } from "./requests.js";
import { KINDS, onChange } from "./state.js";

const [countsAt, buildingAt] = [lastAnswer(), lastAnswer()];
const [scenesIn, passesNear, comparisonsNear] = [meeting, passesIn, passesIn].map(onChange);
const pointAt = onChange((place) => L.latLngBounds(place, place));

export const finished = (answer) => (answer?.pending ? undefined : answer);

export function indexed(output) {
  for (const scene of output.scenes) scene.id = scene.result_id;
  const entries = [...output.scenes, ...output.comparisons].map((each) => [each.id, each]);
  const hasChanges = output.has_passes || output.comparisons.length > 0;
  const modes = ["buildings", "pass", "changes"].slice(0, hasChanges ? 3 : 2);
  return { ...output, byId: new Map(entries), modes };
}

function modeOf(state, output) {
  const chosen = output.byId.get(state.id) ?? null;
  if (chosen) return [chosen.counts ? "changes" : "pass", chosen];
  if (state.show !== "pass" && output.modes.includes(state.show)) return [state.show, null];
  return [output.comparisons.length && !state.show ? "changes" : "buildings", null];
}

// The two passes whose pictures are compared: those that the user chose, or else those of the open
// change, of the comparison, or the first and the last. With only one, `before` is missing.
function pairOf(state, output, passes, comparison, change) {
  const here = (ids) => ids.map((id) => passes.find((pass) => pass.id === id)).find(Boolean);
  const takenAt = (time) =>
    passes.find(({ datetime }) => Date.parse(datetime) === Date.parse(time));
  const side = (name, usual) => {
    if (!comparison) return here([state[name]]) ?? takenAt(change?.[name]) ?? usual;
    const ids = [comparison[name]].flat();
    return here([state[name], ...ids]) ?? output.byId.get(ids[0]);
  };
  const after = side("after", passes.at(-1));
  const before = side(
    "before",
    passes.find(({ datetime }) => datetime < after?.datetime),
  );
  return { before: before === after ? undefined : before, after };
}

// `bounds` are those of the map.
export function shownOf(state, output, bounds) {
  const [mode, chosen] = modeOf(state, output);
  // An answer holds for one edition: until the output changes or the server starts again.
  const edition = `${output.version}.${server.outages}`;
  const selection = { show: mode, id: chosen?.id ?? null };
  const kinds = KINDS.filter((kind) => !state.hide.includes(kind));
  const counts = countsAt(urlOf("counts", { ...selection, edition }));
  const { at, building } = state;
  const opened = finished(
    buildingAt(at && urlOf("building", { ...selection, at, building, edition })),
  );

  const inView = scenesIn(output.scenes, bounds);
  const middle = at ? pointAt(at) : bounds;
  const passes = passesNear(at ? output.scenes : inView, middle);
  const comparison =
    mode === "changes" ? (chosen ?? comparisonsNear(output.comparisons, middle).at(-1)) : undefined;
  const pair =
    mode === "pass"
      ? { after: chosen }
      : pairOf(state, output, passes, comparison, opened?.building);
  const usualPicture = mode === "changes" ? "swipe" : "after";
  const picture = pair.before ? (state.picture ?? usualPicture) : "after";
  return {
    ...{ state, output, mode, chosen, bounds, inView, passes, comparison, pair, picture },
    ...{ edition, selection, kinds, counts, opened },
  };
}

// Asks for the picture of a pass: its scene, and the neighbours that were taken with it.
export const pictureOf = (scene) =>
  scene.warnings.includes("datetime_unknown")
    ? { show: "pass", id: scene.id }
    : { show: "pass", taken: scene.datetime };
