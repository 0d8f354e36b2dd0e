import type { OutputMember, OutputMode, OutputPlan, OutputTool } from '../../agent/define/output.js';
import { isObject } from '../../agent/types/json.js';
import type { Model, ModelRequest, ModelSettings } from '../../agent/types/model.js';

export const PROMPTED_RULE =
  'When you give your final answer, reply with one JSON object that fits this JSON Schema, and nothing else.';

/** How one model is asked for the output. */
export interface OutputForm {
  mode: OutputMode;
  /** Laid over the request, with `instructions` and `tools` added to the request's own. */
  request: Pick<ModelRequest, 'instructions' | 'tools' | 'toolChoice' | 'format'>;
  warning?: string;
}

/** Models differ in how they can be asked for the output, so each gets a request of its own. */
export function withOutputForm(
  plan: OutputPlan,
  model: Model,
  shared: ModelRequest,
): { mode: OutputMode; request: ModelRequest; warning?: string } {
  const hosted = shared.providerTools?.some(({ type }) => type !== 'memory') ?? false;
  const { mode, request: form, warning } = outputForm(plan, model, shared.settings, hosted);
  const instructions = [shared.instructions, form.instructions].filter(Boolean).join('\n\n') || undefined;
  const toolChoice = shared.toolChoice === 'required' ? 'required' : form.toolChoice;
  const tools = [...shared.tools, ...form.tools];
  return { mode, warning, request: { ...shared, ...form, instructions, toolChoice, tools } };
}

/** Uses the agent's mode where the model can, and else the nearest that it can. */
export function outputForm(
  plan: OutputPlan,
  model: Model,
  settings: ModelSettings,
  hasProviderTools: boolean,
): OutputForm {
  const can = model.supports?.(settings) ?? {};
  const { json } = plan;
  // A forced call would come at once, before the provider's own tools have had their turn.
  const canForce = can.forcedTool !== false && !hasProviderTools;
  if (!json || (plan.mode === 'tool' && (plan.text || can.forcedTool !== false))) {
    const toolChoice = !plan.text && canForce ? 'required' : 'auto';
    return { mode: 'tool', request: { tools: plan.tools.map(({ spec }) => spec), toolChoice } };
  }

  const mode = plan.mode !== 'prompted' && can.nativeOutput ? 'native' : 'prompted';
  const lack = plan.mode === 'tool' ? 'cannot be made to call a tool here' : 'cannot enforce a schema';
  const warning =
    mode === plan.mode
      ? undefined
      : `${model.provider}:${model.name} ${lack}, so the output is in ${mode} mode.`;
  const { name, parameters: schema, strict } = json.spec;
  const description = json.only?.member.description;
  if (mode === 'native') {
    const format = { type: 'json-schema', name, description, schema, strict } as const;
    return { mode, warning, request: { tools: [], toolChoice: 'auto', format } };
  }
  const instructions = [PROMPTED_RULE, description, JSON.stringify(schema)].filter(Boolean).join('\n\n');
  return {
    mode,
    warning,
    request: {
      instructions,
      tools: [],
      toolChoice: 'auto',
      format: can.jsonMode ? { type: 'json' } : undefined,
    },
  };
}

export type Offered = { member: OutputMember; value: unknown } | { problem: string };

/** What the model offers as the output through a tool's arguments, or through JSON in their shape. */
export function offeredBy({ member, wrapped }: OutputTool, args: unknown): Offered {
  if (!wrapped) return { member, value: args };
  return isObject(args) && 'response' in args
    ? { member, value: args.response }
    : { problem: 'response: Required' };
}

/** What the model offers as the output in a reply that should be JSON. */
export function offeredInJson({ json, text, tools }: OutputPlan, reply: string): Offered {
  const parsed = parseLeniently(reply);
  if (parsed === undefined) {
    return text ? { member: text, value: reply } : { problem: 'The reply is not complete, valid JSON.' };
  }
  if (json?.only) return offeredBy(json.only, parsed);
  const members = [...tools.map(({ member }) => member), ...(text ? [text] : [])];
  const result = isObject(parsed) && isObject(parsed.result) ? parsed.result : {};
  const member = members.find(({ name }) => name === result.kind);
  if (member && 'data' in result) return { member, value: result.data };
  return {
    problem: `result must have data, and as its kind one of: ${members.map(({ name }) => name).join(', ')}`,
  };
}

/** Models put code fences, and sometimes a sentence, around the JSON that they were asked for. */
function parseLeniently(text: string): unknown {
  const fenced = text.slice(text.indexOf('\n', text.indexOf('```')), text.lastIndexOf('```'));
  for (const candidate of [
    text,
    ...(text.includes('```') ? [fenced] : []),
    text.slice(text.indexOf('{'), text.lastIndexOf('}') + 1),
  ]) {
    try {
      return JSON.parse(candidate);
    } catch {
      // The next candidate may be the JSON.
    }
  }
  return undefined;
}

/**
 * Where a reader finds the output in the JSON that is being streamed: in a call to `tool`, or else in the
 * text. Undefined when that JSON is not the output, as when a function makes the output from it.
 */
export function streamedOutputPath(plan: OutputPlan, tool?: string): string[] | undefined {
  const source = tool === undefined ? plan.json?.only : plan.tools.find(({ spec }) => spec.name === tool);
  if (source) return source.member.execute ? undefined : source.wrapped ? ['response'] : [];
  const anyFunction = plan.text?.execute ?? plan.tools.some(({ member }) => member.execute);
  return tool !== undefined || anyFunction ? undefined : ['result', 'data'];
}
