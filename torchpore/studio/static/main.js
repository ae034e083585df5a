// The frame: the list of samples, the steps, and which screen is shown.

import { Offline } from "./api.js";
import { $, $$, counted, fill, h, tell } from "./dom.js";
import { stateOf } from "./states.js";
import { WELL, active, follow, link, onChange, refresh, sample, store } from "./store.js";
import "./intake.js";
import "./scale.js";
import "./pores.js";
import "./plug.js";
import "./predict.js";
import "./result.js";

const STEPS = { scale: "Scale and crop", pores: "Pores", plug: "Plug and predict", result: "Result" };
const WELL_STEPS = { plug: "Plugs and predict", result: "Result" };
const SCREENS = { scale: "picture", pores: "picture", plug: "plug", result: "result" };

/** A bare number is no title. */
const titled = (name) => (/^[\d.]+$/.test(name) ? `Sample ${name}` : name);

function item(id, name, target, step) {
  const { text, lacking } = stateOf(target), current = id === store.id && "true", depth = target.cells?.depth;
  const lines = [depth && h("small", {}, `${depth} ${store.state.depth_unit}`), h("b", {}, name), h(lacking ? "span.lacking" : "span", {}, text)];
  return h("li", {}, h("a", { href: link(id, step), title: name, "aria-current": current, "data-key": id }, lines));
}

/** The step that the user is at, so that samples can be compared; or else where the sample's work stands. */
function stepFor(each) {
  if (!each.fields) return "plug";
  if (sample() && (store.step !== "result" || each.result || each.in_well)) return store.step;
  return each.result || each.in_well ? "result" : each.unscaled ? "scale" : "pores";
}

function draw() {
  const { samples, well, folder } = store.state, isWell = store.id === WELL && samples.length > 0;
  const steps = isWell ? WELL_STEPS : STEPS, open = (isWell || sample()) && Object.hasOwn(steps, store.step);
  fill($("#folder"), folder);
  fill($("#sample-count"), samples.length ? counted(samples.length, "sample") : "No samples yet");
  fill($("#samples"), samples.map((each) => item(each.id, titled(each.cells.name), each, stepFor(each))));
  fill($("#well-link"), samples.length > 1 && item(WELL, "The whole well", well, well.result ? "result" : "plug"));
  $("#head").hidden = !open;
  for (const screen of $$("main > section")) screen.hidden = screen.id !== (open ? SCREENS[store.step] : "welcome");
  for (const part of $$("[data-step]")) part.hidden = part.dataset.step !== store.step;
  for (const next of $$("[data-go]")) next.href = link(store.id, next.dataset.go);
  if (!open) return;
  fill($("#title"), isWell ? "The whole well" : titled(sample().cells.name));
  fill($("#steps"), Object.entries(steps).map(([step, name], at) => {
    const attributes = { href: link(store.id, step), "aria-current": step === store.step && "step", "data-key": step };
    return h("a", attributes, h("i", { "aria-hidden": "true" }, String(at + 1)), name);
  }));
}

/** Ask for the state again and again, and more often while something runs. */
async function watch() {
  let waited = 0;
  for (;;) {
    await new Promise((resolve) => setTimeout(resolve, 700));
    if (++waited < 6 && ![store.state.well, ...store.state.samples].some(active)) continue;
    waited = 0;
    await refresh().catch(report);
  }
}

function report(error) {
  if (!(error instanceof Offline)) tell(error.message);
}

addEventListener("unhandledrejection", (event) => { event.preventDefault(); report(event.reason); });
addEventListener("hashchange", async () => {
  await follow();
  if (!document.activeElement.checkVisibility() || document.activeElement === document.body) $("main").focus();
});
addEventListener("click", ({ target }) => target.closest("a[href^='#']") && tell());
addEventListener("keydown", ({ key }) => key === "Escape" && tell());
addEventListener("beforeunload", () => document.activeElement.blur()); // which saves what is being typed
$("#skip").onclick = () => $("main").focus();
onChange(draw, { first: true });

await refresh();
const [first] = store.state.samples;
if (first && !location.hash) history.replaceState(null, "", link(first.id, stepFor(first)));
watch();
await follow();
