import { file } from '../agent/file.js';
import { isObject } from '../agent/json.js';
import type { AssistantMessage, FilePart, UserMessage, UserPart } from '../agent/messages.js';

type Result = Record<string, unknown>;

/** A tool's result as a plain value. It never throws, because by now the tool has had its effect. */
export function toValue(result: Result): unknown {
  const blocks = blocksOf(result);
  const structured = result.structuredContent ?? undefined;
  if (structured !== undefined) {
    const binary = blocks.filter((block) => bytesOf(block) !== undefined);
    if (!binary.length) return structured;
    // Some servers repeat a file in the structured content, where the model would be sent it as base64 text.
    const json = JSON.stringify(structured);
    const repeated = binary.some((block) => json.includes(bytesOf(block) ?? ''));
    if (!repeated) return [structured, ...binary.map(blockValue)];
  }
  const values = blocks.map(blockValue);
  if (values.length <= 1) return values[0] ?? null;
  return values.every((value) => typeof value === 'string') ? values.join('\n') : values;
}

/** What a result marked `isError` says. */
export function errorText(result: Result): string {
  const texts = blocksOf(result).flatMap(({ text }) => (typeof text === 'string' && text ? [text] : []));
  if (texts.length) return texts.join('\n');
  return result.structuredContent
    ? JSON.stringify(result.structuredContent)
    : 'The tool failed and gave no reason.';
}

/** Content as a model can be shown it. What is neither text nor bytes, such as a link, becomes JSON text. */
export function toParts(result: Result): UserPart[] {
  return blocksOf(result).map((block) => {
    const base64 = bytesOf(block);
    if (base64 !== undefined) return fileOf(block, base64);
    return {
      type: 'text',
      text: typeof block.text === 'string' ? block.text : JSON.stringify(blockValue(block)),
    };
  });
}

/** A message of a prompt, or of a request for sampling. */
export function toMessage(message: Result): UserMessage | AssistantMessage {
  return { role: message.role === 'assistant' ? 'assistant' : 'user', parts: toParts(message) };
}

function blocksOf({ content }: Result): Result[] {
  return [content].flat().flatMap((block): Result[] => {
    if (typeof block === 'string') return [{ type: 'text', text: block }];
    if (!isObject(block)) return [];
    return [
      block.type === 'resource' && isObject(block.resource) ? { ...block.resource, type: 'resource' } : block,
    ];
  });
}

function bytesOf({ type, data, blob }: Result): string | undefined {
  const base64 = type === 'resource' ? blob : data;
  return typeof base64 === 'string' && ['image', 'audio', 'resource'].includes(String(type))
    ? base64
    : undefined;
}

function blockValue(block: Result): unknown {
  const { type, text } = block;
  if (type === 'text' && typeof text === 'string') return text;
  const base64 = bytesOf(block);
  if (base64 === undefined) {
    const { _meta, annotations: _annotations, ...shown } = block;
    return shown;
  }
  return fileOf(block, base64);
}

function fileOf({ mimeType, uri }: Result, base64: string): FilePart {
  return file({
    data: Buffer.from(base64, 'base64'),
    mediaType: typeof mimeType === 'string' && mimeType.includes('/') ? mimeType : 'application/octet-stream',
    name: typeof uri === 'string' ? uri.split('/').at(-1) : undefined,
  });
}
