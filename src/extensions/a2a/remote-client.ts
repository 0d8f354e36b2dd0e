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

export type MessageContent = { text: string } | { data: Json };

/** The remote agent understood a request and rejected it. */
export class RequestDeclined extends ToolFailed {}

/** Calls a remote agent through the official A2A client. The errors that it throws contain no secrets. */
export class RemoteClient {
  readonly #endpoint: RemoteEndpoint;
  readonly #client: Client;

  private constructor(endpoint: RemoteEndpoint, client: Client) {
    this.#endpoint = endpoint;
    this.#client = client;
  }

  static async open(endpoint: RemoteEndpoint, signal: AbortSignal): Promise<RemoteClient> {
    const options = { fetchImpl: confinedFetch(endpoint, signal), legacyCompat: { enabled: true } };
    const factory = new ClientFactory({
      transports: [new JsonRpcTransportFactory(options)],
      cardResolver: new DefaultAgentCardResolver(options),
    });
    return new RemoteClient(
      endpoint,
      await withToolErrors(endpoint, factory.createFromUrl(endpoint.card.href, endpoint.card.href)),
    );
  }

  /** Asks the server to return the task immediately, so that the task's id can be stored while the task is running. */
  send(messageId: string, part: MessageContent, task?: Task): Promise<Task | Message> {
    // Perdure's server would otherwise keep a conversation open for a second message, which never comes.
    const about = task
      ? { taskId: task.id, contextId: task.contextId }
      : { metadata: { perdure: { conversation: false } } };
    const request = SendMessageRequest.fromJSON({
      message: { messageId, role: 'ROLE_USER', parts: [part], ...about },
      configuration: { returnImmediately: true },
    });
    return withToolErrors(this.#endpoint, this.#client.sendMessage(request));
  }

  get(id: string): Promise<Task> {
    return withToolErrors(this.#endpoint, this.#client.getTask({ tenant: '', id }));
  }

  /** Tries once and ignores errors, because the run has been cancelled and cannot be told about them. */
  async cancel(id: string): Promise<void> {
    await this.#client
      .cancelTask({ tenant: '', id, metadata: undefined }, { signal: AbortSignal.timeout(CANCEL_MS) })
      .catch(() => undefined);
  }
}

async function withToolErrors<T>(endpoint: RemoteEndpoint, request: Promise<T>): Promise<T> {
  try {
    return await request;
  } catch (error) {
    if (error instanceof ToolFailed || error instanceof OutcomeUnknown) throw error;
    const remoteMessage = clip(withoutSecrets(endpoint, messageOf(error)), MAX_ERROR_BYTES);
    const { envelopeCode: code } = error as { envelopeCode?: number };
    if (code === undefined)
      throw new ToolFailed(`${endpoint.label} does not speak A2A over JSON-RPC: ${remoteMessage}`);
    const Kind = code === INTERNAL_ERROR ? OutcomeUnknown : RequestDeclined;
    throw new Kind(`${endpoint.label} answered with error ${code}: ${remoteMessage}`);
  }
}
