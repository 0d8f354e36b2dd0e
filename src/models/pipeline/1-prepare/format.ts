import { isObject, type Json } from '../../../agent/types/json.js';
import type { ReplyFormat } from '../../../agent/types/model.js';
import { wrapInObject } from '../../../schema/output-schemas.js';
import type { StrictAllowance } from '../../../schema/providers/allowance.js';
import { toWireTool } from '../../../schema/providers/wire-tool.js';
import type { FullProfile } from '../../catalog/profile.js';
import type { FormatRules, Warn, WireFormat } from '../adapter.js';

/** How one model is asked for a format: through the API, in the prompt, or both. */
export interface FormatPlan {
  wire?: WireFormat;
  /** Text to add to the system prompt. */
  prompt?: string;
  /** Turns the reply's text from the schema that was sent back to the caller's own. */
  restore?(text: string): string;
}

// OpenAI and its imitators reject JSON mode unless a message contains the word "JSON".
const JSON_RULE = 'Give your final answer as one JSON value, with nothing around it.';

export function planFormat(
  format: ReplyFormat,
  hasTools: boolean,
  profile: Pick<FullProfile, 'jsonMode' | 'nativeOutput'>,
  rules: FormatRules & { allowance: StrictAllowance },
  warn: Warn,
): FormatPlan {
  const can = (support: FullProfile['jsonMode']) =>
    support === true || (support === 'without-tools' && !hasTools);
  const whyUnsupported = (support: FullProfile['jsonMode']) =>
    `this model has none${support ? ' beside tools' : ''}`;
  const jsonMode = can(profile.jsonMode) ? ({ type: 'json' } as const) : undefined;
  if (format.type === 'json') {
    if (!jsonMode)
      warn(`JSON was asked for in words, and not by JSON mode: ${whyUnsupported(profile.jsonMode)}.`);
    return { wire: jsonMode, prompt: JSON_RULE };
  }

  const isWrapped = format.schema.type !== 'object' && !('properties' in format.schema);
  const inPrompt = (why: string): FormatPlan => {
    warn(`The schema of "${format.name}" was asked for in words, and not by native output: ${why}.`);
    const prompt = [
      `${JSON_RULE} It must fit this JSON Schema.`,
      format.description,
      JSON.stringify(format.schema),
    ];
    // JSON mode gives only objects.
    return { wire: isWrapped ? undefined : jsonMode, prompt: prompt.filter(Boolean).join('\n\n') };
  };
  if (!can(profile.nativeOutput)) return inPrompt(whyUnsupported(profile.nativeOutput));

  const parameters = isWrapped ? wrapInObject(format.schema) : format.schema;
  const spec = { ...format, parameters, strict: rules.onlyStrict || format.strict };
  const sent = toWireTool(
    spec,
    { strict: rules.strict, admit: (schema) => rules.allowance(schema, false) },
    () => {},
  );
  if (sent.whyNotStrict && rules.onlyStrict) return inPrompt(sent.whyNotStrict);
  if (sent.whyNotStrict) warn(`The schema of "${format.name}" was not sent as strict: ${sent.whyNotStrict}.`);
  const { name, description, parameters: schema, strict } = sent;
  return {
    wire: { type: 'json-schema', name, description, schema, strict },
    // An API that takes only strict schemas has no field for the description, so it goes in the prompt.
    prompt: rules.onlyStrict ? description : undefined,
    restore: (text) =>
      rewriteJson(text, (written) => {
        const value = sent.fromWire(written);
        return isWrapped && isObject(value) && 'response' in value ? (value.response as Json) : value;
      }),
  };
}

/** Text that needs no change is returned exactly as it is, because readers of the deltas already have it. */
function rewriteJson(text: string, change: (value: Json) => Json): string {
  try {
    const value: Json = JSON.parse(text);
    const changed = JSON.stringify(change(value));
    return changed === JSON.stringify(value) ? text : changed;
  } catch {
    // Whoever asked for the format reports text that is not JSON.
    return text;
  }
}
