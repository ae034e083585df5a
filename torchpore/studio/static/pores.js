// Step 2: the classes over the photograph, their fractions, and the quick estimate of K.

import { get } from "./api.js";
import { drawStrip, loaded, photograph, steps, strokes, viewer } from "./bench.js";
import { $, between, counted, fill, h, number, perCent, warnings } from "./dom.js";
import { Layer } from "./layer.js";
import { drawStrokes, rectangle } from "./marks.js";
import { drawSliders } from "./sliders.js";
import { edit, field, link, onChange, place, sample, store } from "./store.js";

const CLASSES = { open: "Open pore", microporous: "Microporous", solid: "Solid" };
const overlay = new Layer("overlay", loaded);
const view = () => $("[name=view]:checked").value;
/** The latest `answer`, the `inputs` that it is for, and the figures and the estimate `before` the last change. */
let known = {}, asking = false;

const inputs = () => store.step === "pores" && field() && JSON.stringify([place(), store.details.fields, sample()?.cells, store.state.settings]);

/** Ask until the answer is for the present inputs and holds the estimate. A change cuts the pause short. */
async function follow() {
  if (asking) return;
  asking = true;
  try {
    for (let now; (now = inputs()) && !(now === known.inputs && known.answer.settled); ) {
      const [at, box] = [place(), field().box], answer = await get(`samples/${at}/classes`);
      if (now !== inputs()) continue;
      const last = known.at === at ? known : {}, fresh = last.answer && now !== last.inputs;
      const before = fresh ? { field: last.answer.field, estimate: last.answer.estimate ?? last.before?.estimate } : last.before;
      await overlay.set(answer.field.error ? undefined : { place: at, box, version: answer.field.key });
      known = { at, inputs: now, answer, before };
      draw();
      for (let waited = 0; waited < 25 && now === inputs() && !answer.settled; waited++) await new Promise((go) => setTimeout(go, 20));
    }
  } finally {
    asking = false;
  }
}

function fractions({ field: own, fields }, before) {
  return Object.entries(CLASSES).map(([key, name]) => {
    const change = own.exact && before?.exact ? 100 * (own[key] - before[key]) : 0;
    const mean = fields.reduce((sum, each) => sum + (each?.[key] ?? NaN), 0) / fields.length;
    return h("tr", { "data-class": key }, h("th", {}, h(`i.swatch.${key}`), name),
      h("td", {}, Math.abs(change) >= 0.05 && h("small", {}, `${change > 0 ? "+" : "−"}${Math.abs(change).toFixed(1)}`),
        own[key] == null ? "–" : `${own.exact ? "" : "≈ "}${perCent(own[key])}`),
      h("td.several", {}, Number.isNaN(mean) ? "…" : perCent(mean)));
  });
}

function estimate(now, before) {
  const [value, earlier] = [now, before].map((each) => each?.plug_permeability_millidarcy);
  const title = h("span", {}, "Quick estimate of the plug's K"), large = (k) => h("b", {}, number(k, 2), h("small", {}, " mD"));
  if (sample().unscaled) return [title, h("p", {}, "It needs the scale of every photograph. ", h("a", { href: link(store.id, "scale") }, "Set it"))];
  if (now?.error) return [title, h("p", {}, now.error.replace(/\.?$/, "."))];
  if (value == null) return [title, earlier == null ? h("b", {}, "…") : large(earlier), h("span", {}, "Estimating…")];
  const was = earlier != null && number(earlier, 2) !== number(value, 2) ? ` · was ${number(earlier, 2)}` : "";
  return [title, large(value), h("span", {}, `90 %: ${between(now.plug_permeability_millidarcy_interval)} mD${was}`)];
}

function method({ method: rule }) {
  const { like, options } = field(), paints = new Set(strokes(...Object.keys(CLASSES)).map(({ paint }) => paint));
  if (options.threshold != null) return `Set by the sliders.${paints.size ? " Your strokes change only what they cover." : ""}`;
  if (rule === "taught" && paints.has("open") && paints.size > 1) return "Learnt from your strokes. Paint more where it is wrong.";
  const source = like ? `Follows ${like}.` : "Found automatically.";
  return `${source} ${paints.size ? "Paint both open pore and another class, and the rest learns from them." : "To correct it, move a slider, or choose a class above the photograph and paint."}`;
}

function draw() {
  if (!inputs()) return;
  const here = known.at === place(), current = known.inputs === inputs(), { fields } = store.details;
  const answer = here ? known.answer : { field: {}, fields: [null] }, before = here ? known.before : undefined;
  if (!here && !asking) overlay.set();
  $("#fractions").classList.toggle("single", fields.length < 2);
  $("#canvas").dataset.classes = !current ? "" : answer.field.exact ? "exact" : "draft";
  fill($("#fractions tbody"), fractions(answer, before?.field));
  $("#estimate").classList.toggle("old", !(current && answer.estimate));
  fill($("#estimate"), current ? estimate(answer.estimate, before?.estimate) : estimate(null, answer.estimate ?? before?.estimate));
  fill($("#working"), !current ? "Finding the pores…" : !answer.field.exact && "A draft. The full-size classes follow…");
  fill($("#doubts"), warnings([answer.field.error, ...(answer.field.warnings ?? [])].filter((text) => text && !/is left out$/.test(text))));
  fill($("#method"), !answer.field.error && method(answer.field));
  const followed = fields.every((each) => each === field() || each.like === field().name), others = counted(fields.length - 1, "photograph");
  Object.assign($("#teach"), { hidden: fields.length < 2 || Boolean(field().like), disabled: followed });
  fill($("#teach"), followed ? `✓ Applied to the other ${others}` : `Apply this to the other ${others}`);
  $("#pore").value = field().options.pore;
  $("#pore [value=blue]").disabled = !field().colour;
  $("#automatic").disabled = !(field().like || field().options.threshold != null || strokes(...Object.keys(CLASSES)).length);
  drawSliders(current && answer.field);
  drawStrip();
}

steps.pores = {
  layers: [overlay],
  caption(_, index) {
    const open = known.at?.startsWith(`${store.id}/`) && known.answer.fields[index]?.open;
    return typeof open === "number" && perCent(open);
  },
  paint(context, unit) {
    context.save();
    context.beginPath();
    context.rect(...rectangle(field().box));
    context.clip();
    view() === "classes" ? Object.assign(context, { fillStyle: "#eef1f4" }).fill() : photograph.draw(context);
    Object.assign(context, { globalAlpha: view() === "classes" ? 1 : 0.78, imageSmoothingEnabled: viewer.scale < 3 });
    if (view() !== "photograph" && known.at === place()) overlay.draw(context);
    if (view() !== "photograph" || viewer.drag) drawStrokes(context, strokes(...Object.keys(CLASSES), "unmarked"), unit, 0.9);
    context.restore();
  },
};

$("#views").onchange = () => viewer.redraw();
addEventListener("keydown", (event) => {
  if (event.key !== "t" || event.ctrlKey || event.metaKey || !inputs() || event.target.matches("input:not([type]), select")) return;
  $(`[name=view][value=${view() === "photograph" ? "overlay" : "photograph"}]`).click();
});
$("#pore").onchange = ({ target }) => edit({ set: { pore: target.value }, fields: [...store.details.fields.keys()] });
$("#teach").onclick = () => edit({ teach: true });
$("#automatic").onclick = () => edit({ clear: "classes" });
onChange(() => { draw(); follow(); });
