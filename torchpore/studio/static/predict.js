// Starting a prediction, its options, its progress, and cancelling it.

import { save } from "./api.js";
import { $, $$, counted, fill, h, show, warnings } from "./dom.js";
import { entered } from "./plug.js";
import { WELL, active, go, link, onChange, refresh, sample, store, target } from "./store.js";

const form = $("#settings");
let watched, saving = 0;

async function act(method) {
  await save(method, `runs/${store.id}`);
  await refresh();
}

/** What the command is doing, and how far that has come, from its progress bars. */
function stage({ bars }) {
  const { members, realisations } = bars, family = Object.keys(bars).findLast((name) => name in store.state.families);
  if (members) return members[0] < members[1] ? [`${members[0]} of ${counted(members[1], "plug")} done`, members] : ["Calibrating and writing the reports"];
  if (store.id === WELL) return ["Starting on the plugs"];
  if (realisations?.[0] < realisations?.[1]) return [`Solving 3-D rock ${realisations[0] + 1} of at most ${realisations[1]}`];
  if (realisations) return ["Estimating the plug and writing the report"];
  return family ? [`Fitting a model of ${store.state.families[family]}`, bars[family]] : ["Reading the photographs"];
}

/** The progress of the open target's run with its Cancel button, or else the button that starts one. */
function runControls() {
  const { run, result, fields, unscaled, problem } = target();
  if (active(target())) {
    const [text, [value, max] = []] = run.state === "waiting" ? ["Waiting for another prediction to finish"] : stage(run);
    const seconds = Math.floor(run.seconds), time = `${Math.floor(seconds / 60)}:${String(seconds % 60).padStart(2, "0")}`;
    return [h("p", {}, `${text}…`, run.state === "running" && h("span.soft", {}, ` ${time}`)), h("progress", { value, max, "aria-label": "Progress" })];
  }
  const name = store.id === WELL ? "the well" : "this sample", disabled = Boolean(problem || unscaled || fields === 0);
  return [
    run.state === "failed" && warnings([`The prediction failed. ${run.error}`]),
    run.state === "cancelled" && h("p.state", {}, store.id === WELL ? "Cancelled. The plugs that had finished are kept." : "Cancelled."),
    h("button.primary", { onclick: () => act("POST"), disabled, "data-key": "run", title: result && "This replaces the result in the folder" }, `Predict ${name}${result ? " again" : ""}`),
  ];
}

/** Draw them in a place. Cancel stays the same element while the progress changes, so that a click on it holds. */
export function drawRun(place) {
  if (!active(target())) return fill(place, h("div.run", {}, runControls()));
  const [text, bar] = runControls(), cancel = h("button", { onclick: () => act("DELETE"), "data-key": "run" }, "Cancel");
  if (!place.querySelector("progress")) {
    fill(place, h("div.run", {}, text, h("div.row", {}, bar, cancel), h("p.soft", {}, "Meanwhile you can work on, or close this tab.")));
  }
  place.querySelector("p").replaceWith(text);
  if (!place.querySelector("progress").isEqualNode(bar)) place.querySelector("progress").replaceWith(bar);
}

function checks() {
  const line = (good, ...text) => h(good ? "li" : "li.lacking", {}, h("i", { "aria-hidden": "true" }, good ? "✓" : "!"), h("span", {}, text));
  if (store.id === WELL) {
    const { samples } = store.state, having = (test) => samples.filter(test).length, measured = having(({ cells }) => Number(cells.permeability));
    const lacks = { "no scale, and will fail": having((x) => x.unscaled), "no photograph, so at best the porosity is used": having((x) => !x.fields), "no helium porosity": having((x) => !x.cells.porosity) };
    return [line(true, counted(samples.length, "plug")),
      line(measured, measured ? `${measured} with a measured K, to calibrate on` : "None has a measured K, so the default calibration is used"),
      ...Object.entries(lacks).map(([lack, count]) => count > 0 && line(false, `${count} with ${lack}`))];
  }
  const { fields, unscaled, cells, problem } = sample(), scale = h("a", { href: link(store.id, "scale") }, fields ? "Set it" : "Add one");
  if (!fields) return [line(false, ...(problem ? [problem] : ["No photograph. ", scale]))];
  return [line(true, counted(fields, "photograph")),
    unscaled ? line(false, `No scale for ${unscaled} of them. `, scale) : line(true, "The scale is set"),
    cells.porosity ? line(true, "The helium porosity is given") : line(false, "No helium porosity, so it is guessed from the photographs")];
}

function draw() {
  if (!target()) return;
  const finished = watched === store.id && target().run.state === "done";
  watched = active(target()) && store.id;
  if (store.step !== "plug") return;
  if (finished) return go(store.id, "result");
  const { settings, families, further } = store.state;
  fill($("#further"), further.map(([value, label, inWells]) =>
    h("label.check", { hidden: store.id === WELL && !inWells }, h("input", { type: "checkbox", name: "also", value }), label)));
  fill(form.model, Object.entries({ "": "automatic", ...families }).map(([value, label]) => h("option", { value }, label)));
  for (const input of $$("#settings [name]")) {
    const saved = settings[input.name];
    if (input.type !== "checkbox") show(input, saved);
    else if (!saving) input.checked = input.name === "also" ? saved?.includes(input.value) : saved;
  }
  $("#honour").hidden = store.id === WELL;
  fill($("#checks"), checks());
  drawRun($("#run"));
}

form.onsubmit = (event) => event.preventDefault();
form.onchange = ({ target: input }) => {
  const value = input.name === "also" ? new FormData(form).getAll("also") : input.type === "checkbox" ? input.checked : input.value.trim();
  saving++;
  return entered(input, "settings", { [input.name]: value }).finally(() => saving--);
};
onChange(draw);
