// The player of a run's HTML page: the curves on one canvas (the "stage"), a chart of each
// diagnostic, and the controls. page.py embeds the run as JSON, and its `_scene` gives the format.
//
// A "moment" is one time that can be shown, a "strand" is one of the curves at that time, and a
// "mark" is a contact or a singularity. Points are in the view coordinates of view.py: right, up
// and, for a curve in space, towards the eye. The run's text is only ever assigned to textContent,
// so that it cannot inject markup.
"use strict";

const element = (id) => document.getElementById(id);
const run = JSON.parse(element("run").textContent);
const inSpace = run.width === 3;
const FRAMES_A_SECOND = 15;
const GREY = "#666";

// Decoding the curves

const decoded = (text) => Uint8Array.from(atob(text), (letter) => letter.charCodeAt(0));
const points = new Float32Array(decoded(run.points).buffer);
const shades = decoded(run.shades);
// A strand's line is the `count` points from index `first`, and its `dots` marked nodes follow.
// `base` is the path that closes the line around the region to fill, or null if there is none.
let next = 0;
for (const moment of run.moments) {
  moment.strands = moment.strands.map(([count, dots, closed, isHole, base, marksEnds]) => {
    const first = next;
    next += count + dots;
    return { first, count, dots, closed, isHole, base, marksEnds };
  });
  moment.regions = moment.regions.map(([count, ink]) => {
    next += count;
    return { first: next - count, count, ink };
  });
}

const formatted = (value, digits) => {
  if (value === null) return "not finite";
  const rounded = Number(value.toPrecision(digits));
  const isPlain = rounded === 0 || (Math.abs(rounded) >= 1e-3 && Math.abs(rounded) < 1e6);
  return isPlain ? String(rounded) : rounded.toExponential();
};

// Formats a moment's time with enough digits to tell it from its neighbours' times. That may take
// up to nine, because the steps crowd together before a singularity.
function timeOf(index) {
  const { t } = run.moments[index];
  const others = [run.moments[index - 1], run.moments[index + 1]].filter(Boolean);
  let digits = 5;
  while (digits < 9 && others.some((other) => formatted(other.t, digits) === formatted(t, digits))) {
    digits++;
  }
  return formatted(t, digits);
}

// Clears a canvas, and returns its drawing context and size, both in CSS pixels.
function clearCanvas(canvas) {
  const [width, height, ratio] = [canvas.clientWidth, canvas.clientHeight, devicePixelRatio];
  [canvas.width, canvas.height] = [width * ratio, height * ratio];
  const pen = canvas.getContext("2d");
  pen.scale(ratio, ratio);
  Object.assign(pen, { lineJoin: "round", lineCap: "round", font: "11px system-ui, sans-serif" });
  return { pen, width, height };
}

function stroke(pen, line, ink, thickness) {
  pen.beginPath();
  for (const [x, y] of line) pen.lineTo(x, y);
  Object.assign(pen, { strokeStyle: ink, lineWidth: thickness });
  pen.stroke();
}

// `how` is "fill" for a disc, or "stroke" for a ring.
function circle(pen, [x, y], radius, ink, how) {
  pen.beginPath();
  pen.arc(x, y, radius, 0, 2 * Math.PI);
  Object.assign(pen, { fillStyle: ink, strokeStyle: ink, lineWidth: 1.5 });
  pen[how]();
}

function write(pen, text, x, y, textAlign) {
  Object.assign(pen, { fillStyle: GREY, textAlign });
  pen.fillText(text, x, y);
}

// The camera looks at `centre`. The rows of `axes` point right, up and towards the eye.

const stage = element("stage");
const freshCamera = () => ({ zoom: 1, centre: [0, 0, 0], axes: [[1, 0, 0], [0, 1, 0], [0, 0, 1]] });
let camera = freshCamera();
let index = 0;

