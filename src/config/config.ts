import { readFile } from 'node:fs/promises';
import { homedir } from 'node:os';
import { join, resolve } from 'node:path';
import type { DataConverter, PayloadCodec } from '@temporalio/common';
import { messageOf, PerdureError } from '../agent/types/errors.js';
import { type ProxyAddress, parseProxyAddress } from '../proxy/address.js';
import { grpcRoute } from '../proxy/grpc.js';
import { anyValue, booleanOption, optionsSchema } from '../schema/options.js';
import { createPayloadCodec } from '../store/crypto/codec.js';
import { Keyring } from '../store/crypto/keyring.js';
import type { TemporalConnection, TlsOptions } from './credentials.js';
import {
  checkedApiKey,
  checkTls,
  checkTlsVariables,
  explainConnectionError,
  hideSecrets,
} from './credentials.js';
import { type EncryptionOptions, resolveKeys } from './encryption-keys.js';

/** Says where Temporal and the store are. Each option falls back on the environment variable that its comment names. */
export interface ConnectionOptions {
  /**
   * Temporal's address. The fallbacks are `TEMPORAL_ADDRESS`, then the embedded server that is running in `home`, then
   * `localhost:7233`.
   */
  address?: string;
  /** Temporal's namespace. The fallbacks are `TEMPORAL_NAMESPACE`, then `default`. */
  namespace?: string;
  /** The API key for Temporal. The fallback is `TEMPORAL_API_KEY`. */
  apiKey?: string;
  /** TLS for the connection to Temporal. The fallback is `TEMPORAL_TLS` and the `TEMPORAL_TLS_*` variables. */
  tls?: boolean | TlsOptions;
  /**
   * An HTTP CONNECT proxy for reaching Temporal, as `http://user:password@host:port`. The fallback is
   * `PERDURE_TEMPORAL_PROXY`.
   */
  temporalProxy?: string | false;
  /**
   * The codecs with which your own Temporal workers encode payloads in this namespace. Give every process the same
   * codecs.
   */
  payloadCodecs?: readonly PayloadCodec[];
  /** The task queue. The fallbacks are `PERDURE_TASK_QUEUE`, then `perdure`. */
  taskQueue?: string;
  /**
   * The path of a SQLite file, or a `postgres://` URL. The fallbacks are `PERDURE_STORE`, then `store.db` in `home`.
   */
  store?: string;
  /** The folder for Perdure's local files. The fallbacks are `PERDURE_HOME`, then `.perdure`. */
  home?: string;
  /**
   * Encrypts the store's content and Temporal's payloads. The fallback is `PERDURE_ENCRYPTION_KEYS`, or the file that
   * `PERDURE_ENCRYPTION_KEYS_FILE` names.
   */
  encryption?: EncryptionOptions | false;
  /**
   * Gives the runs that a client starts the search attributes `PerdureAgent`, `PerdureTenant` and `PerdureWaiting`,
   * which the namespace must have. The fallbacks are `PERDURE_SEARCH_ATTRIBUTES`, then `false`.
   */
  searchAttributes?: boolean;
}

/**
 * `resolveConfig` checks the values, since most of them can also come from the environment.
 * @internal
 */
export const connectionFields = {
  address: anyValue,
  namespace: anyValue,
  apiKey: anyValue,
  tls: anyValue,
  temporalProxy: anyValue,
  payloadCodecs: anyValue,
  taskQueue: anyValue,
  store: anyValue,
  home: anyValue,
  encryption: anyValue,
  searchAttributes: booleanOption,
};

/** @internal */
export const connectionOptionsSchema = optionsSchema<ConnectionOptions>(connectionFields);

export interface Config {
  connection: TemporalConnection;
  temporalProxy?: ProxyAddress;
  /** Whether the user named a Temporal server. */
  configured: boolean;
  payloadCodecs: readonly PayloadCodec[];
  namespace: string;
  taskQueue: string;
  store: string;
  home: string;
  /** The encryption keys. The list is empty when encryption is off. */
  keys: readonly string[];
  searchAttributes: boolean;
}

/** The file in which an embedded server leaves `{ address, pid }` for other processes. */
export function embeddedAddressFile(home: string): string {
  return join(home, 'temporal.json');
}

/** The folder for files that can be recreated: Temporal's binary and the workflow bundle. */
export function cacheDirectory(): string {
  return join(process.env.XDG_CACHE_HOME || join(homedir(), '.cache'), 'perdure');
}

