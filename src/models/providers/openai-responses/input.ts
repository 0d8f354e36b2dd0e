/** The transcript as the API's input items, and as their JSON. */
import type { ResponseInputContent, ResponseInputItem } from 'openai/resources/responses/responses';
import { arrayOf, type Fields, stringOf } from '../../../agent/types/json-fields.js';
import type { FullProfile } from '../../catalog/profile.js';
import { type Conversion, ConversionCache } from '../../pipeline/1-prepare/conversion-cache.js';
import { dataUrl, toWireContent, type WireContent } from '../../pipeline/1-prepare/file-content.js';
import { MODEL_FILES_NOTE } from '../../pipeline/1-prepare/readable-files.js';
import type { WireMessage, WirePart } from '../../pipeline/1-prepare/transcript.js';
import type { WireRequest } from '../../pipeline/adapter.js';

const ITEM_ID = /^[\w-]{1,64}$/;

class InputConversion implements Conversion<WireMessage> {
  readonly items: ResponseInputItem[] = [];
  json = '';
  readonly #profile: FullProfile;
  readonly #isStored: boolean;
  readonly #sentIds = new Set<string>();

  constructor(system: string[], profile: FullProfile, isStored: boolean) {
    this.#isStored = isStored;
    this.#profile = profile;
    for (const content of system) this.#push({ role: profile.systemRole, content });
  }

  add(message: WireMessage): void {
    for (const item of toItems(message, this.#profile, this.#isStored, this.#sentIds)) this.#push(item);
  }

  #push(item: ResponseInputItem): void {
    this.json += (this.items.length ? ',' : '') + JSON.stringify(item);
    this.items.push(item);
  }
}

const inputs = new ConversionCache<WireMessage, InputConversion>(Object.isFrozen);
const serializedInputs = new WeakMap<object, string>();

export function inputOf(
  { system, messages }: WireRequest,
  profile: FullProfile,
  isStored: boolean,
): readonly ResponseInputItem[] {
  const variant = JSON.stringify([system, profile.systemRole, profile.thinking, isStored]);
  const { items, json } = inputs.convert(
    messages,
    variant,
    () => new InputConversion(system, profile, isStored),
  );
  const input = items.slice();
  serializedInputs.set(input, json);
  return input;
}

/** Gives the same text as `JSON.stringify`, but reuses the input's cached JSON. */
export function jsonOf(body: Fields): string {
  const { input, ...rest } = body;
  const json = serializedInputs.get(input as object);
  return json === undefined
    ? JSON.stringify(body)
    : `${JSON.stringify(rest).slice(0, -1)},"input":[${json}]}`;
}

function toItems(
  message: WireMessage,
  profile: FullProfile,
  isStored: boolean,
  sentIds: Set<string>,
): ResponseInputItem[] {
  if (message.role === 'user') {
    const [first, second] = message.content;
    return [
      {
        role: 'user',
        content: first?.type === 'text' && !second ? first.text : message.content.map(toInput),
      },
    ];
  }
  if (message.role === 'tool') {
    const { callId, text, files } = message;
    const output = files.length ? [toInput({ type: 'text', text }), ...files.map(toInput)] : text;
    return [{ type: 'function_call_output', call_id: callId, output }];
  }

  // The API ties reasoning to the items after it by their ids, so a reply keeps all its ids or none.
  const ids = message.parts.map((part) => stringOf(part.native?.id));
  const hasReasoning = message.parts.some((part) => part.type === 'reasoning');
  const keepsIds =
    ids.every((id) => ITEM_ID.test(id) && !sentIds.has(id)) &&
    new Set(ids).size === ids.length &&
    !(hasReasoning && profile.thinking === 'never') &&
    (isStored || !message.parts.some(needsStoredCopy));
  if (keepsIds) for (const id of ids) sentIds.add(id);
  // Servers that imitate this API refuse anything between a reply's calls and their results.
  const isCall = (part: WirePart) => Number(part.type === 'tool-call');
  const parts = keepsIds ? message.parts : message.parts.toSorted((a, b) => isCall(a) - isCall(b));
  return parts.map((part) => toOutputItem(part, keepsIds)).filter((item) => item !== undefined);
}

/** Reasoning with no content of its own only refers to OpenAI's copy, which does not exist unless it was stored. */
function needsStoredCopy({ type, native }: WirePart): boolean {
  return type === 'reasoning' && !native?.encrypted_content && !arrayOf(native?.content).length;
}

function toOutputItem(part: WirePart, keepsIds: boolean): ResponseInputItem | undefined {
  const id = stringOf(part.native?.id);
  if (part.type === 'file') {
    return keepsIds
      ? { type: 'image_generation_call', id, status: 'completed', result: part.data }
      : {
          role: 'user',
          content: [toInput({ type: 'text', text: MODEL_FILES_NOTE }), toInput(toWireContent(part))],
        };
  }
  if (part.type === 'tool-call') {
    const { id: call_id, name } = part;
    const args = JSON.stringify(part.args);
    const type = 'function_call';
    return withNative(
      keepsIds ? { type, id, call_id, name, arguments: args } : { type, call_id, name, arguments: args },
      part,
    );
  }
  if (part.type === 'text') {
    if (!keepsIds) return withNative({ role: 'assistant', content: part.text }, part);
    const annotations = (part.native?.annotations ?? []) as [];
    const content = [{ type: 'output_text' as const, text: part.text, annotations, logprobs: [] }];
    return withNative({ type: 'message', id, role: 'assistant', status: 'completed', content }, part);
  }
  return keepsIds ? (part.native as object as ResponseInputItem) : undefined;
}

/** Adds the part's other fields, such as its `phase`, which go back as they came. */
function withNative(item: ResponseInputItem, { native }: WirePart): ResponseInputItem {
  for (const field in native)
    if (field !== 'id' && field !== 'annotations') Reflect.set(item, field, native[field]);
  return item;
}

function toInput(content: WireContent): ResponseInputContent {
  if (content.type === 'text') return { type: 'input_text', text: content.text };
  if (content.type === 'image') return { type: 'input_image', image_url: dataUrl(content), detail: 'auto' };
  if (content.type === 'audio') throw new TypeError('Audio reached an API that cannot carry it.');
  return { type: 'input_file', filename: content.name, file_data: dataUrl(content) };
}
