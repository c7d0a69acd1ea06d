// Requests to the dashboard's server. A refusal becomes a plain `Error` with the server's words.

const PATIENCE_MS = 5000;

export async function request(path, query, options) {
  // Built from the origin, because fetch refuses an address that inherits a user name and a password.
  const address = new URL(path, location.origin + location.pathname);
  address.search = new URLSearchParams(query);
  // The page's own policy would make some browsers send "Origin: null" with a POST, which the server refuses.
  const response = await fetch(address, { referrerPolicy: "same-origin", ...options });
  if (!response.ok) throw new Error(await response.text());
  return response;
}

export async function ask(path, query = {}, method = "GET") {
  return (await request(path, query, { method, signal: AbortSignal.timeout(PATIENCE_MS) })).json();
}