const dot = (a, b) => a[0] * b[0] + a[1] * b[1] + a[2] * b[2];
const stretches = () => (element("stretch").checked ? [1, run.stretch, run.stretch] : [1, 1, 1]);
const pixelsPerUnit = () =>
  camera.zoom * Math.min(stage.clientWidth / run.half[0], stage.clientHeight / run.half[1]) / 2;

// Returns the camera's map from a point to [x, y, distance towards the eye], in the stage's pixels.
function projection() {
  const [size, stretch] = [pixelsPerUnit(), stretches()];
  const [middleX, middleY] = [stage.clientWidth / 2, stage.clientHeight / 2];
  return (point) => {
    const offset = stretch.map((factor, k) => factor * ((point[k] ?? 0) - camera.centre[k]));
    const [right, up, near] = camera.axes.map((axis) => size * dot(axis, offset));
    return [middleX + right, middleY - up, near];
  };
}

// Moves the picture by so many pixels.
function pan(right, down) {
  const [size, stretch] = [pixelsPerUnit(), stretches()];
  camera.centre = camera.centre.map(
    (value, k) => value - (right * camera.axes[0][k] - down * camera.axes[1][k]) / size / stretch[k],
  );
}

// Rotates the picture about its centre, for a drag of so many pixels.
function turn(right, down) {
  for (const [axis, angle] of [[0, right / 150], [1, -down / 150]]) {
    const [a, b, cos, sin] = [camera.axes[axis], camera.axes[2], Math.cos(angle), Math.sin(angle)];
    camera.axes[axis] = a.map((_, k) => cos * a[k] + sin * b[k]);
    camera.axes[2] = a.map((_, k) => cos * b[k] - sin * a[k]);
  }
}

// The points have only seven digits, so a greater zoom would show nothing more.
const MOST_ZOOM = 2e5;

// Zooms about the point that is `right` and `down` pixels from the centre of the stage.
function zoom(factor, right = 0, down = 0) {
  pan(-right, -down);
  camera.zoom = Math.min(Math.max(camera.zoom * factor, 0.2), MOST_ZOOM);
  pan(right, down);
}

// Drawing the stage

function drawOutline(pen, line, strand) {
  if (strand.base) {
    stroke(pen, [...line, ...strand.base.map(projection())], "transparent", 1);
    pen.fillStyle = strand.isHole ? "white" : run.inks.fill;
    pen.fill();
  }
  stroke(pen, line, run.inks.line, 1.6);
}

// Draws a strand's edges in their colours, from far to near. In space each edge has a white border,
// which shows what passes in front at a crossing.
function drawColoured(pen, line, strand) {
  const depth = (k) => line[k][2] + line[k + 1][2];
  const edges = [...line.keys()].slice(0, -1).sort((a, b) => depth(a) - depth(b));
  const last = line.length - 1;
  const beside = (k) => line[strand.closed ? (k + last) % last : Math.min(Math.max(k, 0), last)];
  for (const k of edges) {
    const ink = run.colours.inks[shades[strand.first + k]];
    pen.lineCap = "butt";
    if (inSpace) stroke(pen, [line[k], line[k + 1]], "white", 8);
    pen.lineCap = "round";
    stroke(pen, (inSpace ? [k - 1, k, k + 1, k + 2] : [k, k + 1]).map(beside), ink, 4);
  }
}

