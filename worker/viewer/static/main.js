// Draws the page from the state, and says which change of the state each control and key makes.

import { drawBuilding, step } from "./building.js";
import { drawLegend } from "./legend.js";
import { drawMap, moveMap, openInTheMiddle, positionOver } from "./map.js";
import { meeting } from "./places.js";
import { server, watchOutput } from "./requests.js";
import { chooseEntry, drawList } from "./scenes.js";
import { indexed, shownOf } from "./shown.js";
import { amend, choose, drawWith, isAddressCurrent, redraw, state } from "./state.js";
import { byId, counted, setText } from "./text.js";

const dismissed = new Set();
let output = null;
let shown = null;

// The one thing that most needs saying about what is on the screen.
function noticeOf({ state, mode, chosen, bounds, pair }) {
  if (server.isDown) return "The server did not answer. Is “rooftrace view” still running?";
  const notices = [];
  if (state.id && !chosen) notices.push(`${state.id} is not a current result of this output.`);
  for (const [id, texts] of server.notices) {
    const about = output.byId.get(id);
    const isShown = !chosen || [chosen, pair.before, pair.after].includes(about);
    if (!about || !isShown || !meeting([about], bounds).length) continue;
    notices.push(...texts.map((text) => `${about.source_id}: ${text}`));
  }
  const { faults } = output;
  if (faults.length)
    notices.push(faults[0] + (faults[1] ? ` (and ${faults.length - 1} more)` : ""));
  if (output.unpooled && mode !== "pass") {
    const scenes = counted(output.unpooled, "scene");
    notices.push(`${scenes} are too large to pool here, so a building in two is counted twice.`);
  }
  return notices.find((text) => !dismissed.has(text)) ?? "";
}

function drawChoices({ state, mode }) {
  byId("modes").hidden = output.scenes.length + output.comparisons.length < 2;
  for (const input of document.getElementsByName("mode")) {
    input.checked = input.value === mode;
    input.parentNode.hidden = !output.modes.includes(input.value);
  }
  for (const input of document.getElementsByName("panel"))
    input.checked = input.value === state.panel;
  document.body.dataset.panel = state.panel;
}

function draw() {
  if (!output) return;
  if (!state.position) {
    const [chosen, all] = [output.byId.get(state.id), [...output.byId.values()]];
    return amend({ position: all.length ? positionOver(chosen ? [chosen] : all) : [1, 0, 0] });
  }
  const bounds = moveMap(state.position);
  shown = shownOf(state, output, bounds);
  // The address names the view, since the usual one changes when a comparison is added.
  if (!state.show && output.comparisons.length) amend({ show: shown.mode });
  for (const drawPart of [drawChoices, drawMap, drawLegend, drawList, drawBuilding])
    drawPart(shown);
  setText(byId("notice").firstChild, noticeOf(shown));
  byId("notice").hidden = !byId("notice").firstChild.textContent;
  byId("map").ariaBusy = String(server.underWay > 0 || !isAddressCurrent());
}

function chooseMode(show) {
  const pass = shown.pair[shown.picture] ?? shown.pair.after ?? output.scenes.at(-1);
  if (show === "pass" && pass) chooseEntry(pass, shown);
  else choose({ show, id: null, picture: null });
}

// Shows the other picture of the two, or the next pass over this place.
function flip() {
  const { mode, chosen, passes, pair, picture } = shown;
  if (mode !== "pass") {
    if (pair.before) choose({ picture: picture === "before" ? "after" : "before" });
  } else if (passes.length) choose({ id: passes[(passes.indexOf(chosen) + 1) % passes.length].id });
}

function toggle(name, isShown) {
  const others = state.hide.filter((each) => each !== name);
  choose({ hide: isShown ? others : [...others, name] });
}

const close = () => choose({ building: null, at: null });

const INPUTS = {
  mode: ({ value }) => chooseMode(value),
  panel: ({ value }) => amend({ panel: value }),
  picture: ({ value }) => choose({ picture: value }),
  measure: ({ value }) => choose({ colour: value }),
  min: ({ valueAsNumber }) => choose({ min: valueAsNumber }),
  find: ({ value }) => choose({ find: value }),
  before: ({ value }) => choose({ before: value, picture: state.picture ?? "swipe" }),
  after: ({ value }) => choose({ after: value, picture: state.picture ?? "swipe" }),
  show: ({ value, checked }) => toggle(value, checked),
};
const BUTTONS = {
  "all-scenes": () => {
    choose({ show: shown.mode === "pass" ? "buildings" : shown.mode, id: null, position: null });
    byId("scenes").querySelector("button")?.focus();
  },
  "close-card": close,
  previous: () => step(-1),
  next: () => step(1),
  dismiss: () => dismissed.add(byId("notice").firstChild.textContent) && redraw(),
};
const KEYS = {
  n: () => step(1),
  p: () => step(-1),
  f: flip,
  s: () => shown.pair.before && choose({ picture: "swipe" }),
  escape: close,
  enter: (target) => target === byId("map") && openInTheMiddle(),
};

addEventListener("input", ({ target }) => shown && INPUTS[target.name](target));
for (const [id, act] of Object.entries(BUTTONS)) byId(id).onclick = () => shown && act();
addEventListener("keydown", ({ key, target, ctrlKey, metaKey, altKey }) => {
  const isTyping = target.matches("[type=search], select");
  if (shown && !isTyping && !ctrlKey && !metaKey && !altKey) KEYS[key.toLowerCase()]?.(target);
});

drawWith(draw);
watchOutput((contents) => {
  output = indexed(contents);
  redraw();
});
