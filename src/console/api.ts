/** The HTTP API, at addresses relative to the page. */

export interface Page<Item> {
  items: Item[];
  next?: string;
}

export class ApiError extends Error {
  /** 0 when no reply came. */
  readonly status: number;

  constructor(status: number, message: string) {
    super(message);
    this.status = status;
  }
}

export const errorText = (error: unknown) => (error instanceof Error ? error.message : String(error));

/** A template tag that keeps each value within its own part of a path. */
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
  /** Statuses whose replies are outcomes, unless they hold an error. */
  outcomes?: readonly number[];
}

export class Api {
  readonly #token: string | null;
  readonly #onRefused: () => void;

  constructor(token: string | null, onRefused: () => void) {
    this.#token = token;
    this.#onRefused = onRefused;
  }

  async request(
    path: string,
    { method, body, headers, signal, outcomes }: RequestOptions = {},
  ): Promise<Response> {
    // A browser resolves these away, and would ask for something else.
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
    if (response.status === 401) this.#onRefused();
    const reply = await response
      .clone()
      .json()
      .catch(() => undefined);
    if (reply && !reply.error && outcomes?.includes(response.status)) return response;
    throw new ApiError(response.status, reply?.error?.message ?? `The server answered ${response.status}.`);
  }

  async json<Reply>(path: string, asking?: RequestOptions): Promise<Reply> {
    return (await this.request(path, asking)).json();
  }

  post<Reply>(path: string, body: unknown = {}, asking?: RequestOptions): Promise<Reply> {
    return this.json(path, { method: 'POST', body, ...asking });
  }
}
