import { z } from 'zod';
import type { ErrorCode, Failure } from '../agent/types/errors.js';
import type { Json } from '../agent/types/json.js';
import type { AssistantPart, Message } from '../agent/types/messages.js';
import { clip } from '../agent/types/text.js';
import type { OptionFields } from '../schema/options.js';
import { parseOrThrow } from '../schema/options.js';

/** Chooses which content goes into spans and logs. By default, nothing that users or models have written does. */
export interface CaptureOptions {
  /** Captures instructions, messages, replies and the text of errors. False by default. */
  content?: boolean;
  /**
   * Whether to capture each tool's arguments, results and errors, by the name that the model sees. A tool that is
   * not listed follows `content`.
   */
  tools?: Record<string, boolean>;
}

const captureOptionsSchema = z.strictObject({
  content: z.boolean().optional(),
  tools: z.record(z.string().regex(/^[\w:-]{1,80}$/), z.boolean()).optional(),
} satisfies OptionFields<CaptureOptions>);

const MAX_VALUE_BYTES = 16 * 1024;
const MAX_MESSAGES_BYTES = 64 * 1024;
const NOT_CAPTURED = '[not captured]';

/** Failures whose messages are about the deployment, and quote nothing from a run. */
const OPERATIONAL_CODES: readonly ErrorCode[] = [
  'unknown_agent',
  'unknown_model',
  'limit_exceeded',
  'store_mismatch',
  'store_unavailable',
  'store_restored',
  'temporal_unavailable',
];

export function checkCapture(given: CaptureOptions = {}): CaptureOptions {
  return parseOrThrow(captureOptionsSchema, given, 'capture', 'invalid_definition');
}

/** Applies `CaptureOptions`: decides which content may go into spans and logs, and clips that content. */
export class Capture {
  readonly content: boolean;
  readonly #tools: Map<string, boolean>;
  readonly #capturesEverything: boolean;

  constructor(given?: CaptureOptions) {
    const { content = false, tools = {} } = checkCapture(given);
    this.content = content;
    this.#tools = new Map(Object.entries(tools));
    this.#capturesEverything = content && Object.values(tools).every(Boolean);
  }

  /** Whether a tool's arguments, results and errors are captured. */
  tool(name: string): boolean {
    return this.#tools.get(name) ?? this.content;
  }

  /**
   * Returns a failure's message if it may be captured. Messages often quote prompts or arguments, so they count as
   * content.
   */
  messageOf({ code, message, tool, failedSubAgent }: Failure): string | undefined {
    const capturesWithoutTool = code === 'tool_failed' ? this.#capturesEverything : this.content;
    const isCaptured = tool === undefined ? capturesWithoutTool : this.tool(tool);
    const isShown = OPERATIONAL_CODES.includes(code) || (isCaptured && this.#mayQuote(failedSubAgent));
    return isShown ? clip(message, MAX_VALUE_BYTES) : undefined;
  }

  /** Returns a tool's arguments or result, or a placeholder if the tool is not captured. */
  ofTool(name: string, value: Json, failedSubAgent?: string): Json {
    if (!this.tool(name) || !this.#mayQuote(failedSubAgent)) return NOT_CAPTURED;
    return Buffer.byteLength(JSON.stringify(value)) > MAX_VALUE_BYTES ? asText(value) : value;
  }

  /** A sub-agent's failure may quote any tool that it called, so it is shown only when every tool is captured. */
  #mayQuote(failedSubAgent: string | undefined): boolean {
    return this.#capturesEverything || failedSubAgent === undefined;
  }

  /** Returns the latest messages that fit the size limit, as JSON in OpenTelemetry's GenAI conventions. */
  messages(messages: readonly Message[]): string {
    const included: string[] = [];
    let bytesLeft = MAX_MESSAGES_BYTES;
    for (const message of messages.toReversed()) {
      const text = JSON.stringify(this.#message(message));
      bytesLeft -= Buffer.byteLength(text);
      if (bytesLeft < 0 && included.length) break;
      included.push(text);
    }
    return `[${included.reverse().join()}]`;
  }

  #message(message: Message): object {
    const { role } = message;
    if (role === 'system') return { role, parts: [textPart(message.text)] };
    if (role === 'tool') {
      const response = this.ofTool(message.tool, message.content, message.failedSubAgent);
      return { role, parts: [{ type: 'tool_call_response', id: message.callId, response }] };
    }
    const parts = message.parts.flatMap((part) => this.#part(part) ?? []);
    const reason = role === 'assistant' ? message.finishReason : undefined;
    return { role, parts, finish_reason: reason === 'tool_calls' ? 'tool_call' : reason };
  }

  /** Leaves out a file's bytes and a provider's signatures, which are of no use to a reader. */
  #part(part: AssistantPart): object | undefined {
    if (part.type === 'text' || part.type === 'reasoning') return textPart(part.text, part.type);
    if (part.type === 'file') return textPart(`[file: ${part.mediaType}]`);
    if (part.type !== 'tool-call') return undefined;
    return { type: 'tool_call', id: part.id, name: part.name, arguments: this.ofTool(part.name, part.args) };
  }
}

export function textPart(text: string, type = 'text'): object {
  return { type, content: clip(text, MAX_VALUE_BYTES) };
}

export function asText(value: Json): string {
  return clip(typeof value === 'string' ? value : JSON.stringify(value), MAX_VALUE_BYTES);
}
