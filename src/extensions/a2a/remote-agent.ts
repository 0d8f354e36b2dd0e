import type { ApproversOption } from '../../agent/define/approvers.js';
import type { Awaitable, RunContext } from '../../agent/define/context.js';
import { PROMPT_INPUT } from '../../agent/define/sub-agents.js';
import { defineTool, type Tool, type ToolOptions } from '../../agent/define/tool.js';
import { invalidDefinition } from '../../agent/types/errors.js';
import type { Json, JsonObject } from '../../agent/types/json.js';
import type { OutputOf, Schema } from '../../agent/types/schema-types.js';
import { MAX_FILE_BYTES } from '../../files/file.js';
import { encodeValue } from '../../schema/encode-value.js';
import { anyValue, isWholeNumber, mustBe, optionsSchema, parseOrThrow } from '../../schema/options.js';
import { checkHeaders } from './http.js';

export interface RemoteAgentOptions<Input, Deps, Context>
  extends Pick<ToolOptions<Input, Deps, Context, unknown>, 'name' | 'description' | 'waits' | 'policy'> {
  /**
   * The URL under which `.well-known/agent-card.json` is served, or the URL of the card itself if it ends in `.json`.
   */
  url: string | URL;
  /**
   * Headers that are sent only to the origin of `url`, and are redacted from errors. A function is called on each
   * attempt.
   */
  headers?: Record<string, string> | ((ctx: RunContext<Deps, Context>) => Awaitable<Record<string, string>>);
  /**
   * The schema of the arguments, which are sent as a data part. By default, the model gives `{ prompt }`, which is sent
   * as text.
   */
  input?: Input;
  /** Whether a person must approve the call before anything is sent. */
  approval?:
    | boolean
    | ((args: OutputOf<Input, { prompt: string }>, ctx: RunContext<Deps, Context>) => Awaitable<boolean>);
  /** Who may approve the call. With this, `approval` is true unless it is given. */
  approvers?: ApproversOption<OutputOf<Input, { prompt: string }>, Deps, Context>;
  /**
   * Set this for a server that starts a second task when a message is repeated. A call that is cut off then waits for a
   * person.
   */
  once?: boolean;
  /** The maximum size of one HTTP reply. The default is 16 MiB. */
  maxReplyBytes?: number;
}

/** `defineTool` checks the options that every tool has. */
const remoteAgentOptionsSchema = optionsSchema<RemoteAgentOptions<unknown, unknown, unknown>>({
  url: anyValue,
  name: anyValue,
  description: anyValue,
  headers: anyValue,
  input: anyValue,
  approval: anyValue,
  approvers: anyValue,
  once: anyValue,
  waits: anyValue,
  policy: anyValue,
  maxReplyBytes: mustBe(`a whole number from 1 to ${MAX_FILE_BYTES}`, (value) =>
    isWholeNumber(value, 1, MAX_FILE_BYTES),
  ),
});

/**
 * Turns an agent that is served over A2A into a tool. Each call is one remote task, and a retry attaches to that task.
 * When the task needs input, the run opens a wait, and sends the answer to the task.
 *
 * @example
 * const billing = remoteAgent({
 *   name: 'billing',
 *   url: 'https://agents.example.com/v1/agents/billing',
 *   headers: { authorization: `Bearer ${process.env.BILLING_TOKEN}` },
 * });
 */
export function remoteAgent<Input extends Schema | undefined = undefined, Deps = unknown, Context = unknown>(
  options: RemoteAgentOptions<Input, Deps, Context>,
): Tool<NoInfer<Deps>, NoInfer<Context>> {
  parseOrThrow(remoteAgentOptionsSchema, options, 'remoteAgent');
  const {
    url,
    headers = {},
    input,
    once = false,
    maxReplyBytes = 16 * 2 ** 20,
    ...rest
  } = options as RemoteAgentOptions<Schema, unknown, unknown>;
  const label = `Remote agent "${rest.name}"`;
  const card = cardAddress(label, url);
  if (typeof headers !== 'function') checkHeaders(label, headers);

  return defineTool({
    description: `Gives a task to the agent ${rest.name}, and returns its result.`,
    ...(rest as Omit<ToolOptions<Schema, unknown, unknown, unknown>, 'execute'>),
    input: input ?? PROMPT_INPUT,
    once,
    async execute(args, ctx) {
      const { RemoteCall } = await import('./remote-call.js');
      const given = checkHeaders(label, typeof headers === 'function' ? await headers(ctx) : headers);
      const content: { text: string } | { data: Json } = input
        ? { data: encodeValue(args, 'The arguments') }
        : { text: String((args as JsonObject).prompt) };
      return new RemoteCall({ label, card, headers: given, maxReplyBytes }, ctx).run(content);
    },
  });
}

/** Errors do not quote the URL, because an invalid URL may contain a secret. */
function cardAddress(label: string, given: unknown): URL {
  const url = URL.canParse(String(given)) ? new URL(String(given)) : undefined;
  if (!url || !/^https?:$/.test(url.protocol))
    invalidDefinition(`${label} needs a url that begins with http or https.`);
  if (url.username || url.password || url.search || url.hash)
    invalidDefinition(
      `${label}: url must have no credentials, query or fragment. Put credentials in headers.`,
    );
  if (!url.pathname.endsWith('.json'))
    url.pathname = `${url.pathname.replace(/\/$/, '')}/.well-known/agent-card.json`;
  return url;
}
