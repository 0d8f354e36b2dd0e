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

/**
 * Makes a model that one of Perdure's own adapters serves. The key and the headers stay in this closure, so
 * the model is safe to log.
 */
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
      // If the model cannot enforce a format beside tools, the prompt asks for the format. So only `false`
      // means that the model does not support it.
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
      // A provider with two APIs may send Chat Completions a reply that its Responses API wrote.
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
