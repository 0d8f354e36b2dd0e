/** Converts tools' results, in both directions. */
import { isObject, type Json } from '../../agent/types/json.js';
import { type FilePart, resultText, type ToolMessage } from '../../agent/types/messages.js';
import { exportFile, importItem } from './content.js';
import type { JsonLocation } from './json-location.js';
import { itemSchema, resultExtrasSchema, type ToolReturn, URL_KINDS } from './schemas.js';

const FILE_KINDS: readonly unknown[] = ['binary', 'uploaded-file', ...URL_KINDS];

export function importResult(part: ToolReturn, callId: string, location: JsonLocation): ToolMessage {
  const files: FilePart[] = [];
  const walk = (value: Json, at: JsonLocation): Json => {
    if (Array.isArray(value)) return value.map((item, index) => walk(item, at.at(index)));
    if (!isObject(value)) return value;
    if (!isFileItem(value))
      return Object.fromEntries(Object.entries(value).map(([key, item]) => [key, walk(item, at.at(key))]));
    const [read] = importItem(value, at);
    return read?.type === 'file'
      ? `[file ${files.push(read)}: ${read.name ?? read.mediaType}]`
      : (read?.text ?? null);
  };
  const walked = walk(part.content, location.at('content'));
  const result: ToolMessage = {
    role: 'tool',
    callId,
    tool: part.tool_name,
    outcome: part.outcome === 'retried' ? 'correction' : part.outcome,
    content: unwrapFromFiles(part.content, walked),
    ...(files.length > 0 && { files }),
  };
  const extras = isObject(part.metadata) ? part.metadata.perdure : undefined;
  return extras ? restore(result, extras, location.at('metadata', 'perdure')) : result;
}

export function exportResult(message: ToolMessage, tool_call_id: string): object {
  const { tool: tool_name, outcome, content, files = [], replacedArgs } = message;
  // Pydantic AI would treat data that looks like one of its files as a file, and download it.
  const asText = replacedArgs !== undefined || containsFileKind(content);
  if (outcome === 'correction' && typeof content === 'string' && !asText && files.length === 0)
    return { part_kind: 'retry-prompt', tool_name, tool_call_id, content };
  const shown = asText ? resultText(message) : content;
  return {
    part_kind: 'tool-return',
    tool_name,
    tool_call_id,
    content: files.length > 0 ? [shown, ...files.map(exportFile)] : shown,
    outcome: outcome === 'correction' ? 'retried' : outcome,
    ...(asText && { metadata: { perdure: { replacedArgs, json: typeof content !== 'string' } } }),
  };
}

/** In a list of one value and its files, that value is the result. */
function unwrapFromFiles(content: Json, walked: Json): Json {
  if (!Array.isArray(content) || !Array.isArray(walked) || content.length < 2) return walked;
  const values = walked.filter((_, at) => !(isFileItem(content[at]) && content[at].kind === 'binary'));
  return values.length === 1 ? (values[0] ?? null) : walked;
}

/** Restores a result that `exportResult` turned into text, unless the text has been edited since. */
function restore(result: ToolMessage, extras: unknown, location: JsonLocation): ToolMessage {
  const { replacedArgs, json } = location.parse(resultExtrasSchema, extras);
  const notice = resultText({ ...result, content: '', replacedArgs });
  if (typeof result.content !== 'string' || !result.content.startsWith(notice)) return result;
  const text = result.content.slice(notice.length);
  try {
    return {
      ...result,
      content: json ? JSON.parse(text) : text,
      ...(replacedArgs !== undefined && { replacedArgs }),
    };
  } catch {
    return result;
  }
}

function isFileItem(value: unknown): value is { kind: string } {
  return isObject(value) && FILE_KINDS.includes(value.kind) && itemSchema.safeParse(value).success;
}

function containsFileKind(value: Json): boolean {
  if (typeof value !== 'object' || value === null) return false;
  return (isObject(value) && FILE_KINDS.includes(value.kind)) || Object.values(value).some(containsFileKind);
}
