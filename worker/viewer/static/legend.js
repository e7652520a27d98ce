// The counts of buildings and of ground, the histogram over the slider, and the key to the map.

import { HEIGHT_TICKS_M, RAMPS, STYLES, shareOf, styleOf } from "./colours.js";
import { urlOf } from "./requests.js";
import { KINDS, onChange } from "./state.js";
import { byId, counted, element, number, squareKm } from "./text.js";

const BARS = 50;
const NONE = Array(101).fill(0);
const sum = (counts) => counts.reduce((total, count) => total + count, 0);

// How many buildings of some kinds have each hundredth of confidence.
const byHundredth = (counts, kinds) =>
  NONE.map((_, at) => sum(kinds.map((kind) => counts?.confidence[kind][at] ?? 0)));

// In the view of changes, only what changed is counted at the top and stepped through.
export function countedKinds({ mode, kinds }) {
  const changed = kinds.filter((kind) => kind === "gone" || kind === "new");
  return mode === "changes" && changed.length ? changed : kinds;
}

function drawTotal(shown, least) {
  const { counts, mode } = shown;
  const kinds = countedKinds(shown);
  const isOfChanges = mode === "changes" && kinds.some((kind) => ["gone", "new"].includes(kind));
  const noun = isOfChanges ? "change" : "building";
  const total = sum(byHundredth(counts, isOfChanges ? ["gone", "new"] : KINDS));
  const count = sum(byHundredth(counts, kinds).slice(least));
  const isCounted = counts && (counts.read > 0 || !(counts.unread.length || counts.pending));
  const words = count === total ? noun + (total === 1 ? "" : "s") : `of ${counted(total, noun)}`;
  byId("shown").value = isCounted ? number(count) : "–";
  byId("total").textContent = isCounted ? words : "";
  byId("ground").textContent = isCounted ? `${squareKm(counts.searched_km2)} searched` : "";
  const unread = counts?.unread.length;
  byId("uncounted").textContent = counts?.pending
    ? `Still reading and pooling ${counted(counts.pending, "place")}.`
    : unread
      ? `${counted(unread, "scene")} cannot be read, and ${unread > 1 ? "are" : "is"} not counted.`
      : "";
}

const drawHistogram = onChange((counts, kinds, least, isColoured) => {
  const all = byHundredth(counts, kinds.split(",").filter(Boolean));
  const heights = Array.from({ length: BARS }, (_, bar) => sum(all.slice(2 * bar, 2 * bar + 2)));
  heights[BARS - 1] += all[100];
  const bars = heights.map((count, at) => {
    const bar = element("i", { className: 2 * at + 1 < least ? "below" : "" });
    bar.style.height = count ? `${Math.max(6, (100 * count) / Math.max(...heights))}%` : 0;
    if (isColoured) bar.style.background = styleOf("standing", "confidence", at / BARS).colour;
    return bar;
  });
  byId("histogram").replaceChildren(...bars);
});

const drawRamp = onChange((measure) => {
  const isHeight = measure === "height_m";
  const colours = RAMPS[measure].map(({ colour }) => colour);
  byId("ramp").style.background = `linear-gradient(90deg, ${colours})`;
  const ticks = (isHeight ? HEIGHT_TICKS_M : [0, 0.5, 1]).map((value) => {
    const tick = element("span", {}, isHeight ? `${value} m` : `${value}`);
    const share = 100 * shareOf(measure, value);
    Object.assign(tick.style, { left: `${share}%`, translate: `${-share}%` });
    return tick;
  });
  byId("ticks").replaceChildren(...ticks);
  byId("no-height").hidden = !isHeight;
  for (const input of document.getElementsByName("measure"))
    input.checked = input.value === measure;
});

function drawKinds({ state, mode, counts }, least) {
  const isMixed = mode === "changes" || sum(byHundredth(counts, ["gone"])) > 0;
  for (const kind of KINDS) {
    const [input, all] = [byId(`show-${kind}`), byHundredth(counts, [kind])];
    const row = input.parentNode;
    row.hidden = !sum(all) && !(mode === "changes" ? ["gone", "new"] : ["standing"]).includes(kind);
    row.querySelector("b").textContent = isMixed ? STYLES[kind].name : "Footprints";
    row.querySelector("output").value = isMixed && counts ? number(sum(all.slice(least))) : "";
    input.checked = !state.hide.includes(kind);
  }
  document.body.dataset.mode = mode;
}

function drawGaps({ state, counts }) {
  const areas = { unusable: counts?.unusable_km2, empty: counts?.empty_km2 };
  for (const [name, area] of Object.entries(areas)) {
    byId(name).hidden = !area;
    byId(name).querySelector("output").value = area ? squareKm(area) : "";
  }
  byId("gaps").hidden = !areas.unusable && !areas.empty;
  byId("show-ground").checked = !state.hide.includes("ground");
}

function drawDownloads({ state, selection, kinds, bounds }) {
  const filters = { ...selection, min: state.min, kinds };
  byId("download-all").href = urlOf("download", filters);
  byId("download-view").href = urlOf("download", { ...filters, box: bounds.toBBoxString() });
}

export function drawLegend(shown) {
  const { state, mode, counts } = shown;
  const least = Math.round(state.min * 100);
  byId("threshold").value = state.min;
  byId("threshold-value").value = number(state.min, 2);
  byId("colours").hidden = mode === "changes";
  drawTotal(shown, least);
  drawHistogram(counts, `${countedKinds(shown)}`, least, mode !== "changes");
  drawRamp(state.colour);
  drawKinds(shown, least);
  drawGaps(shown);
  drawDownloads(shown);
}
