import { ModelError } from '../../../agent/types/errors.js';
import type { Fields } from '../../../agent/types/json-fields.js';
import { withoutTimeouts } from '../../../proxy/scope.js';
import { readErrorBody, replyCounter } from '../../pipeline/2-send/reply-limits.js';
import { parseReplyBody } from '../../pipeline/4-recover/errors.js';
import {
  connectionError,
  errorFromResponse,
  errorFromThrown,
  guessSecrets,
  secretsIn,
  toPublicError,
} from './errors.js';

/** A model that the user made, or a function that makes a model with Perdure's own `fetch`. */
export type ModelSource<M> = { given: M } | { open(exchange: ExchangeContext): Promise<M> };

/**
 * Runs one exchange with a model. Secrets are redacted from the exchange's errors, and no socket stays open
 * afterwards.
 */
export async function withExchange<M extends object, T>(
  id: string,
  source: ModelSource<M>,
  signal: AbortSignal | undefined,
  work: (model: M, exchange: ExchangeContext) => Promise<T>,
): Promise<T> {
  const exchange: ExchangeContext = { watchdog: new Watchdog(signal), secrets: [] };
  try {
    const model = 'given' in source ? source.given : await exchange.watchdog.race(source.open(exchange));
    try {
      return await work(model, exchange);
    } catch (error) {
      signal?.throwIfAborted();
      if (!(error instanceof ModelError)) throw error;
      throw toPublicError(id, error, 'given' in source ? await guessSecrets(model) : exchange.secrets);
    }
  } finally {
    exchange.watchdog.close();
  }
}

/**
 * Calls into a provider package, and turns its errors into `ModelError`s. Errors from Perdure's own code stay
 * as they are.
 */
export async function callPackage<T>(
  { watchdog }: ExchangeContext,
  answered: boolean,
  call: () => PromiseLike<T>,
): Promise<T> {
  try {
    return await watchdog.race(call());
  } catch (error) {
    throw errorFromThrown(watchdog.signal.aborted ? watchdog.signal.reason : error, answered);
  }
}

/** What one exchange shares with the `fetch` beneath its provider package. */
export interface ExchangeContext {
  watchdog: Watchdog;
  /** The strings to redact. The `fetch` adds the tokens and signatures that the package puts in a request. */
  secrets: string[];
  /** Changes a JSON body in place before it is sent. */
  patchRequest?(body: Fields): void;
  /** Changes a reply that is not streamed, in place, before the package reads it. */
  patchReply?(body: Fields): void;
  /** Makes a check for one reply, which sees each chunk before the package does, and throws to refuse the reply. */
  chunkCheck?(): (chunk: Uint8Array) => void;
}

/**
 * Makes the `fetch` for a package. Errors are built here, because the package drops the details that it does
 * not expect.
 */
export function createFetch(exchange: ExchangeContext): typeof fetch {
  const { watchdog, secrets } = exchange;
  return async (url, init = {}) => {
    secrets.push(...secretsIn(new Headers(init.headers)));
    let { body } = init;
    if (exchange.patchRequest && typeof body === 'string') {
      const fields = JSON.parse(body);
      exchange.patchRequest(fields);
      body = JSON.stringify(fields);
    }
    // A redirect would carry the key to another host.
    const options = {
      ...init,
      ...withoutTimeouts(),
      body,
      signal: watchdog.signal,
      redirect: 'manual' as const,
    };
    const response = await fetch(url, options).catch((error) => Promise.reject(connectionError(error)));
    watchdog.resetIdleTimer();
    if (!response.ok)
      throw errorFromResponse(response.status, response.headers, await readErrorBody(response));

    const monitored = response.body
      ? new Response(response.body.pipeThrough(monitor(exchange)), response)
      : response;
    if (!exchange.patchReply) return monitored;
    const reply = parseReplyBody(
      await monitored.text().catch((error) => Promise.reject(connectionError(error))),
    );
    exchange.patchReply(reply);
    return Response.json(reply, { headers: response.headers });
  };
}

/** Passes a reply's bytes on. It resets the idle timer, and ends the exchange when the reply is over a limit. */
function monitor({ watchdog, chunkCheck }: ExchangeContext): TransformStream<Uint8Array, Uint8Array> {
  const countBytes = replyCounter('bytes');
  const check = chunkCheck?.();
  return new TransformStream({
    transform(bytes, controller) {
      watchdog.resetIdleTimer();
      try {
        countBytes(bytes.length);
        check?.(bytes);
      } catch (error) {
        // A package may hide an error in its body, but the watchdog's reason always reaches the caller.
        watchdog.abort(error);
        throw error;
      }
      controller.enqueue(bytes);
    },
  });
}

/**
 * Aborts an exchange when the caller aborts, when the provider is silent for too long, or when the exchange
 * is over.
 */
class Watchdog {
  readonly #controller = new AbortController();
  readonly #caller: AbortSignal | undefined;
  readonly #forward = () => this.#controller.abort(this.#caller?.reason);
  #timer: NodeJS.Timeout | undefined;
  readonly signal: AbortSignal = this.#controller.signal;

  constructor(caller: AbortSignal | undefined) {
    caller?.throwIfAborted();
    caller?.addEventListener('abort', this.#forward);
    this.#caller = caller;
  }

  startIdleTimer(silentMs: number): void {
    const onIdleTimeout = () =>
      this.#controller.abort(new ModelError(`was silent for ${silentMs} ms.`, { retryable: true }));
    clearTimeout(this.#timer);
    this.#timer = setTimeout(onIdleTimeout, Math.min(silentMs, 2 ** 31 - 1));
  }

  abort(reason: unknown): void {
    this.#controller.abort(reason);
  }

  resetIdleTimer(): void {
    if (!this.signal.aborted) this.#timer?.refresh();
  }

  /** Waits for `work`, but rejects as soon as the watchdog aborts, since a package may ignore its signal. */
  race<T>(work: PromiseLike<T>): Promise<T> {
    const { signal } = this;
    return new Promise((resolve, reject) => {
      const stop = () => reject(signal.reason);
      if (signal.aborted) stop();
      signal.addEventListener('abort', stop);
      Promise.resolve(work)
        .then(resolve, reject)
        .finally(() => signal.removeEventListener('abort', stop));
    });
  }

  close(): void {
    clearTimeout(this.#timer);
    this.#caller?.removeEventListener('abort', this.#forward);
    this.#controller.abort();
  }
}
