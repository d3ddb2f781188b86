// Requests to the read-only API.

const TIMEOUT_MS = 10000;

export class Refusal extends Error {
  constructor(status, message) {
    super(message);
    this.status = status;
  }
}

// From `location`, which unlike the document's own URL never holds a user name and password.
export const url = (path, parameters = {}) =>
  new URL(`api/v1/${path}?${new URLSearchParams(parameters)}`, location.origin + location.pathname).href;

export async function get(path, parameters) {
  const response = await fetch(url(path, parameters), { signal: AbortSignal.timeout(TIMEOUT_MS) });
  const body = await response.json();
  if (!response.ok) throw new Refusal(response.status, body.error);
  return body;
}
