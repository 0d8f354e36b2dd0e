import { ModelError, messageOf } from '../../../agent/types/errors.js';
import type { Fields } from '../../../agent/types/json-fields.js';
import { fieldsOf } from '../../../agent/types/json-fields.js';
import { connectionFor, type ModelConnectionOptions } from '../../connection.js';
import { BRIDGED_PROVIDERS } from '../registry.js';
import type { ProviderPackage } from './dialect.js';
import { secretsIn } from './errors.js';
import { createFetch, type ExchangeContext } from './exchange.js';
import type { AiSdkEmbeddingModel, AiSdkLanguageModel } from './spec.js';

/** A placeholder for the URL that a package chooses by itself. Nothing is sent to it. */
const PACKAGE_DEFAULT = 'https://default.invalid';

/** Makes the package's provider for one exchange, and adds its credentials to the exchange's secrets. */
export async function createSdkProvider(
  prefix: string,
  name: string,
  options: ModelConnectionOptions,
  exchange: ExchangeContext,
): Promise<SdkProvider> {
  const id = `${prefix}:${name}`;
  const configError = (why: string) => new ModelError(`Model "${id}" ${why}.`, { retryable: false });
  const provider = BRIDGED_PROVIDERS.get(prefix);
  if (!provider) throw configError('has no provider package');
  const create = await loadPackage(id, provider.package);

  const { apiKey, baseUrl, headers, secrets } = await connectionFor(
    id,
    {
      ...provider,
      defaultUrl: PACKAGE_DEFAULT,
      keyIsOptional: provider.settings !== undefined,
    },
    options,
  );
  const has = { key: apiKey !== '', url: baseUrl !== PACKAGE_DEFAULT };
  const settings = (await provider.settings?.(has, configError)) ?? {};
  exchange.secrets.push(...secrets, ...secretsIn(Object.entries(settings)));
  return create({
    ...settings,
    apiKey: has.key ? apiKey : undefined,
    baseURL: has.url ? baseUrl : undefined,
    headers,
    fetch: createFetch(exchange),
  });
}

export interface SdkProvider {
  languageModel(name: string): AiSdkLanguageModel;
  embeddingModel(name: string): AiSdkEmbeddingModel;
}

export function installCommand({ name, major }: ProviderPackage, node = process.versions.node): string {
  return `npm install ${name}@${Number.parseInt(node, 10) < 22 ? major : major + 1}`;
}

/**
 * Loads an optional peer dependency. The import takes a variable, so a user's bundler does not require every
 * package.
 */
export async function loadPackage(
  id: string,
  peer: ProviderPackage,
): Promise<(settings: Fields) => SdkProvider> {
  const configError = (why: string) =>
    new ModelError(`Model "${id}" needs the package ${peer.name}, ${why}. Run: ${installCommand(peer)}`, {
      retryable: false,
    });
  const loaded: Fields = await import(peer.name).catch((error) => {
    const isMissing =
      /MODULE_NOT_FOUND/.test(String(fieldsOf(error).code)) && messageOf(error).includes(`'${peer.name}'`);
    throw configError(isMissing ? 'which is not installed' : `which cannot be loaded (${messageOf(error)})`);
  });
  const create = loaded[peer.factory];
  if (typeof create !== 'function') throw configError('in another version');
  return (settings) => create(settings);
}
