// Drawing, moving and removing regions, zones and lines on the input. Points are fractions of the picture.

import { act, address, element, request } from "./api.js";

const KINDS = ["roi", "exclude", "zones", "lines"];
const NAMED = { zones: "zone", lines: "line" };
const HINTS = {
  draw: "Drag a rectangle, or tap each corner and then the first again.",
  line: "Drag from one end to the other, or tap both.",
  edit: "Drag it or its corners. A small dot makes a new corner; a corner dropped on the next goes.",
};
const NEAR = 12; // pixels
const canvas = element("regions");

let regions = []; // each {kind, points}, and a zone or line with its name
let masks = []; // the outlines of zones that are mask images, which cannot be changed here
let selected = null;
let sketch = null; // the region being drawn
let drag = null;
let version = null;
let unanswered = 0;

const clamp = (value, low = 0, high = 1) => Math.min(Math.max(value, low), high);
const say = (text) => (element("region-note").textContent = text);

function position({ clientX, clientY }) {
  const { left, top, width, height } = canvas.getBoundingClientRect();
  return [clamp((clientX - left) / width), clamp((clientY - top) / height)];
}

function near([x, y], [otherX, otherY], pixels = NEAR) {
  const { width, height } = canvas.getBoundingClientRect();
  return Math.hypot((x - otherX) * width, (y - otherY) * height) < pixels;
}

function shape(tag, attributes, grab) {
  const node = document.createElementNS(canvas.namespaceURI, tag);
  for (const [name, value] of Object.entries(attributes)) node.setAttribute(name, value);
  return Object.assign(node, { grab });
}

function dot([x, y], role, grab) {
  return shape("circle", { cx: `${100 * x}%`, cy: `${100 * y}%`, class: role }, grab);
}

function label({ name, points }) {
  const middle = (axis) => points.reduce((sum, point) => sum + point[axis], 0) / points.length;
  const [x, y] = [0, 1].map((axis) => `${100 * clamp(middle(axis), 0.08, 0.95)}%`);
  return Object.assign(shape("text", { x, y, dy: -4 }), { textContent: name });
}

function draw() {
  // Excluded areas lie on top, as they are usually inside an included one.
  const all = KINDS.flatMap((kind) => regions.filter((region) => region.kind === kind));
  const outlines = [...all, ...(sketch ? [sketch] : [])].flatMap((region) => {
    const role = `${region.kind} ${region === selected ? "selected" : ""}`;
    const roles = region.kind === "lines" ? [role, "reach"] : [role]; // a line is hard to hit
    const points = region.points.join(" ");
    return roles.map((each) => shape("polygon", { points, class: each }, { region }));
  });
  const fixed = masks.map(({ points }) => shape("polygon", { points, class: "masks" }));
  element("outlines").replaceChildren(...fixed, ...outlines);
  element("names").replaceChildren(...[...masks, ...all].filter((r) => r.name).map(label));
  element("name").hidden = !selected?.name;
  if (document.activeElement !== element("name")) element("name").value = selected?.name ?? "";
  const region = sketch ?? selected;
  const points = region?.points ?? [];
  const middles = (sketch || region?.kind === "lines" ? [] : points).flatMap(([x, y], corner) => {
    const next = points[(corner + 1) % points.length];
    const middle = [(x + next[0]) / 2, (y + next[1]) / 2];
    if (near(middle, next, 2.5 * NEAR)) return [];
    return dot(middle, "middle", { region, corner: corner + 1, middle });
  });
  const corners = points.map((point, corner) => dot(point, "corner", { region, corner }));
  element("handles").replaceChildren(...middles, ...corners);
  canvas.classList.toggle("drawing", sketch !== null);
  canvas.classList.toggle("empty", !sketch && !regions.length);
  for (const kind of KINDS) element(kind).setAttribute("aria-pressed", sketch?.kind === kind);
  element("remove").disabled = !selected;
}

function take(answer) {
  const place = regions.indexOf(selected);
  version = answer.version;
  const named = (kind) =>
    Object.entries(answer[kind]).flatMap(([name, shapes]) =>
      (kind === "lines" ? [shapes] : shapes).map((points) => ({ kind, name, points })),
    );
  masks = named("masks");
  regions = KINDS.flatMap((kind) =>
    NAMED[kind] ? named(kind) : answer[kind].map((points) => ({ kind, points })),
  );
  selected = regions[place] ?? null;
  draw();
}

// Another viewer may have changed them. What this one is doing comes first.
export async function followRegions(current) {
  const idle = () => !drag && !sketch && !unanswered;
  if (current === version || !idle()) return;
  const known = version;
  const answer = await (await request("regions")).json();
  if (idle() && version === known) take(answer);
}

// Zones of one name are one zone. Only the group of `changed` is sent: regions, or zones and lines.
function save(changed) {
  regions.sort((one, other) => KINDS.indexOf(one.kind) - KINDS.indexOf(other.kind));
  const of = (kind, name) =>
    regions.filter((r) => r.kind === kind && r.name === name).map((r) => r.points);
  const named = (kind, value) =>
    Object.fromEntries(regions.filter((r) => r.kind === kind).map((r) => [r.name, value(r)]));
  const drawn = structuredClone(
    NAMED[changed.kind]
      ? { zones: named("zones", (r) => of("zones", r.name)), lines: named("lines", (r) => r.points) }
      : { roi: of("roi"), exclude: of("exclude") },
  );
  unanswered += 1;
  act(async () => {
    try {
      const answer = await (await request("regions", drawn)).json();
      version = answer.version;
      return answer.message;
    } catch (error) {
      version = selected = null; // so that the next status brings back the regions in force
      throw error;
    } finally {
      unanswered -= 1;
    }
  }, "region-note");
}

