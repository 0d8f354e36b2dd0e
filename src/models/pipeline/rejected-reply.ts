import { ModelError } from '../../agent/types/errors.js';
import { isObject } from '../../agent/types/json.js';
import { type Fields, fieldsOf, stringOf } from '../../agent/types/json-fields.js';
import type { AssistantPart } from '../../agent/types/messages.js';
import type { RequestUsage } from '../../agent/types/usage.js';
import { toolCall } from './tool-call.js';

/** Groq checks a reply against the tools and the format, and answers with a 400 when its model erred. */
export class RejectedReply extends ModelError {
  /** What the model wrote, as the reply that another provider would have passed on. */
  readonly parts: AssistantPart[];

  constructor(message: string, options: { status?: number; usage?: RequestUsage }, parts: AssistantPart[]) {
    super(message, { status: options.status, usage: options.usage, retryable: false });
    this.parts = parts;
  }
}

/** Undefined when the error is not about what the model wrote. */
export function rejectedParts({ code, message, failed_generation }: Fields): AssistantPart[] | undefined {
  if (!/^(tool_use|json_validate|output_parse)_failed$/.test(stringOf(code))) return undefined;
  const text = stringOf(failed_generation);
  const isAnswer = code === 'json_validate_failed' || /did not call a tool/.test(stringOf(message));
  if (isAnswer) return text ? [{ type: 'text', text }] : [];

  const whole = toolCall({ id: '', name: '', args: text, cutOff: false }).args;
  const calls = [whole].flat().map(fieldsOf);
  if (calls.length && calls.every(({ name }) => stringOf(name))) {
    return calls.map(({ name, arguments: args, parameters }) => {
      const call = toolCall({ id: '', name, args: args ?? parameters, cutOff: false });
      return isObject(call.args) ? call : { ...call, args: {}, malformedArgs: text };
    });
  }
  const name = /(?:"name"\s*:\s*"|<function=)([\w.-]+)/.exec(text)?.[1];
  // The wreck of a call must not pass for an answer. An empty reply draws a correction too.
  return name ? [{ type: 'tool-call', id: '', name, args: {}, malformedArgs: text }] : [];
}
