import { arrayOf, fieldsOf, stringOf } from '../../../agent/types/json-fields.js';
import { COHERE_MODELS } from '../../catalog/other-makers.js';
import { profileOf } from '../../resolve-profile.js';
import type { BridgedProvider, SdkDialect, SdkTarget } from '../ai-sdk/dialect.js';
import {
  clampSettings,
  moveFormatToPrompt,
  rejectProviderTool,
  settingToBudget,
  warnOfParallelCalls,
} from '../ai-sdk/settings.js';

/** Cohere's Chat API. */
export const COHERE: BridgedProvider = {
  package: { name: '@ai-sdk/cohere', major: 3, factory: 'createCohere' },
  keyVariable: 'COHERE_API_KEY',
  otherKeyVariables: ['CO_API_KEY'],
  urlVariable: 'COHERE_BASE_URL',
  sdkName: /^cohere\.(chat|textEmbedding)$/,
  dialect: cohereDialect,
};

function cohereDialect({ name, maxTokens }: SdkTarget): SdkDialect {
  const profile = profileOf({ defaults: { files: [] }, models: COHERE_MODELS }, name, { maxTokens });
  const canForce = profile.forcedTool === true;
  return {
    callId: /^[\w-]{1,64}$/,
    maxTokens: profile.maxTokens,
    // The package would pass any other file's base64 to the model as its text.
    files: profile.files.includes('image') ? /^image\/(png|jpeg|gif|webp)$/ : /^$/,
    // Cohere refuses text beside calls, and its newer models refuse a `tool_plan` too.
    separatesTextFromCalls: true,
    // The text before a model's calls arrives as `tool_plan`, which the package drops.
    droppedTextIn: ({ delta }) => stringOf(fieldsOf(fieldsOf(delta).message).tool_plan),
    patchReply(body) {
      const message = fieldsOf(body.message);
      const text = stringOf(message.tool_plan);
      if (text) message.content = [...arrayOf(message.content), { type: 'text', text }];
    },
    // Cohere refuses a response format beside tools.
    supports: () => ({ forcedTool: canForce }),
    adjust(call, request, warn) {
      const { thinking, providerOptions } = request.settings;
      for (const { type } of request.providerTools ?? []) rejectProviderTool(type, 'Cohere has none');
      warnOfParallelCalls(request, warn);
      clampSettings(call, { temperature: 1, stopSequences: 5 }, warn);
      if (call.topP !== undefined) call.topP = Math.min(Math.max(call.topP, 0.01), 0.99);
      if (call.tools.length) moveFormatToPrompt(call, warn);
      if (call.toolChoice && !canForce) {
        warn('A tool call was not forced: this model does not allow it.');
        call.toolChoice = undefined;
      }

      const reasons = profile.thinking !== 'never';
      if (thinking && !reasons) warn('thinking was left out: this model does not reason.');
      const tokenBudget = thinking && thinking !== true ? settingToBudget(thinking) : undefined;
      call.providerOptions.cohere = {
        ...(reasons &&
          thinking !== undefined && { thinking: { type: thinking ? 'enabled' : 'disabled', tokenBudget } }),
        ...providerOptions?.cohere,
      };
    },
  };
}