export async function resolveConfig(options: ConnectionOptions = {}): Promise<Config> {
  const { env } = process;
  const home = resolve(options.home ?? (env.PERDURE_HOME || '.perdure'));
  const standard = await standardTemporalSettings();
  const named = options.address ?? standard?.connectionOptions.address;
  const tls = options.tls ?? standard?.connectionOptions.tls ?? undefined;
  await checkTls(tls);
  const { payloadCodecs = [] } = options;
  if (!Array.isArray(payloadCodecs) || !payloadCodecs.every((codec) => codec?.encode && codec.decode))
    throw new PerdureError(
      'invalid_input',
      'payloadCodecs must be a list of objects with encode and decode.',
    );
  return {
    connection: {
      address: named || (await embeddedAddress(home)) || 'localhost:7233',
      apiKey: checkedApiKey(options.apiKey ?? standard?.connectionOptions.apiKey),
      tls,
      metadata: standard?.connectionOptions.metadata,
    },
    temporalProxy: temporalProxyOf(options, Boolean(named)),
    configured: Boolean(named),
    payloadCodecs,
    namespace: options.namespace ?? (standard?.namespace || 'default'),
    taskQueue: options.taskQueue ?? (env.PERDURE_TASK_QUEUE || 'perdure'),
    store: options.store ?? (env.PERDURE_STORE || join(home, 'store.db')),
    home,
    keys: resolveKeys(options.encryption),
    searchAttributes: options.searchAttributes ?? isSwitchedOn('PERDURE_SEARCH_ATTRIBUTES'),
  };
}

function isSwitchedOn(variable: string): boolean {
  const value = process.env[variable]?.trim().toLowerCase() || 'false';
  if (['true', '1'].includes(value)) return true;
  if (['false', '0'].includes(value)) return false;
  throw new PerdureError('invalid_input', `${variable} must be true or false, but is "${value}".`);
}

/** `PERDURE_TEMPORAL_PROXY` applies only to a server that the user has named, never to the embedded server. */
function temporalProxyOf(
  { temporalProxy }: ConnectionOptions,
  configured: boolean,
): ProxyAddress | undefined {
  const value = temporalProxy ?? (configured && process.env.PERDURE_TEMPORAL_PROXY?.trim());
  if (!value) return undefined;
  return parseProxyAddress(temporalProxy ? 'temporalProxy' : 'PERDURE_TEMPORAL_PROXY', String(value), [
    'http',
  ]);
}

/** The options for the `Connection` of a Temporal client. */
export function clientConnectionOf({ connection, temporalProxy }: Config) {
  return { ...connection, ...grpcRoute(connection.address, temporalProxy) };
}

/**
 * The data converter for every Temporal client and worker. `host` is the converter of an application's own worker,
 * which is extended.
 */
export function dataConverterOf(
  config: Config,
  host: DataConverter = {},
  onMissingKey?: (missingKey: Error) => Error,
): DataConverter {
  // Encryption comes last, because a codec that compresses cannot compress encrypted data.
  const encryption = createPayloadCodec(new Keyring(config.keys), onMissingKey);
  return { ...host, payloadCodecs: [...(host.payloadCodecs ?? []), ...config.payloadCodecs, encryption] };
}

/**
 * Reads the `TEMPORAL_*` variables. Temporal's profile file is read only if a variable asks for it, so that the file
 * never redirects a local run.
 */
async function standardTemporalSettings() {
  // Empty variables count as unset. Templates often leave them empty, and an empty API key would turn TLS on.
  const set = Object.entries(process.env).filter(
    ([name, value]) => name.startsWith('TEMPORAL_') && name !== 'TEMPORAL_CLI_PATH' && value?.trim(),
  );
  if (set.length === 0) return undefined;
  checkTlsVariables();
  const variables = Object.fromEntries(set) as Record<string, string>;
  const { loadClientConnectConfig } = await import('@temporalio/envconfig');
  try {
    return loadClientConnectConfig({
      overrideEnvVars: variables,
      disableFile: !variables.TEMPORAL_PROFILE && !variables.TEMPORAL_CONFIG_FILE,
    });
  } catch (error) {
    // Only the first line is shown, because the others quote the profile file, which may contain a key.
    const [problem] = messageOf(error).split('\n');
    throw new PerdureError('invalid_input', `The TEMPORAL_* settings cannot be used: ${problem}`);
  }
}

async function embeddedAddress(home: string): Promise<string | undefined> {
  try {
    const { address, pid } = JSON.parse(await readFile(embeddedAddressFile(home), 'utf8'));
    // This throws when the process that hosted the server has died and left its file behind.
    process.kill(pid, 0);
    return typeof address === 'string' ? address : undefined;
  } catch {
    return undefined;
  }
}

export function unreachable(config: Config, error: unknown): PerdureError {
  const { connection, configured, namespace, temporalProxy } = config;
  const message = hideSecrets(messageOf(error), connection);
  const known = explainConnectionError(message, connection, namespace);
  const reason = known?.reason ?? message.replace(/[.\s]+$/, '');
  const advice = configured ? '' : ' Start one with "perdure dev FILE", or set TEMPORAL_ADDRESS.';
  const route = temporalProxy ? ` through the proxy ${temporalProxy.host}` : '';
  const explanation = `Temporal at ${connection.address} cannot be reached${route}: ${reason}.${advice}`;
  return new PerdureError('temporal_unavailable', explanation, { retryable: !known?.permanent });
}

/**
 * The error for a worker that connected but could not start, such as for lack of access to the namespace. It has no
 * `cause`, which might quote a secret.
 */
export function cannotStart({ connection, namespace }: Config, error: unknown): PerdureError {
  const message = hideSecrets(messageOf(error), connection);
  const known = explainConnectionError(message, connection, namespace);
  const reason = known?.permanent ? `${known.reason}.` : message;
  return new PerdureError('temporal_unavailable', `The worker cannot start: ${reason}`);
}
