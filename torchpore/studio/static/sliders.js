// The sliders move in shares of the picture, which the studio turns into thresholds: right is always more.

import { get } from "./api.js";
import { $, perCent } from "./dom.js";
import { changed, edit, field, place } from "./store.js";

const [open, micro] = [$("#open-level"), $("#micro-level")], MOST = 0.6;
let shown, levels, touched = false;

/** The place of the threshold that is nearest to a level. */
function placeOf(level) {
  const away = levels.thresholds.map((each) => Math.abs(each - level));
  return away.indexOf(Math.min(...away)) + 1;
}

/** Set the sliders to the field's thresholds, or else to its `figures`, if they are current. */
export function drawSliders(figures) {
  const { options, box, version } = field(), now = JSON.stringify([place(), version, box, options.pore]);
  if (shown !== now) {
    [shown, levels, touched] = [now, null, false];
    get(`samples/${place()}/levels`).then((answer) => { if (shown === now) { levels = answer; changed(); } });
  }
  $("#sliders").hidden = levels && new Set(levels.thresholds).size < 9;
  open.disabled = micro.disabled = !levels;
  if (!levels || !figures || touched) return;
  open.max = micro.max = Math.min(levels.thresholds.length, MOST / levels.step);
  if (options.threshold == null) {
    [open.value, micro.value] = [figures.open, figures.microporous].map((share) => Math.round((share ?? 0) / levels.step));
  } else if (levels.thresholds[open.value - 1] !== options.threshold || microLevel() !== (options.micro_threshold ?? null)) {
    open.value = placeOf(options.threshold);
    micro.value = options.micro_threshold == null ? 0 : placeOf(options.micro_threshold) - open.value;
  }
  for (const slider of [open, micro]) slider.ariaValueText = `about ${perCent(slider.value * levels.step)}`;
}

function microLevel() {
  const level = levels.thresholds.slice(0, open.valueAsNumber + micro.valueAsNumber).at(-1);
  return level === levels.thresholds[open.value - 1] ? null : level;
}

let rest;
$("#sliders").oninput = () => { touched = true; };
$("#sliders").onchange = () => {
  const at = place(), set = { threshold: levels.thresholds[open.value - 1], micro_threshold: microLevel() };
  clearTimeout(rest);
  rest = setTimeout(() => at === place() && edit({ set }).finally(() => { touched = false; }), 150); // keys repeat
};