// Draws each profile's surface of revolution beside it, as flat lit faces from far to near. The
// placement and the light are those of solids.py. `lies` means that the axis is horizontal.
function drawSurfaces(pen, strands, project) {
  const { tilt, lies, middle, centre, substrates } = run.solid;
  const [out, up, sides] = lies ? [1, 0, 32] : [0, 1, 48];
  // A thin film's heights are stretched, but its circles are not.
  const squash = lies ? 1 : stretches()[1];
  const placed = (profilePoint, side) => {
    const [r, z] = [out, up].map((entry) => profilePoint[entry] - middle[entry]);
    const angle = (2 * Math.PI * side) / sides;
    const [x, near] = [r * Math.cos(angle), (r * Math.sin(angle)) / squash];
    const point = [];
    point[out] = centre[out] + x;
    point[up] = centre[up] + Math.cos(tilt) * z - Math.sin(tilt) * near;
    return project([...point, Math.sin(tilt) * z + Math.cos(tilt) * near]);
  };
  const facesOf = (profile, inkOfRing) => {
    const grid = profile.map((each) => Array.from({ length: sides + 1 }, (_, side) => placed(each, side)));
    return grid.slice(1).flatMap((row, n) =>
      row.slice(1).map((_, side) => ({
        corners: [grid[n][side], row[side], row[side + 1], grid[n][side + 1]],
        ink: inkOfRing(n),
      })),
    );
  };
  const faces = strands.flatMap(({ first, count }) => {
    const edges = Math.min(count - 1, Math.max(Math.round(96 / strands.length), 32));
    const rings = Array.from({ length: edges + 1 }, (_, n) => first + Math.round((n * (count - 1)) / edges));
    const profile = rings.map((k) => points.subarray(2 * k, 2 * k + 2));
    return facesOf(profile, (n) => (run.colours ? run.colours.inks[shades[rings[n]]] : run.inks.solid));
  });
  faces.push(...substrates.flatMap((profile) => facesOf(profile, () => run.inks.substrate)));
  const depth = ({ corners }) => corners[0][2] + corners[2][2];
  for (const { corners, ink } of faces.sort((a, b) => depth(a) - depth(b))) {
    const [u, v] = [0, 1].map((k) => corners[k].map((value, entry) => corners[k + 2][entry] - value));
    const normal = [1, 2, 0].map((k) => u[k] * v[(k + 1) % 3] - u[(k + 1) % 3] * v[k]);
    const light = 0.35 + 0.65 * Math.abs(dot(normal, [-0.35, -0.45, 0.82]) / Math.hypot(...normal) || 0);
    const rgb = [1, 3, 5].map((k) => Math.round(light * parseInt(ink.slice(k, k + 2), 16)));
    pen.fillStyle = `rgb(${rgb})`;
    stroke(pen, [...corners, corners[0]], pen.fillStyle, 0.7);
    pen.fill();
  }
}

// The longest round length that takes at most `most` pixels, at `unit` pixels a unit.
function roundLength(unit, most) {
  const power = 10 ** Math.floor(Math.log10(most / unit));
  return power * ([5, 2].find((digit) => digit * power * unit <= most) ?? 1);
}

// Draws a bar for lengths, and one for heights if they are stretched.
function drawScaleBar(pen, width, height) {
  const [unit, right, bottom] = [pixelsPerUnit() / run.scale, width - 14, height - 12];
  const length = roundLength(unit, 120);
  stroke(pen, [[right - length * unit, bottom], [right, bottom]], GREY, 1.5);
  write(pen, formatted(length, 1), right - (length * unit) / 2, bottom - 6, "center");
  const upright = unit * stretches()[1];
  if (upright === unit) return;
  const rise = roundLength(upright, 70);
  stroke(pen, [[right, bottom], [right, bottom - rise * upright]], GREY, 1.5);
  write(pen, formatted(rise, 1), right + 6, bottom - rise * upright - 5, "right");
}

function drawColourBar(pen, height) {
  const { inks, range, clipped, name } = run.colours;
  inks.forEach((ink, k) => {
    pen.fillStyle = ink;
    pen.fillRect(12 + 2 * k, height - 28, 2, 8);
  });
  write(pen, name, 12, height - 33, "left");
  write(pen, (clipped[0] ? "≤ " : "") + formatted(range[0], 3), 12, height - 8, "left");
  write(pen, (clipped[1] ? "≥ " : "") + formatted(range[1], 3), 12 + 2 * inks.length, height - 8, "right");
}

