import type { ModelSettings } from '../../../agent/types/model.js';
import type { SdkDialect, SdkTarget } from './dialect.js';
import { rejectProviderTool, settingToEffort, warnOfParallelCalls } from './settings.js';

/** The dialect for a provider that Perdure has no rules for. The package itself warns of what it cannot do. */
export function genericDialect({ provider, version }: SdkTarget): SdkDialect {
  const takesEffort = version === 'v4';
  const isMistral = provider.startsWith('mistral.');
  const canForce = ({ thinking, providerOptions }: ModelSettings) =>
    !provider.includes('anthropic') || !((takesEffort && thinking) || providerOptions?.anthropic?.thinking);
  return {
    callId: isMistral ? /^[a-zA-Z0-9]{9}$/ : /^[\w-]{1,40}$/,
    files: /^(image\/(?!svg).*|audio\/.*|video\/.*|application\/pdf)$/,
    marksFailures: provider.includes('anthropic'),
    needsReplyAfterResults: isMistral,
    supports: (settings) => ({ forcedTool: canForce(settings), nativeOutput: true }),
    adjust(call, request, warn) {
      const { settings, providerTools = [] } = request;
      for (const { type } of providerTools)
        rejectProviderTool(type, 'through the AI SDK, only Google models have such tools');
      warnOfParallelCalls(request, warn);
      if (call.toolChoice && !canForce(settings)) {
        warn('A tool call was not forced: this model does not allow it while it thinks.');
        call.toolChoice = undefined;
      }
      const { thinking } = settings;
      if (thinking !== undefined && takesEffort)
        call.reasoning = thinking ? settingToEffort(thinking) : 'none';
      else if (thinking !== undefined)
        warn('thinking was left out: this provider package takes it only through providerOptions.');
      if (settings.cache)
        warn('cache was left out: this provider package takes it only through providerOptions.');
      // All options are passed on, because a package's name does not show which keys it reads.
      call.providerOptions = { ...settings.providerOptions };
    },
  };
}