function freeName(word) {
  const taken = new Set([...regions, ...masks].map((region) => region.name?.toLowerCase()));
  let number = 1;
  while (taken.has(`${word} ${number}`)) number += 1;
  return `${word} ${number}`;
}

function endSketch() {
  const whole = sketch.points.length >= (sketch.kind === "lines" ? 2 : 3);
  if (NAMED[sketch.kind]) sketch.name = freeName(NAMED[sketch.kind]);
  if (whole) regions.push((selected = sketch));
  sketch = null;
  if (whole) save(selected);
  else say("");
  draw();
}

function addCorner(point) {
  const { points } = sketch;
  const again = points.length && (near(point, points[0]) || near(point, points.at(-1)));
  if (!again) points.push(point);
  if (sketch.kind === "lines" ? points.length === 2 : again && points.length >= 3) endSketch();
}

// As far as the edges allow, so that the region keeps its form.
function shifted(points, by) {
  const step = [0, 1].map((axis) => {
    const values = points.map((point) => point[axis]);
    return clamp(by[axis], -Math.max(0, Math.min(...values)), 1 - Math.min(1, Math.max(...values)));
  });
  return points.map((point) => point.map((value, axis) => Number((value + step[axis]).toFixed(5))));
}

function dropDoubledCorner({ region: { points }, corner }) {
  const beside = [points.at(corner - 1), points[(corner + 1) % points.length]];
  if (points.length > 3 && beside.some((point) => near(point, points[corner], NEAR / 2))) {
    points.splice(corner, 1);
  }
}

canvas.addEventListener("pointerdown", (event) => {
  if (!event.isPrimary || event.button !== 0) return;
  element("name").blur(); // a name that was typed belongs to what is selected now
  const grab = sketch ? { region: sketch } : event.target.grab;
  if (!sketch) say((selected = grab?.region ?? null) ? HINTS.edit : "");
  if (grab) {
    drag = { ...grab, from: position(event), before: grab.region.points, moved: false };
    canvas.setPointerCapture(event.pointerId);
  }
  draw();
});

canvas.addEventListener("pointermove", (event) => {
  if (!drag || !event.isPrimary) return;
  const { region, corner, middle, from, before } = drag;
  const [x, y] = position(event);
  drag.moved ||= !near(from, [x, y], sketch ? NEAR : 3);
  if (!drag.moved) return;
  if (sketch) {
    const rectangle = [from, [x, from[1]], [x, y], [from[0], y]];
    if (!before.length) region.points = region.kind === "lines" ? [from, [x, y]] : rectangle;
  } else if (corner === undefined) {
    region.points = shifted(before, [x - from[0], y - from[1]]);
  } else {
    region.points = [...before];
    region.points.splice(corner, middle ? 0 : 1, [x, y]);
  }
  draw();
});

canvas.addEventListener("pointerup", (event) => {
  if (!drag || !event.isPrimary) return;
  const done = drag;
  drag = null;
  if (sketch) {
    if (done.moved && !done.before.length) endSketch();
    else addCorner(position(event));
  } else if (done.moved) {
    if (done.corner !== undefined) dropDoubledCorner(done);
    save(done.region);
  }
  draw();
});

function cancelDrag() {
  if (drag) drag.region.points = drag.before;
  drag = null;
  draw();
}

canvas.addEventListener("pointercancel", cancelDrag);

function removeSelected() {
  regions = regions.filter((region) => region !== selected);
  save(selected);
  selected = null;
  draw();
}

element("remove").addEventListener("click", removeSelected);

element("name").addEventListener("input", ({ target }) => (target.region = selected));
element("name").addEventListener("change", ({ target: { region, value } }) => {
  if (!regions.includes(region)) return;
  const name = value.trim();
  if (!name) return say("A zone or line needs a name.");
  if (region.kind === "lines" && regions.some((other) => other !== region && other.name === name)) {
    return say("That name is taken.");
  }
  region.name = name;
  save(region);
  draw();
});

for (const name of ["roi", "exclude", "zones"]) element(`${name}-file`).href = address(`${name}.json`);

for (const kind of KINDS) {
  element(kind).addEventListener("click", () => {
    if (sketch?.kind === kind) return endSketch();
    sketch = { kind, points: [] };
    selected = null;
    say(kind === "lines" ? HINTS.line : HINTS.draw);
    draw();
  });
}

const ARROWS = { ArrowLeft: [-1, 0], ArrowRight: [1, 0], ArrowUp: [0, -1], ArrowDown: [0, 1] };

document.addEventListener("keydown", (event) => {
  if (event.target.closest("input, dialog") || !(sketch || selected)) return;
  if (event.key === "Escape") {
    sketch = selected = null;
    say("");
    cancelDrag();
  } else if (drag) {
    return;
  } else if (sketch && event.key === "Enter") {
    endSketch();
  } else if (selected && ["Delete", "Backspace"].includes(event.key)) {
    removeSelected();
  } else if (selected && event.key in ARROWS) {
    selected.points = shifted(selected.points, ARROWS[event.key].map((sign) => sign / 100));
    save(selected);
    draw();
  } else {
    return;
  }
  event.preventDefault();
});
