import { countOf, type Fields, fieldsOf } from '../../../agent/types/json-fields.js';
import type { ProviderTool } from '../../../agent/types/model.js';
import { RECOMMENDED_MODELS } from '../../../agent/types/recommended-models.js';
import { EFFORTS, type Profile } from '../../profile.js';
import type { Dialect, Subject, Warn } from './dialect.js';
import { citeGrounding } from './google-citations.js';
import { bridgedProfile } from './profiles.js';
import {
  bound,
  budgetOf,
  effortOf,
  promptFormat,
  refuseTool,
  type Thinking,
  warnOfParallelCalls,
} from './settings.js';
import type { Call, SdkPart } from './spec.js';

const TOOLS: Partial<Record<ProviderTool['type'], string>> = {
  web_search: 'google_search',
  web_fetch: 'url_context',
  code_execution: 'code_execution',
};

/** What Google documents as the signature of a call that Gemini did not write. */
const FOREIGN_SIGNATURE = 'skip_thought_signature_validator';

/** A Gemini model that names no version, such as `gemini-flash-latest`, is taken for a new one. */
function generationOf(name: string): number {
  return name.includes('gemini') ? Number(/gemini-(\d+(\.\d)?)(-|$)/.exec(name)?.[1] ?? 3) : 0;
}

export function google(subject: Subject): Dialect {
  const { provider, name } = subject;
  const generation = generationOf(name);
  const namespace = provider === 'google' ? 'google' : 'vertex';
  const profile = bridgedProfile(subject);
  const mixesFormatAndTools = generation >= 3 && profile.nativeOutput === true;
  return {
    callId: /^[\w-]{1,64}$/,
    files: /^(image\/(png|jpeg|webp|gif|heic|heif)|audio\/.*|video\/.*|application\/pdf)$/,
    marksFailures: subject.version === 'v4',
    strictTools: generation >= 2.5,
    supports: () => ({ nativeOutput: mixesFormatAndTools, jsonMode: mixesFormatAndTools }),
    adjust(call, request, warn) {
      const { settings, providerTools = [] } = request;
      for (const tool of providerTools) addTool(call, tool, subject, warn);
      if (call.tools.length && !mixesFormatAndTools) promptFormat(call, warn);
      warnOfParallelCalls(request, warn);
      bound(call, { temperature: 2, stopSequences: 5 }, warn);
      repairReplies(call, generation, namespace);
      const draws = providerTools.find(({ type }) => type === 'image_generation');
      call.providerOptions[namespace] = {
        ...(settings.thinking !== undefined && {
          thinkingConfig: thinkingConfig(settings.thinking, profile, warn),
        }),
        ...(draws && {
          responseModalities: ['TEXT', 'IMAGE'],
          imageConfig: draws.providerOptions?.[provider],
        }),
        ...settings.providerOptions?.[provider],
      };
    },
    cite: (parts, metadata) => citeGrounding(parts, fieldsOf(metadata[namespace])),
    // What Google's own tools fed to the model is billed as input, and reported apart from the prompt.
    recount: (usage, raw) => ({
      ...usage,
      inputTokens:
        (countOf(raw.promptTokenCount) ?? usage.inputTokens) + (countOf(raw.toolUsePromptTokenCount) ?? 0),
    }),
  };
}

function addTool(call: Call, tool: ProviderTool, { provider, name, version }: Subject, warn: Warn): void {
  const { type, providerOptions, ...options } = tool;
  if (type === 'image_generation') {
    if (!/image|banana/.test(name))
      refuseTool(type, `use an image model, such as ${RECOMMENDED_MODELS.googleImage}`);
    return;
  }
  const id = TOOLS[type] ?? refuseTool(type, 'Google has no such tool');
  if (generationOf(name) < 2) refuseTool(type, 'it needs Gemini 2 or later');
  if (generationOf(name) < 3 && call.tools.some((other) => other.type === 'function'))
    refuseTool(type, "before Gemini 3, it cannot be used beside the agent's own tools or an output tool");
  for (const [option, value] of Object.entries(options)) {
    if (value === undefined) continue;
    if (option.endsWith('Domains')) refuseTool(type, `Google cannot enforce ${option}`);
    warn(`${option} of ${type} was left out: Google does not take it.`);
  }
  call.tools.push({
    type: version === 'v2' ? 'provider-defined' : 'provider',
    id: `google.${id}`,
    name: id,
    args: providerOptions?.[provider] ?? {},
  });
}

function repairReplies(call: Call, generation: number, namespace: string): void {
  const ownFields = ({ providerOptions }: SdkPart) => fieldsOf(fieldsOf(providerOptions)[namespace]);
  const hasOwnTools = generation >= 3 && call.tools.some(({ type }) => type !== 'function');
  for (const message of call.messages) {
    if (message.role !== 'assistant') continue;
    // The package would send code that Google ran as a function call, which then lacks its result.
    message.content = message.content.filter(
      (part) =>
        (part.type !== 'tool-result' && !part.providerExecuted) ||
        (hasOwnTools && ownFields(part).serverToolType),
    );
    // Gemini 3 checks the signature of the first call in each reply.
    const first = message.content.find((part) => part.type === 'tool-call' && !part.providerExecuted);
    if (generation >= 3 && first && !ownFields(first).thoughtSignature)
      first.providerOptions = { [namespace]: { thoughtSignature: FOREIGN_SIGNATURE } };
  }
}

function thinkingConfig(thinking: Thinking, profile: Profile, warn: Warn): Fields | undefined {
  const { budgetRange, thinkingEfforts: levels } = profile;
  if (profile.thinking === 'never') {
    if (thinking) warn('thinking was left out: this model does not reason.');
    return undefined;
  }
  if (thinking === false) {
    if (profile.thinking !== 'always') return { thinkingBudget: 0 };
    warn('thinking cannot be turned off for this model, so it was set as low as it goes.');
    return budgetRange ? { thinkingBudget: budgetRange[0] } : { thinkingLevel: levels[0] };
  }
  if (thinking === true) return { includeThoughts: true, ...(budgetRange && { thinkingBudget: -1 }) };
  if (budgetRange) {
    const [least, most] = budgetRange;
    const thinkingBudget = Math.min(Math.max(budgetOf(thinking), least), most);
    if (thinkingBudget !== budgetOf(thinking))
      warn(`The thinking budget was changed to ${thinkingBudget}, the nearest that this model takes.`);
    return { includeThoughts: true, thinkingBudget };
  }
  // A level that the model lacks becomes the next one up, or else its highest.
  const wanted = EFFORTS.indexOf(effortOf(thinking));
  const thinkingLevel = levels.find((level) => EFFORTS.indexOf(level) >= wanted) ?? levels.at(-1);
  return { includeThoughts: true, thinkingLevel };
}
