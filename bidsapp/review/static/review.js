"use strict";
// What is in view, and the decisions. Names from files only ever become text, never markup.

const $ = id => document.getElementById(id);
const token = new URLSearchParams(location.search).get("token");
const STAGE_KEYS = {0: "W", w: "W", 1: "N1", 2: "N2", 3: "N3", 4: "N3", 5: "R", r: "R", 7: "n/a"};
const USUAL = /^(eeg )?(fz|cz|pz|c3|c4|f3|f4|o1)\b/i;
const now = {run: null, about: null, state: null, shown: null, start: 0, channels: [], selected: null, drag: null};
let queue = Promise.resolve(), fetching = false, wanted = false;

function say(words, error = false) {
  Object.assign($("status"), {textContent: words, className: error ? "error" : ""});
}

async function ask(path, query = {}, body = undefined) {
  const address = `api/${encodeURIComponent(now.run)}${path}?${new URLSearchParams({token, ...query})}`;
  const options = body && {method: "POST", headers: {"Content-Type": "application/json"}, body: JSON.stringify(body)};
  const response = await fetch(address, options).catch(() => { throw new Error("the server does not answer."); });
  const content = await response.json();
  if (!response.ok) throw new Error(content.error);
  return content;
}

// Actions run one after another, so that fast typing loses and reorders nothing.
function inTurn(action) {
  queue = queue.then(action).catch(error => say(`Not done: ${error.message}`, true));
}

function element(tag, properties = {}, ...children) {
  const made = Object.assign(document.createElement(tag), properties);
  made.append(...children);
  return made;
}

const seconds = () => +$("seconds").value, kind = () => $("kind").value, reviewer = () => $("reviewer").value.trim();
const events = () => now.state.events[kind()] ?? [];

function epoch() {
  const length = +$("epoch").value, edge = now.state.firstEdge % length;
  const anchor = Math.min(now.start + Math.min(seconds(), length) / 2, now.about.duration - 0.01);
  const onset = edge + length * Math.floor((anchor - edge) / length);
  return [Math.max(0, onset), Math.min(onset + length, now.about.duration) - Math.max(0, onset)];
}

function draw() {
  if (!now.shown) return;
  const scene = {...now, ...now.shown, ...now.about, scale: +$("scale").value, kind: kind(), epoch: epoch()};
  drawTraces($("traces"), scene);
  drawOverview($("overview"), scene);
  drawSpectrum($("spectrum"), scene);
  const event = now.selected, left = events().filter(e => e.status === "detected").length;
  $("event").textContent = kind() === "heartbeat" ? "Click to add or remove an R peak." : !event
    ? `${events().length} in this run, ${left} not reviewed. Drag to add one.`
    : [`${events().indexOf(event) + 1} of ${events().length}: ${event.status}`, `${event.onset.toFixed(2)} s`,
      `for ${event.duration.toFixed(2)} s`, event.trial_type?.replace("_", " "), event.channel ?? event.label,
      event.frequency && `${event.frequency} Hz`, event.amplitude && `${Math.round(event.amplitude)} µV`,
      event.confidence && `confidence ${event.confidence}`].filter(Boolean).join(", ");
}

// One request at a time: while scrolling, the views passed over are never fetched.
async function refresh() {
  wanted = true;
  if (fetching) return;
  fetching = true;
  try {
    while (wanted) {
      wanted = false;
      const choice = $("reference").selectedIndex, good = now.about.scalp.filter(name => !now.state.bad.includes(name));
      const view = {
        start: now.start, seconds: seconds(), pixels: Math.min(4000, Math.max(10, $("traces").clientWidth - LEFT)),
        channels: now.channels, low: +$("low").value, high: +$("high").value, raw: $("raw").checked,
        reference: choice === 0 ? [] : choice === 1 ? good : [now.about.scalp[choice - 2]],
        others: [...$("others").selectedOptions].map(option => option.value),
      };
      now.shown = {view, data: await ask("/traces", {}, view)};
      draw();
      $("traces").dataset.start = view.start;
    }
  } catch (error) {
    say(`Not shown: ${error.message}`, true);
  }
  fetching = false;
}

function go(start) {
  now.start = Math.max(0, Math.min(start, now.about.duration - Math.min(seconds(), +$("epoch").value) / 10));
  return refresh();
}