function drawStage() {
  const { pen, width, height } = clearCanvas(stage);
  const [project, moment] = [projection(), run.moments[index]];
  const placed = (first, count) =>
    Array.from({ length: count }, (_, k) =>
      project(points.subarray(run.width * (first + k), run.width * (first + k + 1))),
    );
  for (const region of moment.regions) {
    stroke(pen, placed(region.first, region.count), "transparent", 1);
    pen.fillStyle = region.ink;
    pen.fill();
  }
  for (const line of run.ground) stroke(pen, line.map(project), "#9a9a9a", 3);
  if (run.solid) {
    stroke(pen, run.solid.axis.map(project), "#9a9a9a", 1);
    drawSurfaces(pen, moment.strands, project);
  }
  for (const strand of moment.strands) {
    const line = placed(strand.first, strand.count);
    (run.colours ? drawColoured : drawOutline)(pen, line, strand);
    for (const node of placed(strand.first + strand.count, strand.dots)) {
      circle(pen, node, 1.8, run.inks.accent, "fill");
    }
    for (const end of strand.marksEnds ? [line[0], line.at(-1)] : []) {
      circle(pen, end, moment.regions.length > 5 ? 1.5 : 3.5, run.inks.accent, "fill");
    }
  }
  for (const mark of moment.marks) circle(pen, project(mark.place), 11, run.inks.accent, "stroke");
  drawScaleBar(pen, width, height);
  if (run.colours) drawColourBar(pen, height);
}

// Calls `drag(event, eventBefore)` as a mouse or one finger drags, also beyond the edge of `target`.
// A finger must set out sideways, since a swipe up or down scrolls the page. With two fingers, it
// calls `pinch(event, eventBefore, latestEventOfTheOtherFinger)`.
function onDrag(target, drag, pinch = () => {}) {
  const latest = new Map();
  let isDragging = false;
  target.onpointerdown = (event) => {
    target.setPointerCapture(event.pointerId);
    latest.set(event.pointerId, event);
    isDragging = event.pointerType !== "touch";
  };
  target.onpointerup = target.onpointercancel = (event) => latest.delete(event.pointerId);
  target.onpointermove = (event) => {
    const before = latest.get(event.pointerId);
    if (!before) return;
    const other = [...latest.values()].find((each) => each !== before);
    const [across, down] = [event.clientX - before.clientX, event.clientY - before.clientY];
    isDragging ||= Math.abs(across) > Math.max(Math.abs(down), 6);
    if (!other && !isDragging) return;
    latest.set(event.pointerId, event);
    if (other) pinch(event, before, other);
    else drag(event, before);
  };
  // Otherwise the browser would scroll with two fingers too.
  const keepPinch = (event) => event.touches.length > 1 && event.cancelable && event.preventDefault();
  target.addEventListener("touchmove", keepPinch, { passive: false });
}

// The charts of the diagnostics against time

const MARGIN = { left: 50, right: 4, top: 5, bottom: 15 };
const [firstTime, lastTime] = [run.logFrom ?? 0, run.t.at(-1)];
// The position of a time along the axis, from 0 to 1. The axis is logarithmic if `logFrom` is set.
const fractionOfTime = (t) =>
  run.logFrom
    ? Math.log(Math.max(t / firstTime, 1)) / Math.log(lastTime / firstTime)
    : t / (lastTime || 1);
const xOfTime = (t, width) =>
  MARGIN.left + fractionOfTime(t) * (width - MARGIN.left - MARGIN.right);

// Interpolates a diagnostic linearly at time t. A count, such as of pieces, keeps its last value.
function valueAt(values, t, isCount) {
  const after = run.t.findIndex((each) => each >= t);
  if (after <= 0 || run.t[after] === t) return values.at(after);
  const [old, now] = [values[after - 1], values[after]];
  if (isCount) return old;
  const share = (t - run.t[after - 1]) / (run.t[after] - run.t[after - 1]);
  return old === null || now === null ? null : old + share * (now - old);
}

