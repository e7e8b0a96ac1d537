"use strict";
// Drawing on the three canvases. Nothing here changes what is reviewed.

const LEFT = 96, TOP = 26, BOTTOM = 24;
const COLOURS = {spindle: "#D55E00", slow_wave: "#0072B2", artifact: "#777777", arousal: "#CC79A7", heartbeat: "#009E73"};
const VIRIDIS = [[68, 1, 84], [59, 82, 139], [33, 145, 140], [94, 201, 98], [253, 231, 37]];

function bytesOf(text) {
  if (Uint8Array.fromBase64) return Uint8Array.fromBase64(text);
  const plain = atob(text), bytes = new Uint8Array(plain.length);
  for (let i = 0; i < plain.length; i++) bytes[i] = plain.charCodeAt(i);
  return bytes;
}

function prepared(canvas) {
  const width = canvas.clientWidth, height = canvas.clientHeight;
  canvas.width = width * devicePixelRatio;
  canvas.height = height * devicePixelRatio;
  const pen = canvas.getContext("2d");
  pen.scale(devicePixelRatio, devicePixelRatio);
  pen.font = "12px system-ui, sans-serif";
  pen.textBaseline = "middle";
  const box = (colour, alpha, ...place) => {
    Object.assign(pen, {fillStyle: colour, globalAlpha: alpha}).fillRect(...place);
    pen.globalAlpha = 1;
  };
  const text = (words, x, y, textAlign = "left", fillStyle = "#1b1f23", most = undefined) =>
    Object.assign(pen, {textAlign, fillStyle}).fillText(words, x, y, most);
  return {pen, width, height, box, text};
}

function clock(seconds) {
  return new Date(1000 * Math.round(seconds)).toISOString().slice(11, 19).replace(/^00:/, "");
}

function ticks(start, seconds, count) {
  const step = [1, 2, 5, 10, 30, 60, 120, 300, 600, 1800, 3600, 7200].find(s => seconds / s <= count) ?? 14400;
  const times = [];
  for (let t = Math.ceil(start / step) * step; t < start + seconds; t += step) times.push(t);
  return times;
}

function line(pen, packed, colour, perSecond, middle, gain) {
  packed.samples ??= new Float32Array(bytesOf(packed.values).buffer);
  const step = packed.seconds * perSecond / packed.samples.length;
  pen.beginPath();
  for (let i = 0; i < packed.samples.length; i++) pen.lineTo(LEFT + i * step, middle - packed.samples[i] * gain);
  Object.assign(pen, {strokeStyle: colour, lineWidth: 1, lineJoin: "bevel"}).stroke();
}

function drawTraces(canvas, {view, state, data, scale, kind, selected, epoch, drag, types}) {
  const {pen, width, height, box, text} = prepared(canvas);
  const perSecond = (width - LEFT) / view.seconds, x = t => LEFT + (t - view.start) * perSecond;
  const tall = height - TOP - BOTTOM, row = tall / Math.max(1, data.traces.length);
  const inView = (onset, duration) => onset < view.start + view.seconds && onset + duration > view.start;
  for (const t of ticks(view.start, view.seconds, 30)) box("#000", 0.07, x(t), TOP, 1, tall);
  for (const t of ticks(view.start, view.seconds, 10)) text(clock(t), x(t), height - 10, "center");
  for (const [type, events] of Object.entries(state.events)) {
    for (const event of events.filter(e => inView(e.onset, e.duration))) {
      const own = data.traces.findIndex(trace => trace.name === event.label);
      if (own < 0 && event.label && event.label !== "all") continue;
      const place = [x(event.onset), TOP + Math.max(0, own) * row, event.duration * perSecond, own < 0 ? tall : row];
      const rejected = event.status === "rejected";
      if (!rejected) box(COLOURS[type], type === kind ? 0.22 : type === "artifact" ? 0.15 : 0.06, ...place);
      if (type !== kind) continue;
      pen.setLineDash(rejected ? [4, 4] : []);
      Object.assign(pen, {strokeStyle: COLOURS[type], lineWidth: event === selected ? 2.5 : 0.7}).strokeRect(...place);
      pen.setLineDash([]);
      text({accepted: "✓", added: "+", rejected: "✗"}[event.status] ?? "", place[0] + place[2] / 2, place[1] + 9, "center");
    }
  }
  if (drag) box(COLOURS[kind], 0.3, x(drag.from), TOP, (drag.to - drag.from) * perSecond, tall);
  data.traces.forEach((trace, index) => {
    const middle = TOP + (index + 0.5) * row, heart = types.get(trace.name) === "ecg";
    const gain = row / scale / (heart ? 10 : 1);
    if (trace.raw) line(pen, trace.raw, "#E69F0088", perSecond, middle, gain);
    line(pen, trace, trace.run ? COLOURS.slow_wave : state.bad.includes(trace.name) ? "#aaa" : "#1b1f23", perSecond, middle, gain);
    if (trace.run) text(trace.run, LEFT + 6, middle - 0.4 * row, "left", COLOURS.slow_wave);
  });
  for (const beat of data.beats) box(COLOURS.heartbeat, 1, x(beat) - 0.5, kind === "heartbeat" ? TOP : TOP + tall - 7, 1.5, kind === "heartbeat" ? tall : 7);
  box("#fff", 1, 0, 0, width, TOP);
  for (const [onset, duration, stage, own] of state.stages.filter(s => inView(s[0], s[1]))) {
    box("#000", 0.3, x(onset), 0, 1, TOP);
    if (x(onset + duration) - Math.max(LEFT, x(onset)) > 30) text(own ? `${stage} (yours)` : stage, Math.max(LEFT, x(onset)) + 6, 11);
  }
  box("#000", 1, x(epoch[0]), TOP - 4, epoch[1] * perSecond, 3);
  state.lights.forEach((time, on) => {
    if (time === null) return;
    box("#000", 1, x(time) - 1, TOP, 2, tall);
    text(on ? "lights on" : "lights off", x(time) + 5, TOP + 24);
  });
  box("#fff", 1, 0, 0, LEFT, height - BOTTOM);
  data.traces.forEach(({name}, index) => {
    const note = state.bad.includes(name) ? " (bad)" : types.get(name) === "ecg" ? " ÷10" : "";
    text(name + note, LEFT - 6, TOP + (index + 0.5) * row, "right", "#1b1f23", LEFT - 16);
  });
  box("#000", 1, 5, TOP, 2, row);
  text(`${scale} µV`, 4, TOP - 10);
}

