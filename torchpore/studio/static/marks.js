// What is drawn over the photograph: strokes, boxes, a ruler and the pointer. `unit` is one screen pixel.

const COLOURS = { open: "#ffb000", microporous: "#e600ff", solid: "#eef1f4", outside: "#1e2833" };
const sheet = document.createElement("canvas");

export const rectangle = ([top, bottom, left, right]) => [left, top, right - left, bottom - top];

/** A white line on a dark one, which shows on any rock. */
function outlined(context, path, unit, dashes = []) {
  for (const [strokeStyle, width, dash] of [["#16212c", 3.5, []], ["#fff", 1.5, dashes]]) {
    Object.assign(context, { strokeStyle, lineWidth: width * unit }).setLineDash(dash.map((length) => length * unit));
    context.stroke(path);
  }
  context.setLineDash([]);
}

/** Strokes with a rim, so that they show over their own class. One with no colour erases. */
export function drawStrokes(context, strokes, unit, opacity) {
  [sheet.width, sheet.height] = [context.canvas.width, context.canvas.height];
  const own = Object.assign(sheet.getContext("2d"), { lineCap: "round", lineJoin: "round" });
  own.setTransform(context.getTransform());
  for (const { paint, radius, points } of strokes) {
    const path = new Path2D(`M${points[0]}L${points.join("L")}`);
    own.globalCompositeOperation = COLOURS[paint] ? "source-over" : "destination-out";
    for (const [strokeStyle, rim] of [[paint === "outside" ? "#fff" : "#16212c", 3 * unit], [COLOURS[paint] ?? "#000", 0]]) {
      Object.assign(own, { strokeStyle, lineWidth: 2 * radius + rim }).stroke(path);
    }
  }
  context.save();
  context.resetTransform();
  Object.assign(context, { globalAlpha: opacity }).drawImage(sheet, 0, 0);
  context.restore();
}

export function drawBox(context, box, unit) {
  const path = new Path2D();
  path.rect(...rectangle(box));
  outlined(context, path, unit, [6, 4]);
}

/** Darken what lies within `whole` but beyond `kept`. */
export function dimBeyond(context, whole, kept) {
  const path = new Path2D();
  for (const box of [whole, kept]) path.rect(...rectangle(box));
  Object.assign(context, { fillStyle: "#1e2833c8" }).fill(path, "evenodd");
}

export function drawRuler(context, [from, to], unit) {
  const length = Math.hypot(to[0] - from[0], to[1] - from[1]) || 1;
  const [x, y] = [to[1] - from[1], from[0] - to[0]].map((part) => (9 * unit * part) / length);
  const tick = (end) => `M${end[0] - x},${end[1] - y}l${2 * x},${2 * y}`;
  outlined(context, new Path2D(`M${from}L${to}${tick(from)}${tick(to)}`), unit);
}

/** The brush's circle, or a cross if there is no radius. */
export function drawPointer(context, [x, y], radius, unit) {
  const arm = 10 * unit, path = new Path2D(radius ? "" : `M${x - arm},${y}h${2 * arm}M${x},${y - arm}v${2 * arm}`);
  if (radius) path.arc(x, y, radius, 0, 2 * Math.PI);
  outlined(context, path, unit);
}
