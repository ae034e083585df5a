// Asking the studio. Every address is relative, and so carries the token.

import { $ } from "./dom.js";

export class Offline extends Error {}

export async function request(address, options) {
  const response = await fetch(address, options).catch(() => null);
  $("#offline").hidden = Boolean(response) && response.status !== 403;
  if (!$("#offline").hidden) throw new Offline();
  if (!response.ok) throw new Error((await response.json()).error);
  return response;
}

export const get = async (address) => (await request(`api/${address}`)).json();

/** Send JSON or a file. What was typed arrives even if the tab closes. */
export async function send(method, address, content = {}) {
  const json = { body: JSON.stringify(content), headers: { "Content-Type": "application/json" } };
  const response = await request(`api/${address}`, { method, keepalive: method === "PATCH", ...(content instanceof Blob ? { body: content } : json) });
  return response.status === 204 ? null : response.json();
}

let last = Promise.resolve();

/** As `send`, once every earlier change has been saved. */
export function save(...what) {
  const saved = last.then(() => send(...what));
  last = saved.catch(() => {});
  return saved;
}

/** The address of a box of a field's photograph or overlay, `step` times smaller. */
export function imageAddress(place, kind, [top, bottom, left, right], step, version) {
  return `api/samples/${place}/${kind}?${new URLSearchParams({ top, bottom, left, right, step, version })}`;
}
