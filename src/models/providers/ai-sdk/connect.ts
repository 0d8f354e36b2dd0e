import { ModelError, messageOf } from '../../../agent/types/errors.js';
import type { Fields } from '../../../agent/types/json-fields.js';
import { fieldsOf } from '../../../agent/types/json-fields.js';
import { type ConnectionOptions, connectionFor } from '../../connection.js';
import { BRIDGED_PROVIDERS } from '../registry.js';
import type { ProviderPackage } from './dialect.js';
import { secretsIn } from './errors.js';
import { fetchOn, type Line } from './exchange.js';
import type { AiSdkEmbeddingModel, AiSdkLanguageModel } from './spec.js';

/** Stands for the address that a package works out by itself. Nothing is sent to it. */
const PACKAGE_DEFAULT = 'https://default.invalid';

/** Makes the provider behind a prefix, for one exchange, and adds its secrets to the line's. */
export async function connect(
  prefix: string,
  name: string,
  options: ConnectionOptions,
  line: Line,
): Promise<SdkProvider> {
  const id = `${prefix}:${name}`;
  const refuse = (why: string) => new ModelError(`Model "${id}" ${why}.`, { retryable: false });
  const service = BRIDGED_PROVIDERS.get(prefix);
  if (!service) throw refuse('has no provider package');
  const create = await loadPackage(id, service.package);

  const { apiKey, baseUrl, headers, secrets } = await connectionFor(
    id,
    {
      ...service,
      defaultUrl: PACKAGE_DEFAULT,
      keyIsOptional: service.settings !== undefined,
    },
    options,
  );
  const has = { key: apiKey !== '', url: baseUrl !== PACKAGE_DEFAULT };
  const settings = (await service.settings?.(has, refuse)) ?? {};
  line.secrets.push(...secrets, ...secretsIn(Object.entries(settings)));
  return create({
    ...settings,
    apiKey: has.key ? apiKey : undefined,
    baseURL: has.url ? baseUrl : undefined,
    headers,
    fetch: fetchOn(line),
  });
}

export interface SdkProvider {
  languageModel(name: string): AiSdkLanguageModel;
  embeddingModel(name: string): AiSdkEmbeddingModel;
}

export function installCommand({ name, major }: ProviderPackage, node = process.versions.node): string {
  return `npm install ${name}@${Number.parseInt(node, 10) < 22 ? major : major + 1}`;
}

/** Loads an optional peer. Its name is a variable, so that a user's bundler does not ask for all of them. */
export async function loadPackage(
  id: string,
  peer: ProviderPackage,
): Promise<(settings: Fields) => SdkProvider> {
  const refuse = (why: string) =>
    new ModelError(`Model "${id}" needs the package ${peer.name}, ${why}. Run: ${installCommand(peer)}`, {
      retryable: false,
    });
  const loaded: Fields = await import(peer.name).catch((error) => {
    const isMissing =
      /MODULE_NOT_FOUND/.test(String(fieldsOf(error).code)) && messageOf(error).includes(`'${peer.name}'`);
    throw refuse(isMissing ? 'which is not installed' : `which cannot be loaded (${messageOf(error)})`);
  });
  const create = loaded[peer.factory];
  if (typeof create !== 'function') throw refuse('in another version');
  return (settings) => create(settings);
}
