import { isObject } from '../../../agent/types/json.js';
import {
  arrayOf,
  countOf,
  type Fields,
  fieldsOf,
  present,
  stringOf,
} from '../../../agent/types/json-fields.js';
import type { AssistantPart, Citation, TextPart } from '../../../agent/types/messages.js';
import type { ProviderTool } from '../../../agent/types/model.js';
import { RECOMMENDED_MODELS } from '../../../agent/types/recommended-models.js';
import { mapSubschemas } from '../../../schema/walk.js';
import { geminiGenerationOf, isGoogleImageModel } from '../../catalog/families.js';
import { GEMINI_MODELS } from '../../catalog/google.js';
import { EFFORTS, type FullProfile } from '../../catalog/profile.js';
import type { Warn } from '../../pipeline/adapter.js';
import { profileOf } from '../../resolve-profile.js';
import type { BridgedProvider, SdkDialect, SdkTarget } from '../ai-sdk/dialect.js';
import {
  clampSettings,
  moveFormatToPrompt,
  rejectProviderTool,
  settingToBudget,
  settingToEffort,
  type ThinkingSetting,
  warnOfParallelCalls,
} from '../ai-sdk/settings.js';
import type { SdkCall, SdkPart } from '../ai-sdk/spec.js';
import { VERTEX_VARIABLES, vertexPlace } from './vertex-settings.js';

/** The Gemini API. */
export const GOOGLE: BridgedProvider = {
  package: { name: '@ai-sdk/google', major: 3, factory: 'createGoogleGenerativeAI' },
  keyVariable: 'GOOGLE_API_KEY',
  otherKeyVariables: ['GEMINI_API_KEY', 'GOOGLE_GENERATIVE_AI_API_KEY'],
  urlVariable: 'GOOGLE_BASE_URL',
  sdkName: /^google\.generative-ai$/,
  dialect: googleDialect,
};

/** Vertex AI. Its Claude models are served by `anthropic/vertex.ts` instead. */
export const GOOGLE_CLOUD: BridgedProvider = {
  package: { name: '@ai-sdk/google-vertex', major: 4, factory: 'createVertex' },
  ...VERTEX_VARIABLES,
  settings(has, configError) {
    const { project, location } = vertexPlace();
    if (!has.key && !project)
      throw configError(
        'has no credentials. Set GOOGLE_CLOUD_API_KEY, or GOOGLE_CLOUD_PROJECT for default credentials',
      );
    return { project, location };
  },
  sdkName: /^google\.vertex\.(chat|embedding)$/,
  dialect: googleDialect,
};

const TOOLS: Partial<Record<ProviderTool['type'], string>> = {
  web_search: 'google_search',
  web_fetch: 'url_context',
  code_execution: 'code_execution',
};

/** What Google documents as the signature of a call that Gemini did not write. */
const FOREIGN_SIGNATURE = 'skip_thought_signature_validator';

function googleDialect(target: SdkTarget): SdkDialect {
  const { provider, name } = target;
  const generation = geminiGenerationOf(name);
  const namespace = provider === 'google' ? 'google' : 'vertex';
  const profile = profileOf({ models: GEMINI_MODELS }, name, { maxTokens: target.maxTokens });
  const mixesFormatAndTools = generation >= 3 && profile.nativeOutput === true;
  return {
    callId: /^[\w-]{1,64}$/,
    files: /^(image\/(png|jpeg|webp|gif|heic|heif)|audio\/.*|video\/.*|application\/pdf)$/,
    maxTokens: profile.maxTokens,
    marksFailures: target.version === 'v4',
    strictTools: generation >= 2.5,
    supports: () => ({ nativeOutput: mixesFormatAndTools, jsonMode: mixesFormatAndTools }),
    adjust(call, request, warn) {
      const { settings, providerTools = [] } = request;
      for (const tool of providerTools) addTool(call, tool, target, warn);
      if (call.tools.length && !mixesFormatAndTools) moveFormatToPrompt(call, warn);
      warnOfParallelCalls(request, warn);
      clampSettings(call, { temperature: 2, stopSequences: 5 }, warn);
      fixAssistantMessages(call, generation, namespace);
      const imageTool = providerTools.find(({ type }) => type === 'image_generation');
      call.providerOptions[namespace] = {
        ...(settings.thinking !== undefined && {
          thinkingConfig: thinkingConfig(settings.thinking, profile, warn),
        }),
        ...(imageTool && {
          responseModalities: ['TEXT', 'IMAGE'],
          imageConfig: imageTool.providerOptions?.[provider],
        }),
        ...settings.providerOptions?.[provider],
      };
    },
    takeOverSchemas: target.version === 'v4' ? undefined : bypassOpenApi,
    addCitations: (parts, metadata) => citeGrounding(parts, fieldsOf(metadata[namespace])),
    // What Google's own tools gave the model is billed as input, but is not in the prompt's count.
    correctUsage: (usage, raw) => ({
      ...usage,
      inputTokens:
        (countOf(raw.promptTokenCount) ?? usage.inputTokens) + (countOf(raw.toolUsePromptTokenCount) ?? 0),
    }),
  };
}