function setState(state, at = now.selected) {
  now.state = state;
  now.selected = events().find(e => at && Math.abs(e.onset - at.onset) < 0.006 && e.label === (at.label ?? "")) ?? null;
  const box = (checked, ariaLabel, onchange) => element("td", {}, element("input", {type: "checkbox", checked, ariaLabel, onchange}));
  $("channels").replaceChildren(
    element("tr", {}, ...["", "Show", "Bad"].map(heading => element("th", {}, heading))),
    ...now.about.channels.map(({name}) => element("tr", {}, element("td", {}, name),
      box(now.channels.includes(name), `Show ${name}`, ({target}) => {
        now.channels = now.about.channels.map(c => c.name).filter(n => n === name ? target.checked : now.channels.includes(n));
        refresh();
      }),
      box(state.bad.includes(name), `${name} is bad`, ({target}) => {
        const action = target.checked ? "reject" : "accept";
        target.checked = !target.checked;  // until it is saved
        inTurn(() => decide({kind: "channel", action, label: name}));
      }))));
  for (const [index, select] of [$("first"), $("second")].entries()) {
    const before = select.dataset.chosen;
    select.replaceChildren(...state.scorers.map(name => new Option(name, name)));
    select.value = state.scorers.includes(before) ? before : state.scorers.at(-index);
  }
  if ($("compare").open) inTurn(compare);
}

async function compare() {
  const {kappa, stages, counts} = await ask("/agreement", {first: $("first").value, second: $("second").value, epoch: $("epoch").value});
  const total = counts.flat().reduce((a, b) => a + b);
  $("kappa").textContent = `κ ${kappa === null ? "is undefined" : `= ${kappa.toFixed(2)}`} over ${total} epochs; the first in rows.`;
  $("confusion").replaceChildren(element("tr", {}, ...["", ...stages].map(stage => element("th", {}, stage))),
    ...counts.map((row, i) => element("tr", {}, element("th", {}, stages[i]), ...row.map(count => element("td", {}, count)))));
}

async function decide(decision) {
  if (!reviewer()) {
    $("reviewer").focus();
    throw new Error("type your name first; it is saved with each decision.");
  }
  const {decision: saved, state} = await ask("/decisions", {}, {...decision, reviewer: reviewer()});
  setState(state, decision.kind === kind() ? decision : now.selected);
  const what = saved && `${saved.action} ${saved.kind.replace("_", " ")} ${saved.label}${saved.kind === "channel" ? "" : ` at ${clock(saved.onset)}`}`;
  say(!saved ? "You have nothing to undo." : decision.kind === "undo" ? `Undone: ${what}.` : `Saved: ${what}. The next participant run uses it.`);
  await refresh();
}

function step(direction) {
  const list = events(), index = list.indexOf(now.selected);
  const next = index >= 0 ? list[index + direction] : direction > 0
    ? list.find(e => e.onset >= now.start) : list.findLast(e => e.onset < now.start + seconds());
  if (!next) return;
  now.selected = next;
  const inView = next.onset >= now.start && next.onset + next.duration <= now.start + seconds();
  return go(inView ? now.start : next.onset + next.duration / 2 - seconds() / 2);
}

async function judge(action) {
  if (!now.selected) throw new Error("select an event first: click it, or press n.");
  const {onset, duration, label} = now.selected;
  await decide({kind: kind(), action, onset, duration, label});
  await step(1);
}

function zoom(direction) {
  $("scale").selectedIndex = Math.max(0, Math.min($("scale").length - 1, $("scale").selectedIndex + direction));
  draw();
}

function actionOf(key, shift) {
  const page = seconds() / (shift ? 5 : 1), middle = () => Math.min(now.start + seconds() / 2, now.about.duration);
  if (key in STAGE_KEYS) {
    return async () => {
      const [onset, duration] = epoch();
      await decide({kind: "stage", onset, duration, label: STAGE_KEYS[key]});
      if (onset + duration < now.about.duration - 0.01) await go(onset + duration);
    };
  }
  return {
    arrowright: () => void go(now.start + page), arrowleft: () => void go(now.start - page),
    n: () => step(1), p: () => step(-1), a: () => judge("accept"), x: () => judge("reject"),
    u: () => decide({kind: "undo"}), "+": () => zoom(-1), "-": () => zoom(1),
    l: () => decide({kind: "lights_off", onset: middle()}), o: () => decide({kind: "lights_on", onset: middle()}),
  }[key];
}

function timeAt(event) {
  const {start, seconds: length} = now.shown.view;
  const time = start + Math.max(0, event.offsetX - LEFT) / ($("traces").clientWidth - LEFT) * length;
  return +Math.min(time, now.about.duration).toFixed(3);
}

