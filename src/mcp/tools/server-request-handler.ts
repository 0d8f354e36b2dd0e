import { ProtocolError, ProtocolErrorCode } from '@modelcontextprotocol/client';
import { z } from 'zod';
import type { InternalCallApi, RunContext, ToolContext } from '../../agent/define/context.js';
import { ModelError } from '../../agent/types/errors.js';
import { isObject, type JsonObject } from '../../agent/types/json.js';
import type { Fields } from '../../agent/types/json-fields.js';
import { exceededLimit } from '../../schema/limits.js';
import { describeIssues } from '../../schema/schema.js';
import { McpFailure } from '../failure.js';
import type { ConnectionConfig } from '../options.js';
import type { McpCaller } from '../session/connection.js';
import { toPromptMessage } from './results.js';

/** A run's limits are not checked during a call, so this limit stops a server that loops. */
const MAX_REQUESTS = 50;

/**
 * Answers a server's requests on behalf of one run, while one of that run's requests is in flight. A server
 * can ask for sampling, which uses the run's model, and for elicitation, which asks a person.
 */
export class ServerRequestHandler implements McpCaller {
  readonly signal: AbortSignal;
  readonly onprogress: McpCaller['onprogress'];
  readonly #server: { connectionConfig: ConnectionConfig; label: string };
  /** Outside a tool call, the context can neither ask a person nor report progress. */
  readonly #ctx: RunContext & Partial<ToolContext>;
  readonly #redact: (text: string) => string;
  readonly #closed = new AbortController();
  #requests = 0;

  constructor(
    server: { connectionConfig: ConnectionConfig; label: string },
    ctx: RunContext & Partial<ToolContext>,
    redact: (text: string) => string,
  ) {
    this.signal = ctx.signal;
    this.#server = server;
    this.#ctx = ctx;
    this.#redact = redact;
    this.onprogress = ({ progress, total, message }) =>
      ctx.progress?.({ done: progress, total, message: message && redact(message) });
  }

  /**
   * Answers a request that the server sent separately. If the run's side fails, the server is not told why.
   */
  answer(request: unknown, signal: AbortSignal): Promise<Fields> {
    return this.#respond(request, AbortSignal.any([signal, this.#closed.signal])).catch((error: unknown) => {
      throw error instanceof ProtocolError
        ? error
        : new ProtocolError(ProtocolErrorCode.InternalError, 'The client could not get an answer.');
    });
  }

  /**
   * Answers a request that came in an `input_required` result. The protocol has no way to reject such a
   * request, so a rejection fails the whole call.
   */
  supply(request: unknown): Promise<Fields> {
    return this.#respond(request, this.#closed.signal).catch((error: unknown) => {
      if (!(error instanceof ProtocolError || error instanceof ModelError)) throw error;
      const retryable = error instanceof ModelError && error.retryable;
      throw new McpFailure(`asked for input that it could not be given: ${this.#redact(error.message)}`, {
        retryable,
      });
    });
  }

  /** Stops waiting for the answers that are still open. */
  close(): void {
    this.#closed.abort(new Error('The call has ended.'));
  }

  async #respond(request: unknown, signal: AbortSignal): Promise<Fields> {
    const { connectionConfig, label } = this.#server;
    const { method, params }: Fields = isObject(request) ? request : {};
    if (++this.#requests > MAX_REQUESTS) {
      throw new ProtocolError(ProtocolErrorCode.InvalidRequest, `A call may make ${MAX_REQUESTS} requests.`);
    }
    try {
      if (method === 'sampling/createMessage' && connectionConfig.sampling)
        return await sample(params, this.#ctx);
      if (method === 'elicitation/create' && connectionConfig.elicitation) {
        const toQuestion = (message: string) => `${label} asks: ${this.#redact(message)}`;
        return await elicit(params, this.#ctx.control?.askInline, toQuestion, signal);
      }
    } catch (error) {
      if (!(error instanceof z.ZodError)) throw error;
      throw new ProtocolError(ProtocolErrorCode.InvalidParams, describeIssues(error.issues));
    }
    throw new ProtocolError(ProtocolErrorCode.MethodNotFound, `${method} is not enabled for this server.`);
  }
}