function addTool(
  call: SdkCall,
  tool: ProviderTool,
  { provider, name, version }: SdkTarget,
  warn: Warn,
): void {
  const { type, providerOptions, ...options } = tool;
  if (type === 'image_generation') {
    if (!isGoogleImageModel(name))
      rejectProviderTool(type, `use an image model, such as ${RECOMMENDED_MODELS.googleImage}`);
    return;
  }
  const id = TOOLS[type] ?? rejectProviderTool(type, 'Google has no such tool');
  if (geminiGenerationOf(name) < 2) rejectProviderTool(type, 'it needs Gemini 2 or later');
  if (geminiGenerationOf(name) < 3 && call.tools.some((other) => other.type === 'function'))
    rejectProviderTool(
      type,
      "before Gemini 3, it cannot be used beside the agent's own tools or an output tool",
    );
  for (const [option, value] of Object.entries(options)) {
    if (value === undefined) continue;
    if (option.endsWith('Domains')) rejectProviderTool(type, `Google cannot enforce ${option}`);
    warn(`${option} of ${type} was left out: Google does not take it.`);
  }
  call.tools.push({
    type: version === 'v2' ? 'provider-defined' : 'provider',
    id: `google.${id}`,
    name: id,
    args: providerOptions?.[provider] ?? {},
  });
}

function fixAssistantMessages(call: SdkCall, generation: number, namespace: string): void {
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

function thinkingConfig(thinking: ThinkingSetting, profile: FullProfile, warn: Warn): Fields | undefined {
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
    const [min, max] = budgetRange;
    const thinkingBudget = Math.min(Math.max(settingToBudget(thinking), min), max);
    if (thinkingBudget !== settingToBudget(thinking))
      warn(`The thinking budget was changed to ${thinkingBudget}, the nearest that this model takes.`);
    return { includeThoughts: true, thinkingBudget };
  }
  // If the model lacks the level, the next higher level is used, or else the model's highest.
  const wanted = EFFORTS.indexOf(settingToEffort(thinking));
  const thinkingLevel = levels.find((level) => EFFORTS.indexOf(level) >= wanted) ?? levels.at(-1);
  return { includeThoughts: true, thinkingLevel };
}

/** Adds the sources that Gemini grounded the text on. The package's own list of sources has no positions. */
function citeGrounding(parts: AssistantPart[], metadata: Fields): boolean {
  const texts = parts.filter((part) => part.type === 'text');
  const last = texts.at(-1);
  const { groundingChunks, groundingSupports } = fieldsOf(metadata.groundingMetadata);
  const sources = arrayOf(groundingChunks).map(toCitation);
  const fetched = arrayOf(fieldsOf(metadata.urlContextMetadata).urlMetadata)
    .filter(({ urlRetrievalStatus }) => stringOf(urlRetrievalStatus).endsWith('SUCCESS'))
    .map(({ retrievedUrl }): Citation => ({ url: stringOf(retrievedUrl) }))
    .filter(({ url }) => !sources.some((source) => source.url === url));
  if (!last || !(sources.length || fetched.length)) return false;

  const unplaced = new Set([...sources, ...fetched]);
  for (const { segment, groundingChunkIndices } of arrayOf(groundingSupports)) {
    // Google's offsets count bytes, so the range is found by searching for its text.
    const segmentText = stringOf(fieldsOf(segment).text);
    const part = segmentText ? texts.find(({ text }) => text.includes(segmentText)) : undefined;
    if (!part || !Array.isArray(groundingChunkIndices)) continue;
    const start = part.text.indexOf(segmentText);
    for (const source of groundingChunkIndices.map((index) => sources[Number(index)])) {
      if (!source) continue;
      unplaced.delete(source);
      add(part, { ...source, start, end: start + segmentText.length });
    }
  }
  for (const source of unplaced) add(last, source);
  return true;
}

function toCitation({ web, retrievedContext, maps, image }: Fields): Citation {
  const { uri, sourceUri, title, text } = fieldsOf(web ?? retrievedContext ?? maps ?? image);
  return present({ url: uri ?? sourceUri, title, quote: text });
}

function add(part: TextPart, citation: Citation): void {
  if (Object.keys(citation).length) part.citations = [...(part.citations ?? []), citation];
}

/**
 * Before version 4 of the contract, Google's package converts schemas to a subset of OpenAPI. That conversion
 * loses bounds, records and tuples, and fails on mixed enums. Gemini also takes JSON Schema. So this function
 * removes the schemas from a call, and returns a function that puts them into the body which the package
 * builds.
 */
function bypassOpenApi(call: SdkCall): (body: Fields) => void {
  const schemas = new Map<unknown, unknown>();
  for (const tool of call.tools) {
    if (tool.type !== 'function') continue;
    schemas.set(tool.name, withoutConst(tool.inputSchema));
    tool.inputSchema = { type: 'object' };
  }
  const reply = call.responseFormat?.schema;
  if (reply) call.responseFormat = { type: 'json' };

  return (body) => {
    for (const declaration of arrayOf(body.tools).flatMap((tool) => arrayOf(tool.functionDeclarations))) {
      declaration.parameters = undefined;
      declaration.parametersJsonSchema = schemas.get(declaration.name);
    }
    if (reply) fieldsOf(body.generationConfig).responseJsonSchema = withoutConst(reply);
  };
}

/** Gemini ignores `const`, but honours an enum with one value. */
function withoutConst(schema: unknown): unknown {
  if (!isObject(schema)) return schema;
  const { const: only, ...rest } = mapSubschemas(schema, withoutConst);
  return only === undefined ? rest : { ...rest, enum: [only] };
}
