// Asking the service. The token lasts as long as the tab.

export const UNAUTHORIZED = 401;
const USUAL_SECONDS = 6;

export class Refusal extends Error {
  constructor(message, status) {
    super(message);
    this.status = status; // none if no answer came
  }
}

export function setToken(token) {
  sessionStorage.setItem("token", token.replace(/[^!-~]/g, "")); // a header holds nothing else
}

export async function ask(path, { seconds = USUAL_SECONDS, ...options } = {}) {
  const token = sessionStorage.getItem("token");
  const headers = token ? { Authorization: `Bearer ${token}` } : {};
  const signal = AbortSignal.timeout(1000 * seconds);
  let response, answer;
  try {
    response = await fetch(path, { ...options, headers, signal });
    answer = await response.json();
  } catch {
    const trouble = signal.aborted ? `did not answer within ${Math.round(seconds)} seconds` : "does not answer";
    if (response?.status !== UNAUTHORIZED) throw new Refusal(`the service ${trouble}. Check the connection, and try again`);
  }
  if (response.status === UNAUTHORIZED) {
    dispatchEvent(new CustomEvent("signed-out", { detail: { hadToken: Boolean(token) } }));
    throw new Refusal("sign in, and try again", UNAUTHORIZED);
  }
  if (!response.ok) throw new Refusal(answer.error, response.status);
  return answer;
}
