// The colour of a building. Each ramp stays bright, so that it shows on grey imagery.

const STEPS = 32;
const STOPS = {
  confidence: [
    [255, 77, 109],
    [255, 200, 87],
    [53, 224, 193],
  ],
  height_m: [
    [76, 141, 255],
    [214, 92, 245],
    [255, 138, 76],
    [255, 240, 106],
  ],
};

export const UNMEASURED = "#c3ccd6";

function blend(stops, share) {
  const at = Math.min(Math.floor(share * (stops.length - 1)), stops.length - 2);
  const past = share * (stops.length - 1) - at;
  return `rgb(${stops[at].map((low, band) => Math.round(low + (stops[at + 1][band] - low) * past))})`;
}

export const RAMPS = Object.fromEntries(
  Object.entries(STOPS).map(([measure, stops]) => [
    measure,
    Array.from({ length: STEPS }, (_, step) => blend(stops, step / (STEPS - 1))),
  ]),
);

export function colourOf(value, { measure, tallest }) {
  if (value === null || Number.isNaN(value)) return UNMEASURED;
  const share = measure === "confidence" ? value : value / tallest;
  return RAMPS[measure][Math.max(0, Math.min(Math.floor(share * STEPS), STEPS - 1))];
}
