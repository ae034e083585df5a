// The canvas: zoom and pan, and drags by pointer or keyboard. Points are [column, row] in the photograph's pixels.

const ARROWS = { ArrowLeft: [-1, 0], ArrowRight: [1, 0], ArrowUp: [0, -1], ArrowDown: [0, 1] };

export class Viewer {
  /** Screen pixels to one of the photograph's, and where its corner lies on the canvas. */
  scale = 1; corner = [0, 0];
  /** The point under the pointer, and the points of a drag in progress. */
  pointer = null; drag = null;
  #box; #fitted = true; #frame; #rest;

  /** `paint(context)` draws, `panning()` says if a drag pans, `dragged(points)` takes one, `rested()` follows a move. */
  constructor(canvas, hooks) {
    Object.assign(this, { canvas }, hooks);
    const at = (event) => this.#point([event.offsetX, event.offsetY]);
    canvas.onpointerdown = (event) => {
      canvas.setPointerCapture(event.pointerId);
      this.drag = event.button === 0 && !this.panning() ? [at(event)] : null;
      this.#pointAt(at(event), false);
    };
    canvas.onpointermove = (event) => {
      if (event.buttons && !this.drag) this.#pan(event.movementX, event.movementY);
      this.#pointAt(at(event), false);
    };
    canvas.onpointerup = () => this.#release();
    canvas.onpointerleave = () => { this.pointer = null; this.redraw(); };
    canvas.onpointercancel = canvas.onblur = () => { this.drag = null; this.#pointAt(null, false); };
    canvas.oncontextmenu = (event) => event.preventDefault();
    canvas.onwheel = (event) => {
      event.preventDefault();
      this.zoom(Math.exp(-Math.max(-100, Math.min(100, event.deltaY * (event.deltaMode ? 30 : 1))) / 400), [event.offsetX, event.offsetY]);
    };
    canvas.onfocus = () => canvas.matches(":focus-visible") && this.#pointAt(this.#point(this.#middle), true);
    canvas.onkeydown = (event) => { if (this.#key(event) !== false) event.preventDefault(); };
    new ResizeObserver(() => (this.#fitted ? this.fit() : this.#moved())).observe(canvas);
  }

  /** The box [top, bottom, left, right] that is in view. */
  get view() {
    const [[left, top], [right, bottom]] = [[0, 0], this.#middle.map((half) => 2 * half)].map((at) => this.#point(at));
    return [top, bottom, left, right];
  }

  fit(box = this.#box) {
    if (!(this.#box = box) || !this.canvas.clientWidth) return;
    const [top, bottom, left, right] = box, [x, y] = this.#middle;
    this.scale = this.fitScale = Math.min((2 * x - 16) / (right - left), (2 * y - 16) / (bottom - top));
    this.corner = [x - (this.scale * (left + right)) / 2, y - (this.scale * (top + bottom)) / 2];
    this.#moved();
    this.#fitted = true;
  }

  zoom(factor, about = this.#middle) {
    const point = this.#point(about);
    this.scale = Math.min(Math.max(this.scale * factor, this.fitScale / 2), 32);
    this.corner = about.map((at, axis) => at - point[axis] * this.scale);
    this.#moved();
  }

  redraw() {
    this.#frame ??= requestAnimationFrame(() => {
      const { canvas, scale, corner } = this, context = canvas.getContext("2d"), ratio = devicePixelRatio;
      this.#frame = null;
      [canvas.width, canvas.height] = [canvas.clientWidth * ratio, canvas.clientHeight * ratio];
      context.setTransform(scale * ratio, 0, 0, scale * ratio, corner[0] * ratio, corner[1] * ratio);
      if (canvas.width && canvas.height) this.paint(context);
    });
  }

  get #middle() {
    return [this.canvas.clientWidth / 2, this.canvas.clientHeight / 2];
  }

  #point(onCanvas) {
    return onCanvas.map((at, axis) => (at - this.corner[axis]) / this.scale);
  }

  #pointAt(point, keyed) {
    this.canvas.parentElement.classList.toggle("keyed", (this.keyed = keyed));
    if ((this.pointer = point) && this.drag) this.drag.push(point);
    this.redraw();
  }

  #release() {
    const points = this.drag;
    this.drag = null;
    if (points) this.dragged(points);
    this.redraw();
  }

  #pan(x, y) {
    this.corner = [this.corner[0] + x, this.corner[1] + y];
    this.#moved();
  }

  #moved() {
    this.#fitted = false;
    this.redraw();
    clearTimeout(this.#rest);
    this.#rest = setTimeout(this.rested, 150);
  }

  /** One press moves the pointer a little, and a held key moves it fast. */
  #key({ key, shiftKey, repeat, ctrlKey, metaKey, altKey }) {
    if (ctrlKey || metaKey || altKey) return false;
    const arrow = ARROWS[key], pointer = this.pointer ?? this.#point(this.#middle);
    const onCanvas = pointer.map((at, axis) => at * this.scale + this.corner[axis]);
    if (arrow && (shiftKey || this.panning())) {
      this.#pan(-40 * arrow[0], -40 * arrow[1]);
      this.#pointAt(this.#point(onCanvas), true);
    } else if (arrow) {
      const moved = onCanvas.map((at, axis) => Math.min(Math.max(at + arrow[axis] * (repeat ? 8 : 2), 0), 2 * this.#middle[axis]));
      this.#pointAt(this.#point(moved), true);
    } else if ((key === " " || key === "Enter") && !this.panning()) {
      if (repeat) return;
      this.drag ? this.#release() : (this.drag = []);
      this.#pointAt(pointer, true);
    } else if (key === "Escape") {
      this.drag = null;
      this.redraw();
    } else if (["+", "=", "-"].includes(key)) this.zoom(key === "-" ? 1 / 1.5 : 1.5, onCanvas);
    else if (key === "0") this.fit();
    else return false;
  }
}
