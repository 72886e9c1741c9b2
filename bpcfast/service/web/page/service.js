// Asking the service. The token lasts as long as the tab.

export class Refusal extends Error {
  constructor(message, status) {
    super(message);
    this.status = status;
  }
}

export function setToken(token) {
  sessionStorage.setItem("token", token.replace(/[^!-~]/g, "")); // a header holds nothing else
}

export async function ask(path, options = {}) {
  const token = sessionStorage.getItem("token");
  const headers = token ? { Authorization: `Bearer ${token}` } : {};
  let response, answer;
  try {
    response = await fetch(path, { ...options, headers });
    answer = await response.json();
  } catch {
    throw new Refusal("the service does not answer. Check the connection, and try again");
  }
  if (!response.ok) throw new Refusal(answer.error, response.status);
  return answer;
}
