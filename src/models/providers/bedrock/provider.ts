import { arrayOf, type Fields, fieldsOf, stringOf } from '../../../agent/types/json-fields.js';
import type { ModelSettings } from '../../../agent/types/model.js';
import { strictAllowance } from '../../../schema/providers/allowance.js';
import { toStrict } from '../../../schema/providers/strict.js';
import { CLAUDE_MODELS } from '../../catalog/anthropic.js';
import { type BedrockTraits, bedrockTraitsOf } from '../../catalog/bedrock.js';
import { OPENAI_MODELS } from '../../catalog/openai.js';
import type { FullProfile } from '../../catalog/profile.js';
import { firstEnvValue } from '../../connection.js';
import { resolveKey } from '../../keys.js';
import { canForceOutputTool, canForceTool, planThinking } from '../../pipeline/1-prepare/thinking.js';
import type { Warn } from '../../pipeline/adapter.js';
import { profileOf } from '../../resolve-profile.js';
import type { BridgedProvider, SdkDialect, SdkTarget } from '../ai-sdk/dialect.js';
import {
  clampSettings,
  leaveOut,
  moveFormatToPrompt,
  rejectProviderTool,
  warnOfParallelCalls,
} from '../ai-sdk/settings.js';
import type { SdkCall, SdkPart } from '../ai-sdk/spec.js';
import { ANTHROPIC_SCHEMAS } from '../anthropic/limits.js';
import { frameSizeCheck } from './frame-limit.js';
import { thinkingOptions } from './thinking.js';

const OFFICE = 'msword|vnd\\.ms-excel|vnd\\.openxmlformats-officedocument\\.\\w+\\.(document|sheet)';
const FILES = new RegExp(`^(image/(png|jpeg|gif|webp)|application/(pdf|${OFFICE}))$`);

/** Amazon Bedrock's Converse API. */
export const BEDROCK: BridgedProvider = {
  package: { name: '@ai-sdk/amazon-bedrock', major: 4, factory: 'createAmazonBedrock' },
  keyVariable: 'AWS_BEARER_TOKEN_BEDROCK',
  otherKeyVariables: ['BEDROCK_API_KEY'],
  urlVariable: 'BEDROCK_BASE_URL',
  otherUrlVariables: ['AWS_ENDPOINT_URL_BEDROCK_RUNTIME', 'AWS_ENDPOINT_URL'],
  async settings(has, configError) {
    const [accessKeyId, secretAccessKey, sessionToken] = await Promise.all(
      (has.key ? [] : ['AWS_ACCESS_KEY_ID', 'AWS_SECRET_ACCESS_KEY', 'AWS_SESSION_TOKEN']).map((name) =>
        resolveKey(undefined, name),
      ),
    );
    if (!has.key && !(accessKeyId && secretAccessKey))
      throw configError(
        'has no credentials. Set AWS_BEARER_TOKEN_BEDROCK, or AWS_ACCESS_KEY_ID and AWS_SECRET_ACCESS_KEY',
      );
    const region = firstEnvValue('AWS_REGION', 'AWS_DEFAULT_REGION');
    if (!region && !(has.key && has.url)) throw configError('has no region. Set AWS_REGION');
    return { region, accessKeyId, secretAccessKey, sessionToken };
  },
  sdkName: /^amazon-bedrock$/,
  dialect: bedrockDialect,
};

