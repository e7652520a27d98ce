// The open building's card, and the steps from one building to the next by falling confidence.

import { STYLES } from "./colours.js";
import { drawOutline, pathOf } from "./footprints.js";
import { countedKinds } from "./legend.js";
import { positionAt } from "./map.js";
import { lastAnswer, request, tracked, urlOf } from "./requests.js";
import { finished, pictureOf } from "./shown.js";
import { amend, choose, onChange } from "./state.js";
import { byId, day, element, moment, number } from "./text.js";
import { SIDE } from "./tiles.js";

const [NEAREST_ZOOM, REVIEW_ZOOM] = [20, 19];
const MEANINGS = {
  gone: "It stood in the earlier pass, and does not in the later.",
  new: "It stands in the later pass, and did not in the earlier.",
  unseen: "One pass did not see it well enough to tell.",
};
// Any column that is not named here is shown under its own name, unless it is empty.
const NOT_LISTED =
  /^(id|kind|at|rings|seen_in|confidence|area_m2|height_m|datetime|class|source_id|passes)$/;
const NAMES = { known_id: "Id in the layer", result_id: "Result" };

const listed = (className, facts) =>
  element(
    "dl",
    { className },
    ...facts.flatMap(([name, value]) => [element("dt", {}, name), element("dd", {}, value)]),
  );

const otherColumns = (building) =>
  Object.entries(building)
    .filter(([name, value]) => !NOT_LISTED.test(name) && value !== null && value !== false)
    .map(([name, value]) => [
      NAMES[name] ?? name[0].toUpperCase() + name.slice(1).replaceAll("_", " "),
      value === true ? "yes" : `${value}`.replace(/^(\d{4}-\d\d-\d\d)T[\d:.]+Z$/, "$1"),
    ]);

// A tile of one pass that is centred on the building, with its outline.
function closeUp({ rings, at, kind }, scene) {
  const project = (zoom, [lng, lat]) => L.CRS.EPSG3857.latLngToPoint(L.latLng(lat, lng), zoom);
  const { x, y } = L.bounds(rings.flat().map((corner) => project(0, corner))).getSize();
  const zoom = Math.min(Math.floor(Math.log2((0.7 * SIDE) / Math.max(x, y))), NEAREST_ZOOM);
  const corner = project(zoom, at.toReversed()).subtract([SIDE / 2, SIDE / 2]);
  const inTile = (place) => project(zoom, place).subtract(corner);
  const path = pathOf(rings.map((ring) => ring.map(inTile).flatMap(({ x, y }) => [x, y])));
  const canvas = element("canvas", { width: SIDE, height: SIDE });
  const tile = [zoom, ...[corner.x, corner.y].map((each) => (each / SIDE).toFixed(4))].join("/");
  const paint = async (file) => {
    const pen = canvas.getContext("2d");
    if (file?.size) pen.drawImage(await createImageBitmap(file), 0, 0);
    drawOutline(pen, path, { ...STYLES[kind], fill: 0, isThin: false }, 2);
  };
  tracked(request(urlOf(`imagery/${tile}`, pictureOf(scene)), "blob").then(paint));
  return element("figure", {}, canvas, element("figcaption", {}, day(scene)));
}

const drawCard = onChange((building, output, mode, before, after) => {
  byId("card").hidden = !building;
  if (!building) return byId("card-body").replaceChildren();
  const { id, kind, confidence, area_m2, height_m } = building;
  // Rounding up would show a confidence that a minimum of the same value hides.
  const measures = [
    ["Confidence", number(Math.floor(confidence * 100 + 1e-6) / 100, 2)],
    ["Area", `${number(area_m2)} m²`],
  ];
  if (height_m !== undefined) {
    measures.push(["Height", height_m === null ? "–" : `${number(height_m, 1)} m`]);
  }
  const passes = building.seen_in.map((each) => output.byId.get(each)).filter(Boolean);
  const seen = passes.map((scene) => `${scene.source_id}\n${moment(scene)}`).join("\n");
  const title = mode === "changes" || kind !== "standing" ? STYLES[kind].name : "Building";
  const compared = before || mode === "changes" ? [before, after].filter(Boolean) : [];
  const pictures = compared.map((scene) => closeUp(building, scene));
  byId("card-body").replaceChildren(
    element("h3", {}, element("i", { className: `key ${kind}` }), title),
    element("p", { className: "quiet" }, MEANINGS[kind] ?? ""),
    element("div", { className: "close-ups" }, ...pictures),
    listed("measures", measures),
    listed("origin", [["Id", id], ...(seen ? [["Seen in", seen]] : []), ...otherColumns(building)]),
  );
});

// The server ranks only so many scenes, the nearest to where the map was when it was asked.
const rankingAt = lastAnswer();
const rankingUrl = onChange((filters) => `${filters}&at=${latest.state.position.slice(1)}`);
let latest = null;
let waitingStep = 0;

function rankingOf(shown) {
  const { state, selection, edition } = shown;
  const filters = { ...selection, min: state.min, kinds: countedKinds(shown), edition };
  const isWanted = state.at || waitingStep;
  return isWanted ? finished(rankingAt(rankingUrl(urlOf("ranking", filters)))) : undefined;
}

export function step(by) {
  waitingStep += by;
  amend({});
}

function takeStep({ state }, { buildings }, place) {
  const from = place < 0 && waitingStep < 0 ? 0 : place;
  const next = buildings.at((from + waitingStep) % buildings.length);
  waitingStep = 0;
  if (!next) return;
  const [building, ...at] = next;
  choose({ building, at, position: positionAt(Math.max(state.position[0], REVIEW_ZOOM), at) });
}

function drawSteps(shown) {
  const ranking = rankingOf(shown);
  const place = ranking?.buildings.findIndex(([id]) => id === shown.state.building) ?? -1;
  if (ranking && waitingStep) takeStep(shown, ranking, place);
  const count =
    ranking && `${ranking.is_whole ? "" : "the first "}${number(ranking.buildings.length)}`;
  byId("step-number").textContent =
    place >= 0
      ? `${number(place + 1)} of ${count}`
      : shown.mode === "changes"
        ? "Review the changes"
        : "Step through";
}

export function drawBuilding(shown) {
  latest = shown;
  const { state, output, mode, kinds, opened, pair } = shown;
  const found = opened?.building;
  const isShown = found && found.confidence >= state.min && kinds.includes(found.kind);
  if (opened && !isShown) amend({ building: null, at: null });
  else if (found && found.id !== state.building) amend({ building: found.id, at: found.at });
  // While the next building is fetched, the last one's card stays, so that the page does not jump.
  if (opened || !state.at) drawCard(isShown ? found : null, output, mode, pair.before, pair.after);
  drawSteps(shown);
}
