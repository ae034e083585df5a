// Step 4: the figures, the 3-D view or the well's tracks, the report, the downloads and the command.

import { get } from "./api.js";
import { $, between, counted, fill, h, number, perCent, warnings } from "./dom.js";
import { drawRun } from "./predict.js";
import { WELL, active, link, onChange, sample, store, target } from "./store.js";

const FILES = {
  "report.html": "Report", "result.json": "Numbers (JSON)", "volume.tif": "3-D rock (TIFF)", "model.tp": "Model",
  "well.csv": "Table (CSV)", "well.las": "Log (LAS)", "calibration.json": "Calibration",
};
let shown;

function figure(title, value, unit, ...notes) {
  return h("div.figure", {}, h("span", {}, title), h("b", {}, value ?? "–", unit && h("small", {}, ` ${unit}`)), notes.map((note) => note && h("span", {}, note)));
}

/** A plug's K, F and porosity, from its own result or from the well's. */
function plugFigures(values, open) {
  const { cells } = sample();
  const estimate = (title, role, key, unit) => figure(title, values[key] == null ? null : number(values[key]), unit,
    values[`${key}_interval`] && `90 % interval: ${between(values[`${key}_interval`])} ${unit}`, cells[role] && `Measured: ${cells[role]} ${unit}`);
  return h("div.figures", {},
    estimate("Plug permeability K", "permeability", "plug_permeability_millidarcy", "mD"),
    estimate("Plug formation factor F", "formation_factor", "plug_formation_factor", ""),
    figure("Open porosity", open == null ? null : perCent(open), "", cells.porosity && `Helium porosity: ${cells.porosity.replace("%", " %")}`));
}

/** Put a report in the place of the summary, with a way back. */
function openReport(address) {
  const body = $("#result-body"), summary = [...body.children];
  const back = h("button", { onclick: () => { body.replaceChildren(...summary); $("#read-report").focus(); } }, "← Back to the summary");
  body.replaceChildren(h("p.row.spread", {}, back, h("a", { href: address, target: "_blank" }, "Open it in a new tab")),
    h("iframe.report", { src: address, title: "The report" }));
  back.focus();
}

function takeAway(id, { values, files, command, folder }) {
  const address = (name) => `results/${id}/${name}`, list = values.warnings;
  const copy = async ({ target: button }) => { await navigator.clipboard.writeText(command); fill(button, "Copied"); };
  return h("div.card", {},
    h("button.primary", { id: "read-report", onclick: () => openReport(address("report.html")) }, "Read the report"),
    list.length > 0 && h("details.notice", {}, h("summary", {}, `⚠ ${counted(list.length, "warning")}`), h("ul", {}, list.map((text) => h("li", {}, text)))),
    h("h2", {}, "Download"),
    h("p.downloads", {}, files.map((name) => h("a.button", { href: `${address(name)}?download`, download: name }, `↓ ${FILES[name] ?? name}`))),
    h("p.soft", {}, `These are also in the folder, under ${folder}.`),
    command && [h("div.row.spread", {}, h("h2", {}, "The command that repeats it"), h("button.quiet", { onclick: copy }, "Copy")),
      h("code", { id: "command" }, command.split(/ (?=--)/).flatMap((part) => [h("span", {}, part), " "])), h("p.soft", {}, "Run it in the studio's folder.")]);
}

function ofSample(id, result) {
  const view = h("rock-volume");
  get(`results/${id}/volume`).then((volume) => { view.volume = volume; });
  const about = h("p.soft", {}, "One of the rocks that were solved. It is a model, with the statistics of your photographs.");
  const calibrated = sample().in_well?.plug_permeability_millidarcy, side = takeAway(id, result);
  side.prepend(...(calibrated == null ? [] : [h("p.state", {}, `With the well's own calibration, K is ${number(calibrated)} mD.`)]));
  return [plugFigures(result.values, result.values.porosity), h("div.halves", {}, h("div.card", {}, about, view), side)];
}

/** A row for each plug, which leads to its own report. */
function estimates(plugs) {
  const unit = store.state.depth_unit, figures = (value) => (value == null ? "" : number(value));
  const headings = ["Sample", `Depth${unit && ` (${unit})`}`, "K (mD)", "90 % interval", "Measured K", "F", "Notes"];
  return h("table.estimates", {}, h("thead", {}, h("tr", {}, headings.map((heading) => h("th", { scope: "col" }, heading)))),
    h("tbody", {}, plugs.map((plug) => {
      const own = store.state.samples.find((each) => each.in_well?.name === plug.name), interval = plug.plug_permeability_millidarcy_interval;
      const cells = [String(plug.depth ?? ""), h("b", {}, figures(plug.plug_permeability_millidarcy)), interval && between(interval),
        figures(plug.measured_permeability_millidarcy), figures(plug.plug_formation_factor), plug.flags.join(". ")];
      return h("tr", {}, h("th", { scope: "row" }, own ? h("a", { href: link(own.id, "result") }, own.cells.name) : plug.name), cells.map((cell) => h("td", {}, cell)));
    })));
}

function ofWell(result, version) {
  const tracks = result.values.plugs.some(({ status }) => status === "ok")
    ? h("img.tracks", { src: `api/tracks?${version}`, alt: "Porosity, permeability and formation factor down the well" }) : warnings(["No plug could be predicted."]);
  const side = takeAway(WELL, result), { verdict } = result.values.permeability_score ?? {};
  side.prepend(...(verdict ? [h("p.state", {}, verdict)] : []));
  return [h("div.halves", {}, h("div.card", {}, tracks, estimates(result.values.plugs)), side)];
}

/** A sample that was predicted only as part of the well. */
function inWell(plug) {
  const report = plug.report && h("iframe.report", { src: `results/${WELL}/${encodeURI(plug.report)}`, title: "The plug's report" });
  return [h("p.soft", {}, `From the prediction of the whole well${store.state.well.result.stale ? ", which has changed since" : ""}.`),
    report ?? [plug.status !== "failed" && plugFigures(plug, plug.open_porosity), warnings(plug.flags)]].flat();
}

async function draw() {
  if (store.step !== "result" || !target()) return void (shown = null);
  const { id } = store, { result, in_well: plug, run } = target(), now = JSON.stringify([id, result?.version, plug]);
  const lacking = !(result || plug) || result?.stale || run.state === "failed";
  if (!(lacking || active(target()))) fill($("#result-run"));
  else drawRun($("#result-run"));
  fill($("#result-note"), !active(target()) && (result?.stale ? warnings(["The inputs have changed since this was predicted."]) : !(result || plug) && "There is no result yet."));
  if (shown === now) return;
  shown = now;
  $("#result-body").replaceChildren(...(plug && !result ? inWell(plug).filter(Boolean) : []));
  const found = result && (await get(`results/${id}`));
  if (found && shown === now) $("#result-body").replaceChildren(...(id === WELL ? ofWell(found, result.version) : ofSample(id, found)));
}

onChange(draw);
