// Dropping or choosing files, and making samples of them.

import { Offline, get, send } from "./api.js";
import { $, $$, ask, counted, fill, h, tell } from "./dom.js";
import { WELL, follow, go, onChange, refresh, store } from "./store.js";

const ROLES = {
  name: "Name", pictures: "Pictures", depth: "Depth", spacing: "Pixel size", scale_bar: "Length of the scale bar",
  porosity: "Helium porosity", permeability: "Permeability", formation_factor: "Formation factor",
};
const isTable = (name) => store.state.accepted.tables.some((suffix) => name.toLowerCase().endsWith(suffix));
const lastPart = (name) => name.split("/").at(-1);
let into = "";

/** Open the file chooser: for new samples, or for more photographs of the sample `id`. */
export function choose(id = "") {
  into = id;
  $("#files").click();
}

async function busy(text, work) {
  fill($("#busy"), text);
  try {
    return await work();
  } finally {
    fill($("#busy"));
  }
}

/** Send [name, file] pairs. Gives the names under which they are kept, and adds each refusal to `notes`. */
async function upload(files, notes) {
  const sizes = Object.fromEntries(files.map(([name, file]) => [name, file.size]));
  const { batch, refused } = await send("POST", "batches", sizes), kept = [];
  notes.push(...Object.values(refused));
  for (const [at, [name, file]] of files.entries()) {
    if (Object.hasOwn(refused, name)) continue;
    const put = () => send("PUT", `batches/${batch}?${new URLSearchParams({ name })}`, file);
    await busy(`Reading ${lastPart(name)} (${at + 1} of ${files.length})…`, put).then(
      (answer) => kept.push(answer.file), (error) => notes.push(error.message));
  }
  return kept;
}

const create = (what) => busy("Adding…", () => send("POST", "samples", what));

async function fromPictures(files) {
  if (into || files.length === 1) return create({ files, into });
  const parts = files[0].split("/"), name = parts.length > 3 ? parts.at(-2) : `Sample ${store.state.samples.length + 1}`;
  const option = (value, text) => h("label.check", {}, h("input", { type: "radio", name: "each", value, checked: !value }), text);
  const answer = await ask(`What do these ${files.length} photographs show?`, "Add",
    option("", "One sample: they are fields of the same rock"),
    h("label.beside", {}, "Its name", h("input", { name: "name", value: name })),
    option("yes", `${files.length} samples: each is a different rock`));
  return answer && create(answer.each ? { files, each: true } : { files, name: answer.name });
}

/** Where the columns or the sheet cannot be told, the user names them. */
async function fromTable(table, sheet = "", columns = {}) {
  try {
    return await create({ table, sheet, columns });
  } catch (error) {
    if (error instanceof Offline || !/column|sheet/i.test(error.message)) throw error;
    const headings = await get(`headings?${new URLSearchParams({ table, sheet })}`).catch(() => null);
    const select = (role) => h("select", { name: role }, [["", "find it"], ["none", "none"], ...headings.map((x) => [x, x])]
      .map(([value, text]) => h("option", { value, selected: value === columns[role] }, text)));
    const entries = headings ? Object.entries(ROLES).map(([role, label]) => h("label", {}, label, select(role)))
      : h("label", {}, "Sheet", h("input", { name: "sheet", value: sheet }));
    const answer = await ask(headings ? "Which column holds what?" : "Which sheet holds the plugs?", "Add",
      h("p.notice", {}, error.message), h("div.entries", {}, entries));
    return answer && (headings ? fromTable(table, sheet, answer) : fromTable(table, answer.sheet));
  }
}

async function oneOf(tables) {
  if (tables.length === 1) return tables[0];
  const select = h("select", { name: "table", "aria-label": "Table" }, tables.map((value) => h("option", { value }, lastPart(value))));
  return (await ask("Which table lists the plugs?", "Use it", select))?.table;
}

/** Make samples of files that are in the folder. A table that cannot be used does not keep its pictures out. */
async function add(files, notes = []) {
  const tables = into ? [] : files.filter(isTable), pictures = files.filter((file) => !isTable(file));
  const table = tables.length > 0 && (await oneOf(tables));
  let made = table ? await fromTable(table).catch((error) => void notes.push(error.message)) : null;
  if (!made && pictures.length > 0 && (!tables.length || made === undefined)) {
    tell(...notes);
    made = await fromPictures(pictures);
  }
  await opened(made, notes);
}

async function opened(made, notes = []) {
  await refresh();
  tell(...notes, ...(made?.notes ?? []));
  if (made?.added.length > 1) go(WELL, "plug");
  else if (made?.added.length) into ? await follow() : go(made.added[0], "scale");
}

async function take(files) {
  const notes = [];
  if (files.length > 0) await add(await upload(files, notes), notes);
}

/** The [name, file] pairs in a dropped file or folder, without hidden files. */
async function unpack(entry) {
  if (/^[.~]|^Thumbs\.db$|^desktop\.ini$/i.test(entry.name)) return [];
  if (entry.isFile) return [[entry.fullPath.slice(1), await new Promise((resolve, reject) => entry.file(resolve, reject))]];
  const reader = entry.createReader(), found = [];
  for (let more; (more = await new Promise((resolve, reject) => reader.readEntries(resolve, reject))).length; ) {
    for (const each of more) found.push(...(await unpack(each)));
  }
  return found;
}

addEventListener("dragover", (event) => {
  event.preventDefault();
  document.body.classList.toggle("dropping", event.dataTransfer.types.includes("Files"));
});
addEventListener("dragleave", (event) => event.relatedTarget || document.body.classList.remove("dropping"));
addEventListener("drop", async (event) => {
  event.preventDefault();
  document.body.classList.remove("dropping");
  into = "";
  const items = [...event.dataTransfer.items].filter((item) => item.kind === "file");
  const found = items.map((item) => [item.webkitGetAsEntry(), item.getAsFile()]);
  await take((await Promise.all(found.map(([entry, file]) => (entry ? unpack(entry) : [[file.name, file]])))).flat());
});
$("#files").onchange = ({ target }) => {
  const files = [...target.files].map((file) => [file.name, file]);
  target.value = "";
  return take(files);
};
for (const button of $$("[data-choose]")) button.onclick = () => choose();
$("#example").onclick = async () => { into = ""; await opened(await create({ example: true })); };
$("#lying-about button").onclick = () => { into = ""; return add(store.state.lying_about); };

onChange(() => {
  const files = store.state.lying_about, tables = files.filter(isTable), pictures = files.length - tables.length;
  const held = [pictures > 0 && counted(pictures, "picture"), tables.length === 1 ? tables[0] : tables.length > 0 && counted(tables.length, "table")];
  $("#lying-about").hidden = files.length === 0;
  fill($("#lying-about span"), `This folder already holds ${held.filter(Boolean).join(" and ")}.`);
});
