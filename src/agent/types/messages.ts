import type { Json, JsonObject } from './json.js';
import type { RequestUsage } from './usage.js';

export interface TextPart {
  type: 'text';
  text: string;
  /** The sources that the model gave for this text. */
  citations?: Citation[];
  /** What the provider needs back with this part. Only that provider is sent it. */
  native?: JsonObject;
}

export interface Citation {
  url?: string;
  title?: string;
  /** The words of the source. */
  quote?: string;
  /** The stretch of the part's text that it supports, when that is not all of it. */
  start?: number;
  end?: number;
}

/** A file that the worker has yet to download. A transcript never holds one. */
export interface FileLink {
  type: 'file';
  url: string;
  mediaType?: string;
  name?: string;
}

export interface FilePart {
  type: 'file';
  mediaType: string;
  /** The bytes, in base64. */
  data: string;
  name?: string;
  /** For a file that a model made: what its provider needs back with it. */
  native?: JsonObject;
}

export interface ReasoningPart {
  type: 'reasoning';
  text: string;
  /** Signatures and item ids. Only the provider that issued them is sent them. */
  native?: JsonObject;
}

export interface ToolCallPart {
  type: 'tool-call';
  /** In a transcript, an id minted by the run. In a model's reply, the provider's id, which may be empty. */
  id: string;
  name: string;
  /** `{}` when the model gave none, or gave text that is not JSON. */
  args: Json;
  /** The model's text, when it is not JSON. Such a call never runs. */
  malformedArgs?: string;
  /** The id that the provider gave this call. */
  providerId?: string;
  native?: JsonObject;
}

/** A block that only its provider understands, kept so that it can go back unchanged. */
export interface NativePart {
  type: 'native';
  native: JsonObject;
}

export type UserPart = TextPart | FilePart;
export type AssistantPart = TextPart | ReasoningPart | ToolCallPart | FilePart | NativePart;
export type FinishReason = 'stop' | 'tool_calls' | 'length' | 'content_filter';
export type ToolOutcome = 'success' | 'correction' | 'failed' | 'denied' | 'skipped' | 'interrupted';

export interface SystemMessage {
  role: 'system';
  text: string;
}

export interface UserMessage {
  role: 'user';
  parts: UserPart[];
  /** Set when the run wrote this message, to ask the model for a better reply. */
  correction?: boolean;
}

export interface AssistantMessage {
  role: 'assistant';
  parts: AssistantPart[];
  /** The provider that wrote it, such as `anthropic`. */
  provider?: string;
  model?: string;
  responseId?: string;
  finishReason?: FinishReason;
  usage?: RequestUsage;
}

/** The one result of one tool call. */
export interface ToolMessage {
  role: 'tool';
  callId: string;
  tool: string;
  outcome: ToolOutcome;
  /** What the tool returned or, for any outcome but `success`, the reason. */
  content: Json;
  files?: FilePart[];
  /** The arguments that ran, when an approver replaced the model's. */
  replacedArgs?: Json;
  /** Set when the call started a sub-agent that ended with no output. It is the id of that sub-agent's run. */
  failedSubAgent?: string;
}

/** One entry of a transcript. */
export type Message = SystemMessage | UserMessage | AssistantMessage | ToolMessage;

export type Prompt = string | readonly (string | FilePart | FileLink)[];

export function userMessage(prompt: string | readonly (string | FilePart)[]): UserMessage {
  const items = typeof prompt === 'string' ? [prompt] : prompt;
  return {
    role: 'user',
    parts: items.map((item) => (typeof item === 'string' ? { type: 'text', text: item } : item)),
  };
}

export function textOf(parts: readonly (AssistantPart | UserPart)[]): string {
  return parts.map((part) => (part.type === 'text' ? part.text : '')).join('');
}

export function callsOf(parts: readonly AssistantPart[]): ToolCallPart[] {
  // Filtering is several times slower on the frozen parts of a stored message than on a copy.
  return [...parts].filter((part) => part.type === 'tool-call');
}

export function resultFor(call: ToolCallPart, outcome: ToolOutcome, content: Json): ToolMessage {
  return { role: 'tool', callId: call.id, tool: call.name, outcome, content };
}

/** A tool's result as the model reads it. */
export function resultText({ content, replacedArgs }: ToolMessage): string {
  const text = typeof content === 'string' ? content : JSON.stringify(content);
  if (replacedArgs === undefined) return text;
  return `An approver changed the arguments. The call ran with ${JSON.stringify(replacedArgs)}.\n\n${text}`;
}

export const MARK = Symbol.for('perdure.file');

/** True only for what `file` made, so that data which merely looks like a file stays data. */
export function isFile(value: object): value is FilePart | FileLink {
  return MARK in value;
}
