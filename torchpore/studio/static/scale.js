// Step 1: the pixel size, the crop and the mask.

import { get, imageAddress } from "./api.js";
import { photograph, steps, strokes, tool, viewer, whole } from "./bench.js";
import { $, fill, h, number, tell } from "./dom.js";
import { dimBeyond, drawBox, drawRuler, drawStrokes, rectangle } from "./marks.js";
import { changed, edit, field, onChange, place, store } from "./store.js";

let shown, found, ruler;

const lengthOf = ([from, to]) => Math.hypot(to[0] - from[0], to[1] - from[1]);
const longer = (box) => Math.max(...rectangle(box).slice(2));
const scaled = ({ options, spacing }) => options.spacing || options.scale_bar || spacing;
const inMicrometres = (length) => `${Number(length.toPrecision(9))}um`;
const searching = () => field().options.mask !== "none";

function boxOf(ends) {
  const sorted = (axis, size) => ends.map((end) => Math.min(Math.max(Math.round(end[axis]), 0), size)).sort((a, b) => a - b);
  return [...sorted(1, field().shape[0]), ...sorted(0, field().shape[1])];
}

/** A length that was typed, in µm. It may have a decimal comma, and a unit of its own. */
function typed(input, unit) {
  const [, digits, own] = input.value.trim().toLowerCase().replace(/[µμ]/, "u").match(/^(.*?) *([num]m)?$/);
  const value = /^[1-9]\d{0,2},\d{3}$/.test(digits) ? NaN : Number(digits.replace(",", "."));
  if (!(value > 0 && value < Infinity)) throw new Error(`“${input.value}” is not a length: write a number above zero, such as 500 or 2.6.`);
  return value * { nm: 1e-3, um: 1, mm: 1e3 }[own ?? unit];
}

/** The size of a pixel in metres, if it is known. */
function pixel() {
  const { options, spacing } = field();
  return options.spacing ?? (options.scale_bar ? found?.bar && options.scale_bar / found.bar : spacing);
}

/** The pixel size to offer to the photographs that have none: this one's, or else another's. */
const offered = () => pixel() || store.details.fields.map(({ options, spacing }) => options.spacing ?? (!options.scale_bar && spacing)).find(Boolean);

/** Whether the width is beyond a thin section, or too small for a light microscope. */
function unlikely() {
  const width = pixel() * field().shape[1];
  return width > 0.2 || (width > 0 && width < 5e-5 && field().colour);
}

/** The scale in words; null if there is none. */
function scaleNow() {
  const { options, shape } = field(), metres = pixel();
  if (options.scale_bar && !found) return ["Measuring the bar…"];
  const source = options.spacing ? "" : options.scale_bar ? ", from its bar" : ", as the file states";
  if (!metres) return null;
  const width = `${source}. The photograph is ${number(metres * shape[1] * 1e3)} mm wide`;
  return [h("b", {}, `${unlikely() ? "!" : "✓"} ${number(metres * 1e6, 4)} µm a pixel`), width, unlikely() ? ", which is unlikely: check the unit." : "."];
}

function barInWords() {
  if (ruler) return `You measured a bar of ${lengthOf(ruler).toFixed(1)} pixels.`;
  if (!found) return "Looking for a scale bar…";
  if (found.bar) return `A scale bar of ${number(found.bar, 4)} pixels was found.`;
  return "No scale bar was found. If there is one, choose “Measure a bar” and drag along it.";
}

async function arrive() {
  const here = shown, [first, ...others] = store.details.fields;
  found = ruler = null;
  $("#bar-length").value = $("#pixel").value = "";
  $("#every input").checked = others.every((other) => String(other.shape) === String(first.shape));
  const answer = await get(`samples/${place()}/drawings`);
  if (here !== shown) return;
  found = answer;
  changed();
}

