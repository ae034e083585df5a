// Step 3: what a plug gave, as a form for one sample and as a table for the well.

import { save } from "./api.js";
import { $, $$, ask, fill, h, show, tell } from "./dom.js";
import { stateOf } from "./states.js";
import { WELL, link, onChange, refresh, sample, store } from "./store.js";

const LABELS = { porosity: "Helium porosity (%)", permeability: "Measured K (mD)", formation_factor: "Measured F" };
let built;

/** Save what was entered, or mark it and say why not. */
export async function entered(input, address, content) {
  try {
    await save("PATCH", address, content);
    if (input.ariaInvalid) tell();
    input.ariaInvalid = null;
  } catch (error) {
    input.ariaInvalid = "true";
    throw error;
  }
  await refresh();
}

function cell(id, role, label) {
  const onchange = ({ target }) => entered(target, `samples/${id}`, { [role]: target.value });
  return h("input", { "data-id": id, "data-role": role, "aria-label": label, autocomplete: "off", inputmode: role !== "name" && "decimal", onchange });
}

function depthHeading() {
  const onchange = ({ target }) => entered(target, "settings", { depth_unit: target.value });
  const options = ["m", "ft", ""].map((value) => h("option", { value }, value || "?"));
  return h("span", {}, "Depth ", h("select", { class: "depth-unit", "aria-label": "Unit of depth", onchange }, options));
}

function build() {
  const isWell = store.id === WELL, roles = Object.entries({ depth: "Depth", ...LABELS });
  $("#plug-cells").replaceChildren(...(isWell ? [] : [
    ...Object.entries({ ...LABELS, depth: "Depth", name: "Name" })
      .map(([role, label]) => h("label", {}, role === "depth" ? depthHeading() : label, cell(store.id, role, label))),
  ]));
  const headings = ["Sample", depthHeading(), ...Object.values(LABELS), "State"];
  $("#plugs thead").replaceChildren(h("tr", {}, headings.map((heading) => h("th", { scope: "col" }, heading))));
  $("#plugs tbody").replaceChildren(...(isWell ? store.state.samples : []).map(({ id, cells }) => h("tr", {},
    h("th", { scope: "row" }, h("a", { href: link(id, "scale") }, cells.name)),
    roles.map(([role, label]) => h("td", {}, cell(id, role, `${label} of ${cells.name}`))), h("td.soft"))));
}

function draw() {
  if (store.step !== "plug") return void (built = null);
  const { samples, depth_unit: unit } = store.state, isWell = store.id === WELL;
  if (built !== (built = String([store.id, samples.map(({ id }) => id)]))) build();
  $("#plug").classList.toggle("well", isWell);
  [$("#plug-card").hidden, $("#well-card").hidden] = [isWell, !isWell];
  const byId = new Map(samples.map((each) => [each.id, each]));
  for (const input of $$("#plug [data-role]")) {
    const text = byId.get(input.dataset.id)?.cells[input.dataset.role];
    show(input, input.dataset.role === "porosity" && parseFloat(text) >= 0.6 ? text.replace("%", "") : text);
  }
  for (const select of $$(".depth-unit")) show(select, unit);
  $$("#plugs tbody td:last-child").forEach((state, at) => fill(state, stateOf(samples[at]).text));
}

$("#remove-sample").onclick = async () => {
  if (!(await ask(`Remove ${sample().cells.name} from the list?`, "Remove", h("p", {}, "Its files stay in the folder.")))) return;
  await save("DELETE", `samples/${store.id}`);
  location.hash = "";
  await refresh();
};
onChange(draw);
