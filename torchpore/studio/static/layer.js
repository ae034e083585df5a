// One image over the photograph's pixels, however many: the whole coarsely, and the part in view in detail.

import { imageAddress, request } from "./api.js";

const WHOLE = 1400, LEAST_DETAIL = 512;

export class Layer {
  #source; #whole; #detail; #wanted;

  constructor(kind, onLoad) {
    Object.assign(this, { kind, onLoad });
  }

  /** Show a version of a field's `box`, or nothing. An older version stays until the new one has come. */
  async set(source) {
    if (JSON.stringify(source) === JSON.stringify(this.#source)) return;
    if (source?.place !== this.#source?.place) this.#whole = this.#detail = null;
    this.#source = source;
    if (!source) return;
    const [top, bottom, left, right] = source.box;
    const whole = await this.#fetch(source.box, Math.ceil(Math.max(bottom - top, right - left) / WHOLE));
    if (source !== this.#source) return;
    [this.#whole, this.#detail, this.#wanted] = [whole, null, null];
    this.onLoad();
  }

  /** Fetch more detail of a box that is in view at `scale` screen pixels to one of the photograph's. */
  async refine(view, scale) {
    if (!this.#whole) return;
    const step = Math.max(1, Math.floor(1 / scale)), whole = this.#whole;
    const box = [0, 2].flatMap((at) => {
      const margin = Math.max(0, LEAST_DETAIL - (view[at + 1] - view[at])) / 2;
      return [Math.max(Math.floor(view[at] - margin), whole.box[at]), Math.min(Math.ceil(view[at + 1] + margin), whole.box[at + 1])];
    });
    const wanted = String([box, step]), shown = Math.round((whole.box[3] - whole.box[2]) / whole.image.width);
    if (step >= shown || box[0] >= box[1] || box[2] >= box[3] || wanted === this.#wanted) return;
    this.#wanted = wanted;
    const detail = await this.#fetch(box, step);
    if (whole !== this.#whole || wanted !== this.#wanted) return;
    this.#detail = detail;
    this.onLoad();
  }

  draw(context) {
    const rectangle = ({ box: [top, bottom, left, right] }) => [left, top, right - left, bottom - top];
    if (!this.#whole) return;
    context.save();
    if (this.#detail) {
      const around = new Path2D();
      for (const part of [this.#whole, this.#detail]) around.rect(...rectangle(part));
      context.drawImage(this.#detail.image, ...rectangle(this.#detail));
      context.clip(around, "evenodd");
    }
    context.drawImage(this.#whole.image, ...rectangle(this.#whole));
    context.restore();
  }

  async #fetch(box, step) {
    const response = await request(imageAddress(this.#source.place, this.kind, box, step, this.#source.version));
    return response.status === 204 ? null : { box, image: await createImageBitmap(await response.blob()) };
  }
}
