import type { OutputMember, OutputMode, OutputPlan, OutputTool } from '../../agent/define/output.js';
import { isObject } from '../../agent/types/json.js';
import type { Model, ModelRequest, ModelSettings } from '../../agent/types/model.js';

export const PROMPTED_RULE =
  'When you give your final answer, reply with one JSON object that fits this JSON Schema, and nothing else.';

/** How one model is asked for the output. */
export interface OutputForm {
  mode: OutputMode;
  /** These fields replace the request's, except that `instructions` and `tools` are added to the request's own. */
  request: Pick<ModelRequest, 'instructions' | 'tools' | 'toolChoice' | 'format'>;
  warning?: string;
}

/** Adds the output's form to the shared request. Models support different output modes, so this is done per model. */
export function withOutputForm(
  plan: OutputPlan,
  model: Model,
  sharedRequest: ModelRequest,
): { mode: OutputMode; request: ModelRequest; warning?: string } {
  const hasProviderTools = sharedRequest.providerTools?.some(({ type }) => type !== 'memory') ?? false;
  const { mode, request: form, warning } = outputForm(plan, model, sharedRequest.settings, hasProviderTools);
  const instructions =
    [sharedRequest.instructions, form.instructions].filter(Boolean).join('\n\n') || undefined;
  const toolChoice = sharedRequest.toolChoice === 'required' ? 'required' : form.toolChoice;
  const tools = [...sharedRequest.tools, ...form.tools];
  return { mode, warning, request: { ...sharedRequest, ...form, instructions, toolChoice, tools } };
}

/** Uses the agent's output mode if the model supports it, and otherwise the nearest supported mode, with a warning. */
export function outputForm(
  plan: OutputPlan,
  model: Model,
  settings: ModelSettings,
  hasProviderTools: boolean,
): OutputForm {
  const supports = model.supports?.(settings) ?? {};
  const { json } = plan;
  // A model that is forced to call a tool does so at once, and never gets to use the provider's own tools.
  const canForce = supports.forcedTool !== false && !hasProviderTools;
  if (!json || (plan.mode === 'tool' && (plan.text || supports.forcedTool !== false))) {
    const toolChoice = !plan.text && canForce ? 'required' : 'auto';
    return { mode: 'tool', request: { tools: plan.tools.map(({ spec }) => spec), toolChoice } };
  }

  const mode = plan.mode !== 'prompted' && supports.nativeOutput ? 'native' : 'prompted';
  const limitation = plan.mode === 'tool' ? 'cannot be made to call a tool here' : 'cannot enforce a schema';
  const warning =
    mode === plan.mode
      ? undefined
      : `${model.provider}:${model.name} ${limitation}, so the output is in ${mode} mode.`;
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
      format: supports.jsonMode ? { type: 'json' } : undefined,
    },
  };
}

/** A value that the model proposes as the output and that is not validated yet, or the reason why there is none. */
export type ProposedOutput = { member: OutputMember; value: unknown } | { problem: string };

/** Extracts the proposed output from an output tool's arguments, or from JSON of the same shape. */
export function outputInArgs({ member, wrapped }: OutputTool, args: unknown): ProposedOutput {
  if (!wrapped) return { member, value: args };
  return isObject(args) && 'response' in args
    ? { member, value: args.response }
    : { problem: 'response: Required' };
}

/** Extracts the proposed output from the text of a reply that should be JSON. */
export function outputInJson({ json, text, tools }: OutputPlan, reply: string): ProposedOutput {
  const parsed = parseLeniently(reply);
  if (parsed === undefined) {
    return text ? { member: text, value: reply } : { problem: 'The reply is not complete, valid JSON.' };
  }
  if (json?.only) return outputInArgs(json.only, parsed);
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
 * Returns the path to the output within streamed JSON: the arguments of a call to `tool`, or the reply's text if no
 * tool is given. Returns undefined if that JSON is not the output, as when an output function transforms it.
 */
export function streamedOutputPath(plan: OutputPlan, tool?: string): string[] | undefined {
  const source = tool === undefined ? plan.json?.only : plan.tools.find(({ spec }) => spec.name === tool);
  if (source) return source.member.execute ? undefined : source.wrapped ? ['response'] : [];
  const hasOutputFunction = plan.text?.execute ?? plan.tools.some(({ member }) => member.execute);
  return tool !== undefined || hasOutputFunction ? undefined : ['result', 'data'];
}