// Adds a chart to the page, and returns what `drawChart` needs. Dragging on a chart sets the time.
function makeChart({ name, values }) {
  const [figure, caption, label, reading, canvas] = [
    "figure", "figcaption", "span", "output", "canvas",
  ].map((tag) => document.createElement(tag));
  const finite = values.filter((value) => value !== null);
  let [low, high] = finite.length ? [Math.min(...finite), Math.max(...finite)] : [0, 0];
  const isLog = low > 0 && high > 100 * low;
  if (high - low <= 1e-3 * Math.abs(high)) {
    // Do not magnify the drift of a conserved quantity. The number in the caption shows it.
    const margin = 0.01 * Math.abs(high) || 1;
    [low, high] = [high - margin, high + margin];
  }
  label.textContent = name + (isLog ? " (logarithmic)" : "");
  caption.append(label, reading);
  figure.append(caption, canvas);
  element("charts").append(figure);
  const seek = (event) => {
    const x = event.clientX - canvas.getBoundingClientRect().left;
    const gaps = run.moments.map(({ t }) => Math.abs(xOfTime(t, canvas.clientWidth) - x));
    pause();
    // The last moments may be too close to tell apart, and the end of the chart means the last.
    goTo(x >= canvas.clientWidth - MARGIN.right ? gaps.length - 1 : gaps.indexOf(Math.min(...gaps)));
  };
  canvas.onclick = seek;
  onDrag(canvas, seek);
  const scaled = isLog ? Math.log : (value) => value;
  const fractionOf = (value) => (scaled(value) - scaled(low)) / (scaled(high) - scaled(low));
  return { values, reading, canvas, low, high, fractionOf };
}

function drawChart({ values, reading, canvas, low, high, fractionOf }) {
  const { pen, width, height } = clearCanvas(canvas);
  const [{ left, top }, bottom, { t }] = [MARGIN, height - MARGIN.bottom, run.moments[index]];
  const place = (time, value) =>
    [xOfTime(time, width), bottom - fractionOf(value) * (bottom - top)];
  stroke(pen, [[left, top], [left, bottom], [width, bottom]], "#bbb", 1);
  write(pen, formatted(high, 3), left - 4, top + 5, "right");
  write(pen, formatted(low, 3), left - 4, bottom, "right");
  write(pen, formatted(firstTime, 3), left, height - 3, "left");
  write(pen, run.logFrom ? "log t" : "t", (left + width) / 2, height - 3, "center");
  write(pen, formatted(lastTime, 3), width, height - 3, "right");
  const isShown = (k) => values[k] !== null && !(run.t[k + 1] < firstTime);
  const line = run.t.flatMap((time, k) => (isShown(k) ? [place(time, values[k])] : []));
  stroke(pen, line, run.inks.line, 1.4);
  stroke(pen, [[xOfTime(t, width), top], [xOfTime(t, width), bottom]], run.inks.accent, 1);
  const value = valueAt(values, t, values.every(Number.isInteger));
  if (value !== null) circle(pen, place(t, value), 3, run.inks.accent, "fill");
  reading.textContent = formatted(value, 6);
}

const charts = run.histories.map(makeChart);

// The controls

let timer = null;

function goTo(wanted) {
  index = Math.min(Math.max(wanted, 0), run.moments.length - 1);
  element("slider").value = index;
  element("clock").textContent = `t = ${timeOf(index)}`;
  drawStage();
  charts.forEach(drawChart);
}

function pause() {
  clearInterval(timer);
  timer = null;
  element("play").textContent = "Play";
}

function playOrPause() {
  if (timer) return pause();
  if (index === run.moments.length - 1) goTo(0);
  element("play").textContent = "Pause";
  timer = setInterval(() => {
    goTo(index + 1);
    if (index === run.moments.length - 1) pause();
  }, 1000 / FRAMES_A_SECOND);
}

const marks = run.moments.flatMap((moment, at) => moment.marks.map((mark) => ({ ...mark, at })));
let nextMark = 0;

