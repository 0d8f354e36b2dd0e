import { z } from 'zod';
import type { ErrorCode, Failure } from '../agent/types/errors.js';
import type { Json } from '../agent/types/json.js';
import type { AssistantPart, Message } from '../agent/types/messages.js';
import { clip } from '../agent/types/text.js';
import type { OptionFields } from '../schema/options.js';
import { parseOrThrow } from '../schema/options.js';

/** What users and models have written stays out of spans and logs, unless this lets it in. */
export interface CaptureOptions {
  /** Instructions, messages, replies and the text of errors. False by default. */
  content?: boolean;
  /** Arguments, results and errors, by the name that the model sees. A tool that is left out follows `content`. */
  tools?: Record<string, boolean>;
}

const shape = z.strictObject({
  content: z.boolean().optional(),
  tools: z.record(z.string().regex(/^[\w:-]{1,80}$/), z.boolean()).optional(),
} satisfies OptionFields<CaptureOptions>);

const VALUE_BYTES = 16 * 1024;
const MESSAGES_BYTES = 64 * 1024;
const WITHHELD = '[not captured]';

/** Failures whose messages are about the deployment, and quote nothing from a run. */
const OPERATIONAL: readonly ErrorCode[] = [
  'unknown_agent',
  'unknown_model',
  'limit_exceeded',
  'store_mismatch',
  'store_unavailable',
  'temporal_unavailable',
];

export function checkCapture(given: CaptureOptions = {}): CaptureOptions {
  return parseOrThrow(shape, given, 'capture', 'invalid_definition');
}

export class Capture {
  readonly content: boolean;
  readonly #tools: Map<string, boolean>;
  readonly #everything: boolean;

  constructor(given?: CaptureOptions) {
    const { content = false, tools = {} } = checkCapture(given);
    this.content = content;
    this.#tools = new Map(Object.entries(tools));
    this.#everything = content && Object.values(tools).every(Boolean);
  }

  tool(name: string): boolean {
    return this.#tools.get(name) ?? this.content;
  }

  /** An error's text often quotes a prompt or an argument, so it counts as content. */
  messageOf({ code, message, tool, failedSubAgent }: Failure): string | undefined {
    const unnamed = code === 'tool_failed' ? this.#everything : this.content;
    const own = tool === undefined ? unnamed : this.tool(tool);
    const shown = OPERATIONAL.includes(code) || (own && this.#mayQuote(failedSubAgent));
    return shown ? clip(message, VALUE_BYTES) : undefined;
  }

  /** A tool's arguments or its result. */
  ofTool(name: string, value: Json, failedSubAgent?: string): Json {
    if (!this.tool(name) || !this.#mayQuote(failedSubAgent)) return WITHHELD;
    return Buffer.byteLength(JSON.stringify(value)) > VALUE_BYTES ? asText(value) : value;
  }

  /** A sub-agent's failure may quote any tool that it called, so it is shown only when every tool is captured. */
  #mayQuote(failedSubAgent: string | undefined): boolean {
    return this.#everything || failedSubAgent === undefined;
  }

  /** The latest messages that fit, as JSON in the GenAI conventions. */
  messages(messages: readonly Message[]): string {
    const kept: string[] = [];
    let room = MESSAGES_BYTES;
    for (const message of messages.toReversed()) {
      const text = JSON.stringify(this.#message(message));
      room -= Buffer.byteLength(text);
      if (room < 0 && kept.length) break;
      kept.push(text);
    }
    return `[${kept.reverse().join()}]`;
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

  /** Neither a file's bytes nor a provider's signatures are of use to a reader. */
  #part(part: AssistantPart): object | undefined {
    if (part.type === 'text' || part.type === 'reasoning') return textPart(part.text, part.type);
    if (part.type === 'file') return textPart(`[file: ${part.mediaType}]`);
    if (part.type !== 'tool-call') return undefined;
    return { type: 'tool_call', id: part.id, name: part.name, arguments: this.ofTool(part.name, part.args) };
  }
}

export function textPart(text: string, type = 'text'): object {
  return { type, content: clip(text, VALUE_BYTES) };
}

export function asText(value: Json): string {
  return clip(typeof value === 'string' ? value : JSON.stringify(value), VALUE_BYTES);
}
