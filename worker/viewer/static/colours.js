// How a building is drawn. Colours stay bright, so that they show on grey imagery, and whatever a
// colour says of a building's kind is also said by its line and its sign.

const STEPS = 32;
const STOPS = {
  confidence: [
    [255, 166, 77],
    [244, 226, 96],
    [53, 224, 193],
  ],
  height_m: [
    [76, 141, 255],
    [214, 92, 245],
    [255, 138, 76],
    [255, 240, 106],
  ],
};

// One scale serves every pass and every output. It is logarithmic, to part houses as well as towers.
export const HEIGHT_TICKS_M = [2, 5, 10, 20, 50];
const [LOWEST_M, TALLEST_M] = [HEIGHT_TICKS_M[0], HEIGHT_TICKS_M.at(-1)];

export const STYLES = {
  gone: { colour: "#ff5470", dashes: [8, 5], fill: 0.12, sign: "×", name: "Gone" },
  new: { colour: "#35e0c1", dashes: [], fill: 0.2, sign: "+", name: "New" },
  standing: { colour: "#e9eef4", dashes: [], fill: 0, isThin: true, name: "Standing" },
  unseen: { colour: "#ffc857", dashes: [1.5, 3.5], fill: 0.1, sign: "?", name: "Unseen" },
};
const UNMEASURED = { colour: "#ffffff", dashes: [4, 3], fill: 0 };
const FILL = { confidence: 0.2, height_m: 0.42 };

function blend(stops, share) {
  const at = Math.min(Math.floor(share * (stops.length - 1)), stops.length - 2);
  const past = share * (stops.length - 1) - at;
  return `rgb(${stops[at].map((low, band) => Math.round(low + (stops[at + 1][band] - low) * past))})`;
}

export const RAMPS = Object.fromEntries(
  Object.entries(STOPS).map(([measure, stops]) => [
    measure,
    Array.from({ length: STEPS }, (_, step) => ({
      colour: blend(stops, step / (STEPS - 1)),
      dashes: [],
      fill: FILL[measure],
    })),
  ]),
);

export const shareOf = (measure, value) =>
  measure === "confidence" ? value : Math.log(value / LOWEST_M) / Math.log(TALLEST_M / LOWEST_M);

// `measure` is null where buildings are coloured by their kind alone.
export function styleOf(kind, measure, value) {
  if (!measure || kind !== "standing") return STYLES[kind];
  if (!Number.isFinite(value)) return UNMEASURED;
  const step = Math.floor(shareOf(measure, value) * STEPS);
  return RAMPS[measure][Math.max(0, Math.min(step, STEPS - 1))];
}