// Goes to the next contact or singularity, and zooms in on it at true scale.
function magnify() {
  const { place, reach, at } = marks[nextMark];
  nextMark = (nextMark + 1) % marks.length;
  if (marks.length > 1) element("magnify").textContent = `Magnify the next ${marks[nextMark].what}`;
  element("stretch").checked = false;
  Object.assign(camera, { centre: place, zoom: 1 });
  zoom(Math.min(stage.clientWidth, stage.clientHeight) / 2 / reach / pixelsPerUnit());
  pause();
  goTo(at);
}

const thenDraw = (action) => (event) => {
  action(event);
  drawStage();
};

onDrag(
  stage,
  (event, before) => {
    const move = inSpace && !event.shiftKey ? turn : pan;
    move(event.clientX - before.clientX, event.clientY - before.clientY);
    drawStage();
  },
  (event, before, other) => {
    const apart = (one) => Math.hypot(one.clientX - other.clientX, one.clientY - other.clientY) || 1;
    const box = stage.getBoundingClientRect();
    pan((event.clientX - before.clientX) / 2, (event.clientY - before.clientY) / 2);
    zoom(
      apart(event) / apart(before),
      (event.clientX + other.clientX - box.left - box.right) / 2,
      (event.clientY + other.clientY - box.top - box.bottom) / 2,
    );
    drawStage();
  },
);
stage.addEventListener(
  "wheel",
  thenDraw((event) => {
    event.preventDefault();
    const pixels = event.deltaY * (event.deltaMode ? 30 : 1);
    const [x, y] = [event.offsetX - stage.clientWidth / 2, event.offsetY - stage.clientHeight / 2];
    zoom(Math.exp(-pixels / 400), x, y);
  }),
  { passive: false },
);
element("closer").onclick = thenDraw(() => zoom(2));
element("farther").onclick = thenDraw(() => zoom(0.5));
element("reset").onclick = thenDraw(() => {
  camera = freshCamera();
  element("stretch").checked = true;
});
element("stretch").onchange = drawStage;
element("magnify").onclick = magnify;
element("play").onclick = playOrPause;
element("slider").oninput = (event) => {
  pause();
  goTo(Number(event.target.value));
};
// A control that was clicked gives up the focus, or Space would press it again. One that was
// reached with the keyboard keeps it.
element("tools").onclick = (event) => event.detail && document.activeElement.blur();
element("stretching").onpointerup = () => setTimeout(() => element("stretch").blur());
document.onkeydown = (event) => {
  if (event.ctrlKey || event.metaKey || event.altKey) return;
  const factor = { "+": 2, "=": 2, "-": 0.5, "−": 0.5 }[event.key];
  const step = { ArrowLeft: -1, ArrowRight: 1 }[event.key];
  if (step && event.target !== element("slider")) {
    pause();
    goTo(index + step);
  } else if (factor) {
    zoom(factor);
    drawStage();
  } else if (event.key === " " && !event.target.matches("button, [type=checkbox]")) {
    event.preventDefault();
    playOrPause();
  }
};

// Filling in the page

document.title = element("title").textContent = run.title;
element("ending").textContent = run.ending;
element("ending").classList.toggle("early", run.endedEarly);
for (const warning of run.warnings) {
  element("warnings").appendChild(document.createElement("p")).textContent = `Warning: ${warning}`;
}
element("summary").textContent = run.summary;
element("summary").hidden = document.querySelector("header").hidden = run.title === null;
const hint = inSpace ? "Drag to turn, with Shift to move; scroll to zoom" : "Drag to move; scroll to zoom";
element("notes").textContent = [...run.notes, hint].filter(Boolean).join(". ");
element("slider").max = run.moments.length - 1;
element("stretching").hidden = run.stretch === 1;
element("factor").textContent = `Stretch heights ${run.stretch} times`;
element("magnify").hidden = !marks.length;
element("magnify").textContent = `Magnify the ${marks[0]?.what}`;
new ResizeObserver(() => goTo(index)).observe(stage);
goTo(0);