function spectrogramImage({columns, levels}) {
  const values = bytesOf(levels), rows = values.length / columns;
  if (!columns) return null;
  const canvas = new OffscreenCanvas(columns, rows), image = new ImageData(columns, rows);
  values.forEach((level, i) => {
    const at = level / 256 * (VIRIDIS.length - 1), [low, high] = VIRIDIS.slice(Math.floor(at));
    const colour = low.map((part, c) => part + (high[c] - part) * (at % 1));
    image.data.set([...colour, level && 255], 4 * ((rows - 1 - i % rows) * columns + Math.floor(i / rows)));
  });
  canvas.getContext("2d").putImageData(image, 0, 0);
  return canvas;
}

function drawOverview(canvas, {view, state, duration, image, kind}) {
  const {pen, width, height, box, text} = prepared(canvas);
  const perSecond = (width - LEFT) / duration, x = t => LEFT + t * perSecond, levels = ["W", "R", "N1", "N2", "N3"];
  levels.forEach((stage, index) => text(stage, LEFT - 6, 10 + 13 * index, "right"));
  for (const [onset, length, stage, own] of state.stages.filter(s => levels.includes(s[2]))) {
    box(own ? COLOURS.slow_wave : "#000", 1, x(onset), 8 + 13 * levels.indexOf(stage), Math.max(1, length * perSecond), 4);
  }
  for (const event of (state.events[kind] ?? []).filter(e => e.status !== "rejected")) {
    box(COLOURS[kind], 1, x(event.onset), 71, Math.max(1, event.duration * perSecond), 9);
  }
  if (state.events[kind]) text(`${kind.replace("_", " ")}s`, LEFT - 6, 76, "right");
  if (image) pen.drawImage(image, LEFT, 84, width - LEFT, height - 104);
  text("25 Hz", LEFT - 6, 91, "right");
  text("0.5 Hz", LEFT - 6, height - 26, "right");
  for (const t of ticks(0, duration, 10)) text(clock(t), x(t), height - 9, "center");
  Object.assign(pen, {strokeStyle: COLOURS.spindle, lineWidth: 2}).strokeRect(x(view.start), 2, view.seconds * perSecond, height - 21);
}

function drawSpectrum(canvas, {data}) {
  const {pen, width, height, box, text} = prepared(canvas);
  const x = hertz => 30 + hertz / 41 * (width - 34), y = decibels => 16 + (40 - decibels) / 60 * (height - 48);
  box(COLOURS.spindle, 0.12, x(11), y(40), x(16) - x(11), y(-20) - y(40));
  for (const level of [-20, 0, 20, 40]) {
    box("#000", 0.1, x(0), y(level), x(40) - x(0), 1);
    text(level, 25, y(level), "right");
  }
  for (const hertz of [0, 10, 20, 30, 40]) text(hertz, x(hertz), height - 22, "center");
  text("Frequency (Hz)", x(20), height - 7, "center");
  text(`${data.traces[0]?.name ?? ""}, dB re µV²/Hz`, 30, 6);
  pen.beginPath();
  data.spectrum.hertz.forEach((hertz, i) => pen.lineTo(x(hertz), y(Math.max(-20, data.spectrum.decibels[i]))));
  pen.stroke();
}
