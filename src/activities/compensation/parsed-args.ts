/**
 * Keeps the arguments that a tool ran with for its `compensate`. Parsing them again could give others, since a schema may
 * generate a default, and a deploy may change the schema.
 */
import { isDeepStrictEqual } from 'node:util';
import type { ToolRuntime } from '../../agent/define/tool.js';
import { canonicalJson, type Json } from '../../agent/types/json.js';
import { encodeValue } from '../../schema/encode-value.js';

export interface ParsedArgs {
  json?: Json;
  /** False if the schema has made values that JSON lacks, such as a `Date`. Only the schema can make those again. */
  isExact: boolean;
}

export function toParsedArgs(parsed: unknown): ParsedArgs {
  const json = tryToEncode(parsed);
  return { json, isExact: isDeepStrictEqual(json, parsed) };
}

/** Returns the arguments that the tool ran with, or throws if they cannot be made again from `given`. */
export async function restoreArgs(tool: ToolRuntime, given: unknown, stored?: ParsedArgs): Promise<unknown> {
  if (stored?.isExact) return structuredClone(stored.json);
  const args = await tool.checkArgs(structuredClone(given));
  if (!args.ok) throw new Error(`The call's arguments no longer fit the tool: ${args.problem}`);
  const now = canonicalJson(tryToEncode(args.value) ?? null);
  if (stored?.json === undefined || now === canonicalJson(stored.json)) return args.value;
  throw new Error(
    `The tool's schema no longer gives the arguments that the call ran with: ${canonicalJson(stored.json)}`,
  );
}

function tryToEncode(value: unknown): Json | undefined {
  try {
    return encodeValue(value, 'The arguments');
  } catch {
    return undefined;
  }
}
