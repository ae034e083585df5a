// What the two steps on a photograph share: the viewer, the tools, undo, and the strip of the sample's fields.

import { imageAddress } from "./api.js";
import { $, $$, fill, h, warnings } from "./dom.js";
import { choose } from "./intake.js";
import { Layer } from "./layer.js";
import { drawPointer } from "./marks.js";
import { edit, field, link, onChange, place, sample, store, undo } from "./store.js";
import { Viewer } from "./viewer.js";

const PAINTING = "Paint over a few sure spots of each class. Drag with the right button to move.";
const HINTS = {
  move: "Drag to move, and scroll to zoom. The other tools are above the photograph.",
  measure: "Drag from one end of the scale bar to the other. Zoom in first, to be exact.",
  crop: "Drag a box around the part to keep.",
  outside: "Paint over bubbles, scratches, ink or plucked grains to leave them out.",
  inside: "Paint over your mask to take it away.",
  open: PAINTING, microporous: PAINTING, solid: PAINTING,
  unmarked: "Paint over your strokes to take them away.",
};

/** Each step's `paint(context, unit)`, `dragged(tool, points)`, `caption(field, index)` and `layers`. */
export const steps = {};
export const photograph = new Layer("photograph", loaded);
export const whole = ({ shape }) => [0, shape[0], 0, shape[1]];
export const tool = () => $(`[name="${store.step}-tool"]:checked`)?.value;
const isBrush = () => !["move", "measure", "crop"].includes(tool());
const radius = () => Math.max(0.5, Number(($("#brush").value / viewer.scale).toFixed(1)));
let unsaved = [], fitted;

export const viewer = new Viewer($("#canvas"), {
  panning: () => tool() === "move" || !field(),
  rested: () => {
    for (const layer of [photograph, ...(steps[store.step]?.layers ?? [])]) layer.refine(viewer.view, viewer.scale * devicePixelRatio);
  },
  paint(context) {
    if (!field() || !steps[store.step]) return;
    steps[store.step].paint(context, 1 / viewer.scale);
    if (viewer.pointer && tool() !== "move") drawPointer(context, viewer.pointer, isBrush() && radius(), 1 / viewer.scale);
  },
  async dragged(points) {
    if (!isBrush()) return steps[store.step].dragged(tool(), [points[0], points.at(-1)]);
    const stroke = strokeOf(points);
    unsaved.push(stroke);
    await edit({ stroke }).finally(() => { unsaved = unsaved.filter((each) => each !== stroke); viewer.redraw(); });
  },
});

export function loaded() {
  viewer.redraw();
  viewer.rested();
}

function strokeOf(points) {
  const kept = [points[0]], apart = (a, b) => Math.hypot(a[0] - b[0], a[1] - b[1]) * viewer.scale;
  for (const point of points) if (apart(point, kept.at(-1)) >= (point === points.at(-1) ? 0.5 : 3)) kept.push(point);
  return { paint: tool(), radius: radius(), points: kept.map((point) => point.map((at) => Number(at.toFixed(1)))) };
}

/** The field's strokes in these paints, with any that is being drawn or saved. */
export function strokes(...paints) {
  const drawn = viewer.drag?.length && isBrush() ? [strokeOf(viewer.drag)] : [];
  return [...field().strokes, ...unsaved, ...drawn].filter(({ paint }) => paints.includes(paint));
}

export function drawStrip() {
  const fields = store.details?.id === store.id ? store.details.fields : [];
  fill($("#strip"), fields.map((each, index) => {
    const src = imageAddress(`${store.id}/${index}`, "photograph", whole(each), Math.ceil(each.shape[1] / 160), each.version);
    const current = index === store.index && "true", caption = steps[store.step].caption(each, index);
    const attributes = { href: link(store.id, store.step, index), title: each.name, "aria-current": current, "data-key": index };
    return h("a", attributes, h("img", { src, alt: each.name, draggable: "false" }), caption && h("span", {}, caption));
  }), h("button", { onclick: () => choose(store.id), "data-key": "add" }, "+ Add a photograph of this sample"));
}

function draw() {
  if (!steps[store.step] || !sample()) return;
  const own = field(), box = own && (store.step === "scale" ? whole(own) : own.box), { problem, fields } = sample();
  photograph.set(own && { place: place(), box: whole(own), version: own.version });
  if (box && fitted !== (fitted = String([place(), box]))) viewer.fit(box);
  $("#brush").disabled = !isBrush();
  $("#undo").disabled = !store.details?.can_undo;
  $("#canvas").style.cursor = tool() === "move" ? "grab" : "none";
  for (const panel of $$(".panel")) panel.style.visibility = own ? "" : "hidden";
  const lack = problem ?? (!fields && "This sample has no photograph yet.");
  fill($("#hint"), lack ? warnings([lack]) : own && [h("b", {}, own.name), ` · ${HINTS[tool()]}`]);
  drawStrip();
  viewer.redraw();
}

$(".toolbar").onchange = draw;
$("#undo").onclick = undo;
$$("#zoom button").forEach((button, at) => { button.onclick = () => (at === 2 ? viewer.fit() : viewer.zoom(at ? 1.5 : 1 / 1.5)); });
addEventListener("keydown", (event) => {
  const typing = event.target.matches("input:not([type])");
  if (event.key.toLowerCase() === "z" && (event.ctrlKey || event.metaKey) && !event.shiftKey && !typing && !$("#picture").hidden) undo();
});
onChange(draw);