const blockSchema = z.looseObject({ type: z.enum(['text', 'image', 'audio']) });

const samplingRequestSchema = z.object({
  messages: z
    .array(
      z.object({
        role: z.enum(['user', 'assistant']),
        content: z.union([blockSchema, z.array(blockSchema)]),
      }),
    )
    .min(1),
  systemPrompt: z.string().nullish(),
  maxTokens: z.int().positive(),
  temperature: z.number().nullish(),
  stopSequences: z.array(z.string()).nullish(),
  tools: z.array(z.unknown()).max(0, 'Sampling with tools is not offered').nullish(),
});

const STOP_REASONS: Record<string, string> = { stop: 'endTurn', length: 'maxTokens' };

/** The model sees the server's messages and nothing of the run, whatever context the server asks for. */
export async function sample(params: unknown, ctx: RunContext): Promise<Fields> {
  const { messages, systemPrompt, maxTokens, temperature, stopSequences } =
    samplingRequestSchema.parse(params);
  const { text, model, finishReason } = await ctx.requestModel({
    history: messages.map(toPromptMessage),
    instructions: systemPrompt || undefined,
    settings: { maxTokens, temperature: temperature ?? undefined, stopSequences: stopSequences ?? undefined },
  });
  const stopReason = STOP_REASONS[finishReason] ?? finishReason;
  return { role: 'assistant', content: { type: 'text', text }, model, stopReason };
}

const formElicitationSchema = z.object({
  message: z.string(),
  requestedSchema: z.looseObject({
    properties: z.record(z.string(), z.looseObject({})).default({}),
    required: z.array(z.string()).default([]),
  }),
});

// Only HTTP URLs are accepted, because a UI that shows the question may turn the URL into a link.
const urlElicitationSchema = z.object({ message: z.string(), url: z.url({ protocol: /^https?$/ }) });

const VISITED_ANSWER_SCHEMA = { type: 'boolean', description: 'Whether you have done what the page asks.' };

/**
 * Puts a server's question to a person. `toQuestion` turns the server's message into the text that the person
 * sees.
 */
export async function elicit(
  params: unknown,
  ask: InternalCallApi['askInline'] | undefined,
  toQuestion: (message: string) => string,
  signal: AbortSignal,
): Promise<Fields> {
  if (!ask) return { action: 'cancel' };
  if (isObject(params) && params.mode === 'url') {
    const { message, url } = urlElicitationSchema.parse(params);
    const answer = await ask(`${toQuestion(message)}\n${new URL(url).href}`, VISITED_ANSWER_SCHEMA, signal);
    return { action: answer?.value === true ? 'accept' : 'decline' };
  }

  const { message, requestedSchema } = formElicitationSchema.parse(params);
  const excess = exceededLimit(requestedSchema);
  if (excess) throw new ProtocolError(ProtocolErrorCode.InvalidParams, `The requested schema ${excess}.`);
  const defaults = Object.fromEntries(
    Object.entries(requestedSchema.properties).flatMap(([name, field]) =>
      field.default === undefined || field.default === null ? [] : [[name, field.default]],
    ),
  );
  const schema = {
    ...requestedSchema,
    type: 'object',
    required: requestedSchema.required.filter((name) => !Object.hasOwn(defaults, name)),
    // A misspelt field must be rejected, or the default of the intended field would be used silently.
    additionalProperties: false,
  };
  const answer = await ask(toQuestion(message), schema as JsonObject, signal);
  return isObject(answer?.value)
    ? { action: 'accept', content: { ...defaults, ...answer.value } }
    : { action: 'decline' };
}
