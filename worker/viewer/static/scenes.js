// The list of scenes, with each one's warnings.

import { byId, counted, day, element, explained, number, squareKm } from "./text.js";

const MOST_LISTED = 200;
const FEW = 6;

function entry(scene, isChosen, choose) {
  const facts = [day(scene), counted(scene.building_count, "building")];
  const warning = (text, title = "") => element("span", { className: "warning", title }, text);
  const button = element(
    "button",
    { onclick: () => choose(scene.number), ariaPressed: String(isChosen), title: scene.result_id },
    element("strong", {}, scene.source_id),
    element("span", { className: "quiet" }, facts.join(" · ")),
    ...scene.warnings.map((code) => warning(explained(code), code)),
    ...[...scene.notices].map((text) => warning(text)),
  );
  return element("li", {}, button);
}

function matching(scenes, words) {
  const about = (scene) => [
    scene.source_id,
    day(scene),
    ...scene.warnings,
    ...scene.warnings.map(explained),
  ];
  return scenes.filter((scene) => about(scene).join(" ").toLowerCase().includes(words));
}

export function showScenes(scenes, chosen, choose) {
  const found = matching(scenes, byId("search").value.trim().toLowerCase()).reverse();
  const listed = found.slice(0, MOST_LISTED);
  byId("scenes").replaceChildren(
    ...listed.map((scene) => entry(scene, scene.number === chosen, choose)),
  );
  byId("scenes-title").textContent =
    chosen === null ? counted(scenes.length, "scene") : `1 of ${number(scenes.length)} scenes`;
  byId("more-scenes").textContent =
    found.length > listed.length
      ? `Search to see the other ${number(found.length - listed.length)}.`
      : "";
  byId("all-scenes").hidden = chosen === null;
  byId("search").hidden = scenes.length <= FEW;
  showGround(chosen === null ? scenes : [scenes[chosen]]);
}

function showGround(scenes) {
  const total = (field) => scenes.reduce((sum, scene) => sum + scene[field], 0);
  const unusable = total("unusable_km2") ? ` · ${squareKm(total("unusable_km2"))} unusable` : "";
  byId("ground").textContent = `${squareKm(total("area_km2"))} searched${unusable}`;
}
