/** A client for the HTTP API. Its URLs are relative to the page. */

export interface Page<Item> {
  items: Item[];
  next?: string;
}

export class ApiError extends Error {
  /** The HTTP status, or 0 if no response came. */
  readonly status: number;

  constructor(status: number, message: string) {
    super(message);
    this.status = status;
  }
}

export const errorText = (error: unknown) => (error instanceof Error ? error.message : String(error));

/** A template tag that URL-encodes each value, so that the value stays within one segment of the path. */
export function escapePath(parts: TemplateStringsArray, ...values: (string | number)[]): string {
  return String.raw(parts, ...values.map((value) => encodeURIComponent(String(value).toWellFormed())));
}

export function withQuery(path: string, query: Record<string, string | number | undefined>): string {
  const given = Object.entries(query).flatMap(([name, value]) => (value ? [[name, String(value)]] : []));
  return given.length ? `${path}?${new URLSearchParams(given)}` : path;
}

interface RequestOptions {
  method?: string;
  body?: unknown;
  headers?: Record<string, string>;
  signal?: AbortSignal;
  /** Error statuses whose responses are returned as results, unless the body has an `error`. */
  outcomes?: readonly number[];
}

export class Api {
  readonly #token: string | null;
  readonly #onUnauthorized: () => void;

  constructor(token: string | null, onUnauthorized: () => void) {
    this.#token = token;
    this.#onUnauthorized = onUnauthorized;
  }

  async request(
    path: string,
    { method, body, headers, signal, outcomes }: RequestOptions = {},
  ): Promise<Response> {
    // A browser would resolve these segments, and so request a different path.
    if (/\/\.\.?(\/|\?|$)/.test(path)) throw new ApiError(400, 'No URL can hold the name "." or "..".');
    const response = await fetch(`v1/${path}`, {
      method,
      signal,
      body: body === undefined ? undefined : JSON.stringify(body),
      headers: {
        ...(this.#token && { authorization: `Bearer ${this.#token}` }),
        ...(body !== undefined && { 'content-type': 'application/json' }),
        ...headers,
      },
    }).catch(() => Promise.reject(new ApiError(0, 'The server cannot be reached.')));
    if (response.ok) return response;
    if (response.status === 401) this.#onUnauthorized();
    const reply = await response
      .clone()
      .json()
      .catch(() => undefined);
    if (reply && !reply.error && outcomes?.includes(response.status)) return response;
    throw new ApiError(response.status, reply?.error?.message ?? `The server answered ${response.status}.`);
  }

  async json<Result>(path: string, options?: RequestOptions): Promise<Result> {
    return (await this.request(path, options)).json();
  }

  post<Result>(path: string, body: unknown = {}, options?: RequestOptions): Promise<Result> {
    return this.json(path, { method: 'POST', body, ...options });
  }
}
