// Asks the server, and keeps what the page must say about its answers.

import { redraw } from "./state.js";

const POLL_MS = 2000;
export const RETRY_MS = 300;

export const pause = (milliseconds) => new Promise((resume) => setTimeout(resume, milliseconds));

export const server = {
  isDown: false,
  outages: 0, // what was asked before the last one is asked again
  underWay: 0,
  notices: new Map(), // by result id: what the server could not read of it
};

export function urlOf(path, parameters) {
  const given = Object.entries(parameters).filter(([, value]) => value !== null);
  return `${path}?${new URLSearchParams(given)}`;
}

// Keeps the page's bar of progress up until a piece of work has ended.
export async function tracked(work) {
  if (server.underWay++ === 0) redraw();
  try {
    return await work;
  } finally {
    if (--server.underWay === 0) redraw();
  }
}

// Returns the body as "json" or as a "blob", or undefined if the server did not answer.
export async function request(url, form = "json") {
  const [wasDown, known] = [server.isDown, server.notices];
  let body;
  try {
    const response = await fetch(url);
    for (const [id, text] of Object.entries(JSON.parse(response.headers.get("Map-Notices")))) {
      if (known.get(id)?.includes(text)) continue;
      known.set(id, [...(known.get(id) ?? []), text]);
      redraw();
    }
    body = await response[form]();
  } catch {
    body = undefined;
  }
  if (wasDown === server.isDown && wasDown !== (body === undefined)) {
    server.isDown = !wasDown;
    server.outages += wasDown;
    redraw();
  }
  return body;
}

// Makes a function that gives the answer to a URL, or undefined until that has come. It remembers
// only the last URL. An answer that is `pending` is given, and is asked for again.
export function lastAnswer() {
  let last = {};
  async function ask(asked) {
    while (asked === last) {
      asked.answer = await request(asked.url);
      redraw();
      if (!asked.answer?.pending) return;
      await pause(RETRY_MS);
    }
  }
  return (url) => {
    if (url !== last.url) {
      last = { url };
      if (url) tracked(ask(last));
    }
    return last.answer;
  };
}

// Calls back with the output's contents, and again whenever they change.
export async function watchOutput(take) {
  let version = null;
  for (;;) {
    if (!version || !document.hidden) {
      const latest = await request("version");
      const output = latest && latest.version !== version && (await tracked(request("scenes")));
      if (output) {
        version = output.version;
        server.notices = new Map();
        take(output);
      }
    }
    await pause(POLL_MS);
  }
}

// Runs a few jobs at a time. A browser has six connections to a server, and slow imagery must
// leave some of them to the footprints.
export function queue(slots) {
  const waiting = [];
  return async (job) => {
    if (slots > 0) slots -= 1;
    else await new Promise((resume) => waiting.push(resume));
    try {
      return await job();
    } finally {
      if (waiting.length) waiting.shift()();
      else slots += 1;
    }
  };
}
