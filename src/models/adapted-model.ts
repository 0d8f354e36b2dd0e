import type { Model } from '../agent/types/model.js';
import { baseUrlOf, connectionFor } from './connection.js';
import type { ModelOptions } from './model-options.js';
import { withoutResponsesItems } from './pipeline/1-prepare/cross-provider.js';
import {
  canForceOutputTool,
  planThinking,
  takesToolsOnlyOnResponses,
} from './pipeline/1-prepare/thinking.js';
import { chatDialectFor } from './providers/openai-chat/dialects.js';
import { type Provider, vendorAt } from './providers/registry.js';
import { profileOf } from './resolve-profile.js';

/** A model that one of Perdure's own adapters serves. The key and the headers stay in this closure, so that it is safe to log. */
export function adaptedModel(prefix: string, name: string, provider: Provider, options: ModelOptions): Model {
  const profileAndDialect = (api: Provider) => {
    const vendor = (prefix === 'openai-chat' && vendorAt(baseUrlOf(api, options))) || api;
    return {
      profile: profileOf(vendor, name, options.profile),
      dialect: chatDialectFor(vendor.dialect, options.profile?.like ?? name),
    };
  };
  const toolsApi =
    (provider.responses &&
      takesToolsOnlyOnResponses(profileAndDialect(provider).profile) &&
      provider.responses) ||
    provider;
  const load = (api: Provider) => Promise.all([import('./pipeline/attempt.js'), api.load()]);

  return {
    provider: prefix,
    name,
    ...(options.policy && { policy: options.policy }),
    supports(settings) {
      const { profile } = profileAndDialect(provider);
      const thinking = planThinking(settings, settings.providerOptions?.[prefix] ?? {}, profile, () => {});
      // A format that cannot stand beside tools is then asked for in words, so it is honoured either way.
      return {
        forcedTool: canForceOutputTool(profile, thinking),
        nativeOutput: profile.nativeOutput !== false,
        jsonMode: profile.jsonMode !== false,
      };
    },
    load: () => load(toolsApi),
    async request(request, requestOptions) {
      const id = `${prefix}:${name}`;
      const api = request.tools.length || request.providerTools?.length ? toolsApi : provider;
      const connection = await (api.connect?.(id, options) ?? connectionFor(id, api, options));
      const [{ attempt }, { adapter }] = await load(api);
      // Under a prefix with two APIs, Chat Completions may be handed replies that the other API wrote.
      const sendable = api.responses
        ? { ...request, messages: withoutResponsesItems(request.messages) }
        : request;
      return attempt(
        adapter,
        { provider: prefix, name, connection, ...profileAndDialect(api) },
        sendable,
        requestOptions,
      );
    },
  };
}
