// The list of scenes, or of comparisons, with each one's warnings.

import { positionOver } from "./map.js";
import { meeting } from "./places.js";
import { server } from "./requests.js";
import { choose, onChange } from "./state.js";
import { byId, counted, day, element, explained, number, setChildren, setText } from "./text.js";

const MOST_LISTED = 200;
const FEW = 6;

let latest = null;

// Chooses a scene or a comparison. The map stays where it is if that is in view, and large enough.
export function chooseEntry(entry, { bounds, state }) {
  const whole = positionOver([entry]);
  const middle = bounds.pad(-0.4);
  const stays = meeting([entry], middle).length && state.position[0] > whole[0] - 1;
  const moved = stays ? {} : { position: whole, building: null, at: null };
  choose({ show: entry.counts ? "changes" : "pass", id: entry.id, ...moved });
}

const wordsOf = (text) => text.toLowerCase().match(/[\p{L}\p{N}]+/gu) ?? [];

function textOf(entry) {
  const about = [entry.source_id, day(entry), entry.id, ...entry.warnings];
  entry.text ??= ` ${wordsOf([...about, ...entry.warnings.map(explained)].join(" ")).join(" ")} `;
  return entry.text;
}

// Gives the best kind of match that there is: whole words in order, then any start, then any order.
const matching = onChange((entries, typed) => {
  const words = wordsOf(typed);
  const phrase = words.join(" ");
  const tests = [
    (text) => text.includes(` ${phrase} `),
    (text) => text.includes(phrase),
    (text) => words.every((word) => text.includes(` ${word}`)),
  ];
  if (!phrase) return entries.toReversed();
  for (const test of tests) {
    const found = entries.filter((entry) => test(textOf(entry)));
    if (found.length) return found.reverse();
  }
  return [];
});

function rowOf(entry) {
  const button = element(
    "button",
    { onclick: () => chooseEntry(entry, latest) },
    element("strong", {}, entry.source_id),
    element("span", { className: "quiet" }),
    element("span", { className: "warning" }),
  );
  return element("li", {}, button);
}

function factsOf(entry, { output, counts }) {
  if (counts?.unread.includes(entry.id)) return day(entry);
  if (!entry.counts) return `${day(entry)} · ${counted(entry.building_count, "building")}`;
  const before = output.byId.get(entry.before[0]);
  const changes = `${number(entry.counts.gone)} gone, ${number(entry.counts.new)} new`;
  const dates = `${before ? day(before) : (entry.layer ?? "earlier")} → ${day(entry)}`;
  const shift = entry.shift_m >= 1 ? `\nThe sides lie ${number(entry.shift_m, 1)} m apart.` : "";
  return `${dates} · ${changes}${shift}`;
}

export function drawList(shown) {
  latest = shown;
  const { state, output, mode, chosen } = shown;
  const isOfChanges = mode === "changes" && output.comparisons.length > 0;
  const entries = isOfChanges ? output.comparisons : output.scenes;
  const found = matching(entries, state.find);
  const listed = found.slice(0, MOST_LISTED);
  setChildren(byId("scenes"), listed, rowOf);
  listed.forEach((entry, at) => {
    const button = byId("scenes").children[at].firstChild;
    const warnings = [...entry.warnings.map(explained), ...(server.notices.get(entry.id) ?? [])];
    button.title = [entry.id, ...warnings].join("\n");
    button.ariaPressed = String(entry === chosen);
    setText(button.children[1], factsOf(entry, shown));
    setText(button.children[2], warnings.join("\n"));
  });
  const title = counted(entries.length, isOfChanges ? "comparison" : "scene");
  byId("scenes-title").textContent = chosen ? `1 of ${title}` : title;
  byId("list-name").textContent = title;
  byId("more-scenes").textContent = !found.length
    ? "No match."
    : found.length > listed.length
      ? `Search to see the other ${number(found.length - listed.length)}.`
      : "";
  byId("all-scenes").hidden = !chosen;
  byId("search").hidden = entries.length <= FEW && !state.find;
  if (byId("search").value !== state.find) byId("search").value = state.find;
}
