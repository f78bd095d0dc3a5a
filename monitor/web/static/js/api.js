// @ts-nocheck
// Talking to the server. Addresses are relative, so the pages also work below a proxy's prefix.

export function address(path, parameters = {}) {
  const given = Object.entries(parameters).filter(([, value]) => value != null && value !== "");
  return given.length ? `${path}?${new URLSearchParams(given)}` : path;
}

export async function request(path, parameters, signal, options = {}) {
  let response;
  try {
    response = await fetch(address(path, parameters), { signal, ...options });
  } catch (error) {
    const advice = options.method ? "" : " Trying again.";
    throw error.name === "AbortError" ? error : new Error(`The server does not answer.${advice}`);
  }
  if (response.ok) return response;
  const body = await response.json().catch(() => ({}));
  throw new Error(body.message ?? `The server answered ${response.status}.`);
}

export const getJson = async (...given) => (await request(...given)).json();

/** A function that gives a fresh abort signal and aborts the one before, so that only the last request counts. */
export function latestOnly() {
  let controller;
  return () => {
    controller?.abort();
    controller = new AbortController();
    return controller.signal;
  };
}
