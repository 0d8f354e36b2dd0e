import { type Message, SendMessageRequest, type Task } from '@a2a-js/sdk';
import {
  type Client,
  ClientFactory,
  DefaultAgentCardResolver,
  JsonRpcTransportFactory,
} from '@a2a-js/sdk/client';
import { messageOf, OutcomeUnknown, ToolFailed } from '../../agent/types/errors.js';
import type { Json } from '../../agent/types/json.js';
import { clip } from '../../agent/types/text.js';
import { confinedFetch, type RemoteEndpoint, withoutSecrets } from './http.js';

const INTERNAL_ERROR = -32603;
const MAX_ERROR_BYTES = 2000;
const CANCEL_MS = 5000;

export type Content = { text: string } | { data: Json };

/** The remote side has understood a request, and turned it down. */
export class Declined extends ToolFailed {}

/** A remote agent, by way of the official client. What it throws holds no secret. */
export class Peer {
  readonly #target: RemoteEndpoint;
  readonly #client: Client;

  private constructor(target: RemoteEndpoint, client: Client) {
    this.#target = target;
    this.#client = client;
  }

  static async open(target: RemoteEndpoint, signal: AbortSignal): Promise<Peer> {
    const options = { fetchImpl: confinedFetch(target, signal), legacyCompat: { enabled: true } };
    const factory = new ClientFactory({
      transports: [new JsonRpcTransportFactory(options)],
      cardResolver: new DefaultAgentCardResolver(options),
    });
    return new Peer(
      target,
      await explained(target, factory.createFromUrl(target.card.href, target.card.href)),
    );
  }

  /** Asks for the task at once, so that its id can be put on record while it is under way. */
  send(messageId: string, part: Content, task?: Task): Promise<Task | Message> {
    // Perdure's server would otherwise keep a conversation open for a second message, which never comes.
    const about = task
      ? { taskId: task.id, contextId: task.contextId }
      : { metadata: { perdure: { conversation: false } } };
    const request = SendMessageRequest.fromJSON({
      message: { messageId, role: 'ROLE_USER', parts: [part], ...about },
      configuration: { returnImmediately: true },
    });
    return explained(this.#target, this.#client.sendMessage(request));
  }

  get(id: string): Promise<Task> {
    return explained(this.#target, this.#client.getTask({ tenant: '', id }));
  }

  /** Tries once, and reports nothing: the run that would be told is over. */
  async cancel(id: string): Promise<void> {
    await this.#client
      .cancelTask({ tenant: '', id, metadata: undefined }, { signal: AbortSignal.timeout(CANCEL_MS) })
      .catch(() => undefined);
  }
}

async function explained<T>(target: RemoteEndpoint, request: Promise<T>): Promise<T> {
  try {
    return await request;
  } catch (error) {
    if (error instanceof ToolFailed || error instanceof OutcomeUnknown) throw error;
    const said = clip(withoutSecrets(target, messageOf(error)), MAX_ERROR_BYTES);
    const { envelopeCode: code } = error as { envelopeCode?: number };
    if (code === undefined) throw new ToolFailed(`${target.label} does not speak A2A over JSON-RPC: ${said}`);
    const Kind = code === INTERNAL_ERROR ? OutcomeUnknown : Declined;
    throw new Kind(`${target.label} answered with error ${code}: ${said}`);
  }
}
