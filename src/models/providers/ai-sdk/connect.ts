import { ModelError } from '../../../agent/types/errors.js';
import type { Fields } from '../../../agent/types/json-fields.js';
import {
  type ConnectionDefaults,
  type ConnectionOptions,
  connectionFor,
  firstSet,
} from '../../connection.js';
import { resolveKey } from '../../keys.js';
import { VERTEX_VARIABLES, vertexPlace } from '../../vertex-settings.js';
import { fetchOn, type Line } from './fetch.js';
import { loadPackage, type ProviderPackage, type SdkProvider } from './packages.js';
import { secretsIn } from './secrets.js';

interface Service extends ProviderPackage, ConnectionDefaults {
  /** The package's settings beyond a key and a URL. They hold the credentials when there is no key. */
  settings?(has: { key: boolean; url: boolean }, refuse: (why: string) => Error): Fields | Promise<Fields>;
}

const SERVICES: Record<string, Service> = {
  google: {
    name: '@ai-sdk/google',
    major: 3,
    factory: 'createGoogleGenerativeAI',
    keyVariable: 'GOOGLE_API_KEY',
    otherKeyVariables: ['GEMINI_API_KEY', 'GOOGLE_GENERATIVE_AI_API_KEY'],
    urlVariable: 'GOOGLE_BASE_URL',
  },
  'google-cloud': {
    name: '@ai-sdk/google-vertex',
    major: 4,
    factory: 'createVertex',
    ...VERTEX_VARIABLES,
    settings(has, refuse) {
      const { project, location } = vertexPlace();
      if (!has.key && !project)
        throw refuse(
          'has no credentials. Set GOOGLE_CLOUD_API_KEY, or GOOGLE_CLOUD_PROJECT for default credentials',
        );
      return { project, location };
    },
  },
  bedrock: {
    name: '@ai-sdk/amazon-bedrock',
    major: 4,
    factory: 'createAmazonBedrock',
    keyVariable: 'AWS_BEARER_TOKEN_BEDROCK',
    otherKeyVariables: ['BEDROCK_API_KEY'],
    urlVariable: 'BEDROCK_BASE_URL',
    otherUrlVariables: ['AWS_ENDPOINT_URL_BEDROCK_RUNTIME', 'AWS_ENDPOINT_URL'],
    async settings(has, refuse) {
      const [accessKeyId, secretAccessKey, sessionToken] = await Promise.all(
        (has.key ? [] : ['AWS_ACCESS_KEY_ID', 'AWS_SECRET_ACCESS_KEY', 'AWS_SESSION_TOKEN']).map((name) =>
          resolveKey(undefined, name),
        ),
      );
      if (!has.key && !(accessKeyId && secretAccessKey))
        throw refuse(
          'has no credentials. Set AWS_BEARER_TOKEN_BEDROCK, or AWS_ACCESS_KEY_ID and AWS_SECRET_ACCESS_KEY',
        );
      const region = firstSet('AWS_REGION', 'AWS_DEFAULT_REGION');
      if (!region && !(has.key && has.url)) throw refuse('has no region. Set AWS_REGION');
      return { region, accessKeyId, secretAccessKey, sessionToken };
    },
  },
  cohere: {
    name: '@ai-sdk/cohere',
    major: 3,
    factory: 'createCohere',
    keyVariable: 'COHERE_API_KEY',
    otherKeyVariables: ['CO_API_KEY'],
    urlVariable: 'COHERE_BASE_URL',
  },
};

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
  const service = SERVICES[prefix];
  if (!service) throw refuse('has no provider package');
  const create = await loadPackage(id, service);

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
