// Requests to the dashboard's server.

const LOOK_PATIENCE_MS = 8_000;
// The server waits 30 s for a loop to answer.
const CHANGE_PATIENCE_MS = 45_000;

/** The server answered, and said no. Any other error means that it did not answer. */
export class Refusal extends Error {
  constructor(status, message) {
    super(message);
    this.status = status;
  }
}

export const address = (what, query) => `api/${what}?${new URLSearchParams(query)}`;

async function request(url, options, patienceMs) {
  const response = await fetch(url, { ...options, signal: AbortSignal.timeout(patienceMs) });
  const answer = await response.json();
  if (!response.ok) throw new Refusal(response.status, answer.detail);
  return answer;
}

export const get = (what, query) => request(address(what, query), {}, LOOK_PATIENCE_MS);

export const post = (what, query, body) =>
  request(address(what, query), { method: "POST", body }, CHANGE_PATIENCE_MS);
