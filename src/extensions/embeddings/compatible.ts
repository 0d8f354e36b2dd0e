import { arrayOf, countOf, fieldsOf } from '../../agent/types/json-fields.js';
import { DEFAULT_POLICIES } from '../../agent/types/policies.js';
import {
  type ConnectionDefaults,
  connectionFor,
  type ModelConnectionOptions,
} from '../../models/connection.js';
import { parseReplyBody } from '../../models/pipeline/4-recover/errors.js';
import {
  callPackage,
  createFetch,
  type ExchangeContext,
  withExchange,
} from '../../models/providers/ai-sdk/exchange.js';
import { type BatchLimits, DEFAULT_BATCH_LIMITS, type Embedder } from './embedder.js';

const OPENAI_LIMITS = { texts: 2048, bytes: 300_000 };

const LIMITS: Record<string, Partial<BatchLimits>> = {
  openai: OPENAI_LIMITS,
  azure: OPENAI_LIMITS,
  mistral: { bytes: 16_384 },
  // A local server works through its requests one by one.
  ollama: { concurrency: 1 },
};

/** Makes an embedder for OpenAI's embeddings API, which has no field for a text's purpose. */
export function compatibleEmbedder(
  provider: string,
  name: string,
  defaults: ConnectionDefaults,
  options: ModelConnectionOptions,
): Embedder {
  const id = `${provider}:${name}`;
  async function open(exchange: ExchangeContext) {
    const connection = await connectionFor(id, defaults, options);
    exchange.secrets.push(...connection.secrets);
    return connection;
  }
  return {
    provider,
    name,
    limits: { ...DEFAULT_BATCH_LIMITS, ...LIMITS[provider] },
    request: (input, { dimensions }, signal) =>
      withExchange(id, { open }, signal, async ({ apiKey, baseUrl, headers: own }, exchange) => {
        const headers = new Headers({ 'content-type': 'application/json' });
        if (apiKey) headers.set('authorization', `Bearer ${apiKey}`);
        for (const [header, value] of Object.entries(own)) headers.set(header, value);
        const size = { [provider === 'mistral' ? 'output_dimension' : 'dimensions']: dimensions };
        const body = JSON.stringify({ model: name, input, ...size });

        exchange.watchdog.startIdleTimer(DEFAULT_POLICIES.model.idleTimeout);
        const text = await callPackage(exchange, true, async () => {
          const url = `${baseUrl.replace(/\/+$/, '')}/embeddings`;
          return (await createFetch(exchange)(url, { method: 'POST', headers, body })).text();
        });
        const reply = parseReplyBody(text);
        const { prompt_tokens, total_tokens } = fieldsOf(reply.usage);
        const rows = arrayOf(reply.data).sort((a, b) => (countOf(a.index) ?? 0) - (countOf(b.index) ?? 0));
        return {
          vectors: rows.map(({ embedding }) => embedding),
          tokens: countOf(prompt_tokens ?? total_tokens),
        };
      }),
  };
}
