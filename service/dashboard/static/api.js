// Requests to the service, and the token that goes with them.

const KEY = "phaseless-token";
const READ_TIMEOUT_MS = 5000;
const COMMAND_TIMEOUT_MS = 60000; // a stop waits for the playing waveform; a start may compile

let token = "";

export const hasToken = () => token !== "";

export function setToken(value) {
  token = /^[ -~]+$/.test(value) ? value : ""; // anything else cannot go in a header
  try {
    sessionStorage.setItem(KEY, token);
  } catch {
    // Storage is blocked: the token lasts until the page is reloaded.
  }
}

// Takes the token out of the address, where it would be bookmarked and shared by accident.
export function findToken() {
  const given = location.hash.match(/^#token=(.*)/)?.[1];
  if (given !== undefined) history.replaceState(null, "", location.pathname + location.search);
  try {
    setToken(given === undefined ? (sessionStorage.getItem(KEY) ?? "") : decodeURIComponent(given));
  } catch {
    setToken(given ?? token); // a bare % is the token's own, or else storage is blocked
  }
}

// Resolves to the JSON answer. An error has the service's message, and its `status` if it has one.
export async function request(method, path, body, timeoutMs) {
  const headers = hasToken() ? { authorization: `Bearer ${token}` } : {};
  if (body) headers["content-type"] = "application/json";
  const patience = timeoutMs ?? (method === "GET" ? READ_TIMEOUT_MS : COMMAND_TIMEOUT_MS);
  const options = { method, headers, body: JSON.stringify(body) };
  let response, answer;
  try {
    response = await fetch(`/v1/${path}`, { ...options, signal: AbortSignal.timeout(patience) });
    answer = await response.json();
  } catch {
    throw new Error("the service did not answer");
  }
  if (response.ok) return answer;
  const message = answer.error?.message ?? `the service answered ${response.status}`;
  throw Object.assign(new Error(message), { status: response.status });
}

export function openStream(channel) {
  const query = new URLSearchParams(hasToken() ? { channel, token } : { channel });
  return new WebSocket(`${location.origin.replace(/^http/, "ws")}/v1/stream?${query}`);
}