function bedrockDialect(target: SdkTarget): SdkDialect {
  const traits = bedrockTraitsOf(target.name);
  const profile = profileOf({ models: [...CLAUDE_MODELS, ...OPENAI_MODELS] }, target.name, {
    // Bedrock puts a region and the maker before the name.
    like: target.name.replace(/^.*openai\./, ''),
    maxTokens: target.maxTokens ?? traits.maxTokens,
  });
  const isClaude = traits.family === 'claude';
  /** For Claude, forcing a call depends on the thinking that the settings ask for, and `rule` decides. */
  const canForce = (rule: typeof canForceTool, settings: ModelSettings) => {
    if (!isClaude) return Boolean(traits.forcedTool);
    const { reasoningConfig, additionalModelRequestFields } = settings.providerOptions?.bedrock ?? {};
    const { type, budgetTokens } = fieldsOf(reasoningConfig);
    const own = type
      ? { thinking: { type, budget_tokens: budgetTokens } }
      : fieldsOf(additionalModelRequestFields);
    return rule(
      profile,
      planThinking(settings, own, profile, () => {}),
    );
  };
  return {
    callId: traits.family === 'mistral' ? /^[a-zA-Z0-9]{9}$/ : /^[\w-]{1,64}$/,
    files: FILES,
    maxDocuments: 5,
    maxTokens: profile.maxTokens,
    needsReplyAfterResults: traits.needsReplyAfterResults,
    // Bedrock serves many makers' models, and each rejects the others' reasoning. No model takes a file in a
    // reply.
    acceptsSignatures: ({ model = '', parts }) =>
      bedrockTraitsOf(model).family === traits.family && !parts.some(({ type }) => type === 'file'),
    supports: (settings) => ({
      forcedTool: canForce(canForceOutputTool, settings),
      nativeOutput: traits.nativeOutput,
    }),
    streamCheck: frameSizeCheck,
    patchReply(body) {
      // A model may put any JSON here, and the package takes only an object.
      body.additionalModelResponseFields = undefined;
      // A call that Bedrock ran itself would be mistaken for a call to one of the agent's tools.
      const message = fieldsOf(fieldsOf(body.output).message);
      message.content = arrayOf(message.content).filter(
        ({ toolUse }) => fieldsOf(toolUse).type !== 'server_tool_use',
      );
    },
    adjust(call, request, warn) {
      const { settings, providerTools = [] } = request;
      for (const { type } of providerTools) rejectProviderTool(type, "Bedrock's Converse API has none");
      if (call.toolChoice && !canForce(canForceTool, settings)) {
        warn(
          `A tool call was not forced: this model does not allow it${traits.forcedTool && profile.forcedTool ? ' while it thinks' : ''}.`,
        );
        call.toolChoice = undefined;
      }
      const { responseFormat: format } = call;
      const enforced = traits.nativeOutput && format?.schema && toEnforceableSchema(format.schema);
      if (enforced) format.schema = enforced;
      else moveFormatToPrompt(call, warn);
      if (!isClaude) warnOfParallelCalls(request, warn);
      else if (settings.parallelToolCalls === false)
        call.providerOptions.anthropic = { disableParallelToolUse: true };
      limitSampling(call, isClaude ? profile : undefined, warn);

      for (const message of call.messages) {
        message.content = message.content.flatMap((part) =>
          message.role === 'user'
            ? withDocumentLabel(part)
            : call.tools.length
              ? [part]
              : [toolPartAsText(part)],
        );
        if (message.role === 'tool' && !call.tools.length) message.role = 'user';
      }
      if (settings.cache !== false) addCachePoints(call, settings.cache === '1h', traits, warn);
      const ours = thinkingOptions(call, settings.thinking, traits, profile, warn);
      const own = settings.providerOptions?.bedrock ?? {};
      const added = [ours, own].map((options) => fieldsOf(options.additionalModelRequestFields));
      call.providerOptions.bedrock = {
        ...(enforced && { structuredOutputMode: 'outputFormat' }),
        ...ours,
        ...own,
        ...(ours.additionalModelRequestFields !== undefined && {
          additionalModelRequestFields: Object.assign({}, ...added),
        }),
      };
    },
  };
}

/**
 * Converts a schema to the form that Claude enforces. Returns undefined if there is no such form, or if the
 * schema exceeds Anthropic's limits.
 */
function toEnforceableSchema(schema: Fields): Fields | undefined {
  const { strict: rules } = ANTHROPIC_SCHEMAS;
  const strict = toStrict(schema, rules);
  if (typeof strict === 'string') return undefined;
  return strictAllowance(rules.requestLimits)(strict.schema, false) ? undefined : strict.schema;
}

function limitSampling(call: SdkCall, claude: FullProfile | undefined, warn: Warn): void {
  if (claude?.unsupportedSettings.includes('temperature'))
    leaveOut(call, ['temperature', 'topP'], 'this model does not take it', warn);
  if (claude?.topPBesideTemperature === false && call.temperature !== undefined)
    leaveOut(call, ['topP'], 'this model does not take it beside temperature', warn);
  const stops = call.stopSequences?.filter((sequence) => sequence.trim());
  if (stops?.length !== call.stopSequences?.length)
    warn('Blank stopSequences were left out: this API refuses them.');
  call.stopSequences = stops?.length ? stops : undefined;
  clampSettings(call, { temperature: 1, stopSequences: 4 }, warn);
}

/**
 * Bedrock needs text beside a document, and a unique name with almost no punctuation. So the real name
 * becomes that text, and the package gives the document a numbered name.
 */
function withDocumentLabel(part: SdkPart): SdkPart[] {
  if (part.type !== 'file' || stringOf(part.mediaType).startsWith('image/')) return [part];
  const { filename, ...document } = part;
  return [{ type: 'text', text: filename ? `Document ${JSON.stringify(filename)}:` : 'Document:' }, document];
}

/** Bedrock refuses calls and results in a request with no tools, and the package would drop them. */
function toolPartAsText(part: SdkPart): SdkPart {
  const call = `${part.toolCallId} to ${part.toolName}`;
  if (part.type === 'tool-call')
    return { type: 'text', text: `[Call ${call}: ${JSON.stringify(part.input)}]` };
  if (part.type !== 'tool-result') return part;
  return { type: 'text', text: `[Result of call ${call}: ${fieldsOf(part.output).value}]` };
}

function addCachePoints(call: SdkCall, long: boolean, traits: BedrockTraits, warn: Warn): void {
  if (long && traits.cache !== '1h') warn('cache: "1h" was left out: this model does not take it.');
  if (!traits.cache) return;
  const cachePoint = { type: 'default', ...(long && traits.cache === '1h' && { ttl: '1h' }) };
  // Every model rejects a cache point straight after some kinds of file, and only Claude takes one after a
  // tool's result.
  const markable = traits.family === 'claude' ? ['text', 'tool-result'] : ['text'];
  const inputs = call.messages.flatMap(({ role, content }) => (role === 'assistant' ? [] : content));
  for (const marked of [call.system.at(-1), inputs.findLast(({ type }) => markable.includes(type))]) {
    if (marked) marked.providerOptions = { bedrock: { cachePoint } };
  }
}
