// The card that a click on a building opens.

import { element, moment, number } from "./text.js";

const listed = (className, facts) =>
  element(
    "dl",
    { className },
    ...Object.entries(facts).flatMap(([name, value]) => [
      element("dt", {}, name),
      element("dd", {}, value),
    ]),
  );

// A column with no entry of its own in the card is shown under its name, unless it is empty.
const FORMATTED = new Set(["id", "rings", "scene", "path", "confidence", "area_m2", "height_m"]);
const otherColumns = (building) =>
  Object.entries(building)
    .filter(([name, value]) => !FORMATTED.has(name) && value !== null && value !== false)
    .map(([name, value]) => [
      name[0].toUpperCase() + name.slice(1).replaceAll("_", " "),
      value === true ? "yes" : `${value}`,
    ]);

export function buildingCard(building, scene) {
  const measures = {
    Confidence: number(building.confidence, 2),
    Area: `${number(building.area_m2)} m²`,
    Height: building.height_m === null ? "–" : `${number(building.height_m, 1)} m`,
  };
  const origin = { Scene: scene.source_id, Taken: moment(scene), Result: scene.result_id };
  return element(
    "div",
    { className: "building" },
    element("h3", {}, `Building ${building.id}`),
    listed("measures", measures),
    listed("origin", { ...Object.fromEntries(otherColumns(building)), ...origin }),
  );
}
