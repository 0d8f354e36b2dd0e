import { ModelError } from '../../../agent/types/errors.js';
import type { Fields } from '../../../agent/types/json-fields.js';
import { withoutTimeouts } from '../../../proxy/scope.js';
import { parseReply } from '../../pipeline/4-recover/errors.js';
import { brokenConnection, fromResponse, fromThrown, guessSecrets, reported, secretsIn } from './errors.js';

/** A model that its user made, or a function that makes one on a line of Perdure's own. */
export type Source<M> = { given: M } | { open(line: Line): Promise<M> };

/** Runs `work` on a model once. Nothing leaves here that could hold a secret, and no socket stays open. */
export async function withModel<M extends object, T>(
  id: string,
  source: Source<M>,
  signal: AbortSignal | undefined,
  work: (model: M, line: Line) => Promise<T>,
): Promise<T> {
  const line: Line = { watch: new Watch(signal), secrets: [] };
  try {
    const model = 'given' in source ? source.given : await line.watch.race(source.open(line));
    try {
      return await work(model, line);
    } catch (error) {
      signal?.throwIfAborted();
      if (!(error instanceof ModelError)) throw error;
      throw reported(id, error, 'given' in source ? await guessSecrets(model) : line.secrets);
    }
  } finally {
    line.watch.close();
  }
}

/** Calls into a provider package, whose errors are the only ones that are the model's. */
export async function inPackage<T>(
  { watch }: Line,
  answered: boolean,
  call: () => PromiseLike<T>,
): Promise<T> {
  try {
    return await watch.race(call());
  } catch (error) {
    throw fromThrown(watch.signal.aborted ? watch.signal.reason : error, answered);
  }
}

/** What one exchange shares with the `fetch` beneath its provider package. */
export interface Line {
  watch: Watch;
  /** Grows by the tokens and signatures that the package adds to a request. */
  secrets: string[];
  /** Changes a JSON body in place before it is sent. */
  amend?(body: Fields): void;
  /** Changes a reply that is not streamed, in place, before the package reads it. */
  mend?(body: Fields): void;
}

/** Failures are caught here, beneath the package, which would drop the parts that it does not expect. */
export function fetchOn(line: Line): typeof fetch {
  const { watch, secrets } = line;
  return async (url, init = {}) => {
    secrets.push(...secretsIn(new Headers(init.headers)));
    let { body } = init;
    if (line.amend && typeof body === 'string') {
      const fields = JSON.parse(body);
      line.amend(fields);
      body = JSON.stringify(fields);
    }
    // A redirect would carry the key to another host.
    const options = {
      ...init,
      ...withoutTimeouts(),
      body,
      signal: watch.signal,
      redirect: 'manual' as const,
    };
    const response = await fetch(url, options).catch((error) => Promise.reject(brokenConnection(error)));
    watch.heard();
    if (!response.ok)
      throw fromResponse(response.status, response.headers, await response.text().catch(() => ''));

    if (line.mend) {
      const reply = parseReply(
        await response.text().catch((error) => Promise.reject(brokenConnection(error))),
      );
      line.mend(reply);
      return Response.json(reply, { headers: response.headers });
    }
    const listener = new TransformStream<Uint8Array, Uint8Array>({
      transform(bytes, controller) {
        watch.heard();
        controller.enqueue(bytes);
      },
    });
    return response.body ? new Response(response.body.pipeThrough(listener), response) : response;
  };
}

/** Ends one exchange when its caller aborts, when the provider is silent, or when it is over. */
export class Watch {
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

  giveUpAfter(silentMs: number): void {
    const giveUp = () =>
      this.#controller.abort(new ModelError(`was silent for ${silentMs} ms.`, { retryable: true }));
    clearTimeout(this.#timer);
    this.#timer = setTimeout(giveUp, Math.min(silentMs, 2 ** 31 - 1));
  }

  heard(): void {
    if (!this.signal.aborted) this.#timer?.refresh();
  }

  /** Settles when the watch ends at the latest, since a package may ignore its signal. */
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
