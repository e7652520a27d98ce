// The count of buildings, the histogram over the slider, and the key to the colours.

import { colourOf, RAMPS, UNMEASURED } from "./colours.js";
import { byId, counted, element, number } from "./text.js";

const BARS = 50;
const sum = (counts) => counts.reduce((total, count) => total + count, 0);

// A round height that nearly all buildings are under, so that one tower does not flatten the rest.
export function tallest(countsByMetre) {
  const isEnough = (top) => sum(countsByMetre.slice(0, top)) >= 0.95 * sum(countsByMetre);
  return [6, 10, 15, 20, 30, 50].find(isEnough) ?? 100;
}

export function showLegend(settings, histograms) {
  const isHeight = settings.measure === "height_m";
  byId("threshold-value").value = number(settings.threshold, 2);
  byId("ramp").style.background = `linear-gradient(90deg, ${RAMPS[settings.measure]})`;
  byId("ramp-low").textContent = isHeight ? "0 m" : "0";
  byId("ramp-high").textContent = isHeight ? `${settings.tallest} m +` : "1";
  byId("no-height").hidden = !isHeight;
  byId("no-height").firstChild.style.background = UNMEASURED;
  if (histograms) showCounts(histograms.confidence, Math.round(settings.threshold * 100));
}

function showCounts(byHundredth, least) {
  const [shown, total] = [sum(byHundredth.slice(least)), sum(byHundredth)];
  byId("shown").value = number(shown);
  byId("total").textContent =
    shown === total ? `building${total === 1 ? "" : "s"}` : `of ${counted(total, "building")}`;
  const counts = Array.from({ length: BARS }, (_, bar) =>
    sum(byHundredth.slice(2 * bar, 2 * bar + 2)),
  );
  counts[BARS - 1] += byHundredth[100];
  const bars = counts.map((count, at) => {
    const bar = element("i", { className: 2 * at + 1 < least ? "below" : "" });
    bar.style.height = count ? `${Math.max(5, (100 * count) / Math.max(...counts))}%` : 0;
    bar.style.background = colourOf((at + 0.5) / BARS, { measure: "confidence" });
    return bar;
  });
  byId("histogram").replaceChildren(...bars);
}