function release(event) {
  if (!now.drag) return;
  const {from, to, adjusted, pressed} = now.drag, {data, view} = now.shown;
  const [onset, duration] = [Math.min(from, to), +Math.abs(to - from).toFixed(3)];
  now.drag = null;
  if (kind() === "heartbeat") {
    const beat = data.beats.find(time => Math.abs(time - to) < Math.max(0.1, view.seconds / 300));
    inTurn(() => decide({kind: "heartbeat", action: beat === undefined ? "add" : "reject", onset: beat ?? to}));
  } else if (Math.abs(event.offsetX - pressed) < 4) {
    now.selected = events().find(e => e.onset <= to && to <= e.onset + e.duration) ?? null;
  } else if (adjusted) {
    inTurn(() => decide({kind: kind(), action: "adjust", onset, duration, label: adjusted.label, was: [adjusted.onset, adjusted.duration]}));
  } else {
    const row = Math.floor((event.offsetY - TOP) / ($("traces").clientHeight - TOP - BOTTOM) * data.traces.length);
    const label = kind() !== "artifact" ? "" : event.shiftKey && data.traces[row]?.name || "all";
    inTurn(() => decide({kind: kind(), action: "add", onset, duration, label}));
  }
  draw();
}

async function open() {
  Object.assign(now, {run: $("run").value, shown: null, selected: null, start: 0});
  const about = await ask(""), names = about.channels.map(({name}) => name);
  const ofType = type => about.channels.filter(channel => channel.type === type).map(({name}) => name);
  now.about = {...about, scalp: ofType("eeg"), types: new Map(about.channels.map(c => [c.name, c.type])), image: spectrogramImage(about.spectrogram)};
  now.channels = now.channels.filter(name => names.includes(name));
  if (!now.channels.length) {
    const usual = now.about.scalp.filter(name => USUAL.test(name));
    now.channels = [...(usual.length > 2 ? usual : now.about.scalp).slice(0, 8), ...["eog", "emg", "ecg"].flatMap(type => ofType(type).slice(0, 1))];
  }
  $("reference").replaceChildren(...[about.reference, "average of all", ...now.about.scalp].map(name => new Option(name)));
  Object.assign($("raw"), {disabled: !about.hasRaw, title: about.hasRaw ? "" : "The raw dataset was not found; see --bids-dir."});
  setState(await ask("/state", {reviewer: reviewer()}));
  await refresh();
}

document.addEventListener("keydown", event => {
  const typing = event.target.matches("input:not([type=checkbox]), select"), key = event.key.toLowerCase();
  if (typing && key === "enter") $("traces").focus();
  const modified = event.ctrlKey || event.metaKey || event.altKey;
  const action = !typing && now.shown && actionOf(modified ? key === "z" && "u" : key, event.shiftKey);
  if (!action) return;
  event.preventDefault();
  inTurn(action);
});
for (const button of document.querySelectorAll("[data-key]")) button.onclick = () => inTurn(actionOf(button.dataset.key));
$("traces").onpointerdown = event => {
  if (!now.shown || event.offsetX < LEFT || event.button) return;
  const to = timeAt(event), chosen = now.selected, edges = chosen ? [chosen.onset, chosen.onset + chosen.duration] : [];
  const held = edges.findIndex(edge => Math.abs(edge - to) < seconds() / 200);
  now.drag = {from: held < 0 ? to : edges[1 - held], to, adjusted: held < 0 ? null : chosen, pressed: event.offsetX};
  $("traces").setPointerCapture(event.pointerId);
};
$("traces").onpointermove = event => now.drag && (now.drag.to = timeAt(event), draw());
$("traces").onpointerup = release;
$("traces").onwheel = event => (event.preventDefault(), void go(now.start + (event.deltaX + event.deltaY) * seconds() / 1000));
$("overview").onclick = ({offsetX}) => {
  const time = (offsetX - LEFT) / ($("overview").clientWidth - LEFT) * now.about.duration, edge = now.state.firstEdge % seconds();
  go(edge + seconds() * Math.floor((time - edge) / seconds()));
};
for (const id of ["seconds", "low", "high", "reference", "raw", "others"]) $(id).onchange = refresh;
for (const id of ["scale", "epoch"]) $(id).onchange = draw;
for (const id of ["first", "second"]) $(id).onchange = ({target}) => (target.dataset.chosen = target.value, inTurn(compare));
for (const select of document.querySelectorAll("select:not([multiple])")) select.addEventListener("change", () => $("traces").focus());
$("kind").onchange = () => (now.selected = null, draw());
$("run").onchange = () => inTurn(open);
$("compare").ontoggle = () => inTurn(compare);
$("reviewer").value = localStorage.getItem("reviewer") ?? "";
$("reviewer").onchange = () => inTurn(async () => {
  localStorage.setItem("reviewer", reviewer());
  setState(await ask("/state", {reviewer: reviewer()}));
  draw();
});
addEventListener("resize", () => now.shown && refresh());
inTurn(open);
