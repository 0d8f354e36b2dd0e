import { canonicalJson, type JsonObject } from '../../agent/types/json.js';
import { type AssistantPart, callsOf, type ToolCallPart } from '../../agent/types/messages.js';
import { CUT_OFF } from './tool-call.js';

/**
 * Some gateways send one call several times, and it must run once. Calls are the same when their id, name and
 * arguments are. Calls without an id cannot be told from deliberate repeats, so all of those stay.
 */
export function withoutRepeatedCalls(parts: AssistantPart[]): AssistantPart[] {
  const groups = new Map<string, ToolCallPart[]>();
  for (const call of callsOf(parts).filter(({ id }) => id)) {
    const key = JSON.stringify([call.id, call.name]);
    const group = groups.get(key) ?? [];
    group.push(call);
    groups.set(key, group);
  }

  const originals = new Map<AssistantPart, ToolCallPart>();
  for (const group of groups.values()) if (group.length > 1) findRepeats(group, originals);

  // A signature may come with any of the copies, and must go back to the provider.
  const natives = new Map<AssistantPart, JsonObject>();
  for (const [{ native }, original] of originals)
    if (native) natives.set(original, { ...native, ...(natives.get(original) ?? original.native) });
  return parts.flatMap((part) => {
    const native = natives.get(part);
    return originals.has(part) ? [] : [native ? { ...part, native } : part];
  });
}

/** Notes the call that each repeat is a copy of. All of `calls` have one id and one name. */
function findRepeats(calls: ToolCallPart[], originals: Map<AssistantPart, ToolCallPart>): void {
  const filled = calls.find((call) => call.malformedArgs === undefined && textOf(call) !== '{}');
  const filledText = filled && withoutSpaces(JSON.stringify(filled.args));
  const firsts = new Map<string, ToolCallPart>();
  for (const call of calls) {
    const text = textOf(call);
    // A copy with empty arguments is a placeholder. One that broke off would earn a request to make the call again.
    const isBrokenOff = call.malformedArgs !== undefined && filledText?.startsWith(withoutSpaces(text));
    const isPartialCopy = text === '{}' || text === CUT_OFF || isBrokenOff;
    const original = (isPartialCopy && filled) || firsts.get(text === CUT_OFF ? '{}' : text);
    if (original) originals.set(call, original);
    else firsts.set(text, call);
  }
}

function textOf({ args, malformedArgs }: ToolCallPart): string {
  return malformedArgs ?? canonicalJson(args);
}

function withoutSpaces(text: string): string {
  return text.replace(/\s+/g, '');
}