function draw() {
  if (store.step !== "scale" || !field()) return;
  const own = field(), { crop } = own.options;
  if (shown !== (shown = place() + own.version)) arrive();
  $("#scale-now").classList.toggle("lacking", !scaleNow() || unlikely());
  fill($("#scale-now"), scaleNow() ?? [h("b", {}, "! No scale yet."), " Permeability needs one."]);
  const lacking = store.details.fields.filter((each) => !scaled(each)).length;
  if (!($("#unscaled").hidden = !(offered() && lacking))) {
    fill($("#unscaled span"), `${lacking} of the ${store.details.fields.length} photographs ${lacking > 1 ? "have" : "has"} no scale. Is the magnification the same in all?`);
    fill($("#unscaled button"), `Give ${lacking > 1 ? "them" : "it"} ${number(offered() * 1e6, 4)} µm a pixel`);
  }
  fill($("#bar-text"), barInWords());
  $("#bar-entry").hidden = !(ruler || found?.bar);
  const box = !ruler && found?.bar && found.boxes.filter((each) => longer(each) >= found.bar).sort((a, b) => longer(a) - longer(b))[0];
  if (!($("#bar-picture").hidden = !box)) $("#bar-picture").src = imageAddress(place(), "photograph", box, 1, own.version);
  $("#every").hidden = store.details.fields.length < 2;
  $("#searching").hidden = !found?.boxes.length && searching();
  $("#searching input").checked = searching();
  $("#uncrop").disabled = !crop;
  $("#unmask").disabled = !strokes("outside").length;
  const size = `${rectangle(own.box).slice(2).join(" × ")} pixels`;
  fill($("#left-out"), crop ? `Cropped to ${size}.` : `The whole photograph: ${size}.`, " Use the tools above it to leave out what is not rock.");
}

const those = (test) => store.details.fields.flatMap((each, index) => (test(each) ? [index] : []));

async function setScale(set) {
  await edit({ set, fields: those((each) => each === field() || $("#every input").checked) });
  tell();
}

steps.scale = {
  caption: (each) => !scaled(each) && "! no scale",
  paint(context, unit) {
    const ends = viewer.drag?.length ? [viewer.drag[0], viewer.drag.at(-1)] : null;
    const kept = ends && tool() === "crop" ? boxOf(ends) : field().box, line = ends && tool() === "measure" ? ends : ruler;
    photograph.draw(context);
    drawStrokes(context, strokes("outside", "inside"), unit, 0.8);
    dimBeyond(context, whole(field()), kept);
    for (const box of searching() ? found?.boxes ?? [] : []) drawBox(context, box, unit);
    if (String(kept) !== String(whole(field()))) drawBox(context, kept, unit);
    if (line) drawRuler(context, line, unit);
  },
  async dragged(name, ends) {
    if (lengthOf(ends) * viewer.scale < 6) return;
    if (name === "measure") {
      ruler = ends;
      changed();
      return $("#bar-length").focus();
    }
    const [top, bottom, left, right] = boxOf(ends);
    if (Math.min(bottom - top, right - left) < 32) throw new Error("That box is too small: keep at least 32 pixels each way.");
    await edit({ set: { crop: [`${top}:${bottom}`, `${left}:${right}`] } });
  },
};

$("#bar-form").onsubmit = async (event) => {
  event.preventDefault();
  const micrometres = typed($("#bar-length"), $("#bar-unit").value);
  const others = store.details.fields.filter((each) => each !== field() && $("#every input").checked);
  const spacing = inMicrometres(micrometres / (ruler ? lengthOf(ruler) : found.bar));
  await setScale(ruler || others.length ? { spacing } : { scale_bar: inMicrometres(micrometres) });
};
$("#pixel-form").onsubmit = async (event) => {
  event.preventDefault();
  await setScale({ spacing: inMicrometres(typed($("#pixel"), "um")) });
};
$("#unscaled button").onclick = () => edit({ set: { spacing: inMicrometres(offered() * 1e6) }, fields: those((each) => !scaled(each)) });
$("#searching input").onchange = ({ target }) => edit({ set: { mask: target.checked ? null : "none" } });
$("#uncrop").onclick = () => edit({ set: { crop: null } });
$("#unmask").onclick = () => edit({ clear: "mask" });
$("#remove-field").onclick = () => edit({ remove: true });
onChange(draw);
