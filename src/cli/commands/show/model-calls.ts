import type { ModelCall } from '../../../client.js';
import { describeSections, indent } from '../../display/layout.js';
import { describeMessage } from '../../display/messages.js';
import { safeJson, safeLine, safeText } from '../../display/sanitize.js';
import type { Paint } from '../../display/streams.js';

export function describeModelCalls(calls: ModelCall[], paint: Paint): string {
  return calls.map((call) => describeModelCall(call, paint)).join('\n\n');
}

function describeModelCall({ purpose, request, reply }: ModelCall, paint: Paint): string {
  const { instructions = '', messages, tools, toolChoice, providerTools, format, settings } = request;
  const model = [reply?.provider, reply?.model].filter(Boolean).join(':');
  const title = `${purpose === 'step' ? "The step's request" : 'A side request'}${model && ` to ${safeLine(model)}`}`;
  const sections = {
    Instructions: safeText(instructions),
    [toolChoice === 'required' ? 'Tools, of which one must be called' : 'Tools']: [
      ...tools.map(({ name, description }) => safeLine(description ? `${name}: ${description}` : name)),
      ...(providerTools ?? []).map((tool) => safeJson(tool)),
    ].join('\n'),
    Format: format && safeJson(format),
    Settings: Object.keys(settings).length > 0 ? safeJson(settings) : '',
    Messages: messages.map((message) => describeMessage(message, paint)).join('\n'),
    Reply: reply ? describeMessage(reply, paint) : 'None has come.',
  };
  return `${paint('bold', title)}\n${indent(describeSections(sections, paint).join('\n'))}`;
}
