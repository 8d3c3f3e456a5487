// Requests to the admin listener, and the token that they bear.

/**
 * @typedef {{
 *   core: number, bindings: number, legs: number, communications: number,
 *   "backlog-bytes": number, "slow-members": number, messages: number, deliveries: number,
 *   undelivered: number, "received-bytes": number, "sent-bytes": number, refusals: number,
 *   stalls: number, "busy-seconds": number, latency: number[],
 * }} Core
 * @typedef {{
 *   user: string, state: string, reason: string | null, delivered: number, outstanding: number,
 *   "backlog-bytes": number,
 * }} Member
 * @typedef {{
 *   id: string, group: string | null, callee: string | null, caller: string, kind: string,
 *   priority: string, state: string,
 *   "age-seconds": number, messages: number, "backlog-bytes": number, "member-count": number,
 *   members: Member[],
 * }} Communication
 * @typedef {{
 *   version: string, domain: string, io: string, draining: boolean, "uptime-seconds": number,
 *   "reload-error": string | null, trace: {user: string, "seconds-left": number} | null,
 *   "latency-bounds-seconds": number[], cores: Core[], communications: Communication[],
 * }} Status
 * @typedef {{user?: string, communication?: string}} Filter
 */

const TOKEN_KEY = "mcdata-admin-token";
/** Longer than the server waits for its cores, so that its own explanation arrives. */
const PATIENCE_MS = 8000;

export class Failure extends Error {
  /**
   * @param {number} status The HTTP status, or 0 if none came.
   * @param {string} message
   */
  constructor(status, message) {
    super(message);
    this.status = status;
  }
}

/** @returns {boolean} */
export const hasToken = () => sessionStorage.getItem(TOKEN_KEY) !== null;

/** @param {string | null} token */
export function setToken(token) {
  if (token === null) sessionStorage.removeItem(TOKEN_KEY);
  else sessionStorage.setItem(TOKEN_KEY, token);
}

/**
 * A GET, or with a body a POST. It throws only `Failure`.
 * @param {string} path Relative, so that the page also works under a proxy's prefix.
 * @param {object} [body]
 * @returns {Promise<any>}
 */
export async function request(path, body) {
  const headers = new Headers();
  if (hasToken()) headers.set("Authorization", `Bearer ${sessionStorage.getItem(TOKEN_KEY)}`);
  if (body) headers.set("Content-Type", "application/json");
  const response = await fetch(path, {
    method: body ? "POST" : "GET",
    headers,
    body: JSON.stringify(body),
    signal: AbortSignal.timeout(PATIENCE_MS),
  }).catch(() => {
    throw new Failure(0, "it does not answer");
  });
  const answer = await response.json().catch(() => null);
  if (response.ok && answer) return answer;
  throw new Failure(response.status, answer?.error ?? `its answer (${response.status}) is not JSON`);
}
