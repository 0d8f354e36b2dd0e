import { readFile } from 'node:fs/promises';
import { homedir } from 'node:os';
import { join, resolve } from 'node:path';
import type { DataConverter, PayloadCodec } from '@temporalio/common';
import { anyValue, optionsSchema } from '../agent/define/options.js';
import { messageOf, PerdureError } from '../agent/types/errors.js';
import { type ProxyAddress, parseProxyAddress } from '../proxy/address.js';
import { grpcRoute } from '../proxy/grpc.js';
import { createPayloadCodec } from '../store/crypto/codec.js';
import { Keyring } from '../store/crypto/keyring.js';
import { checkedApiKey, checkTls, checkTlsVariables, diagnose, hideSecrets } from './credentials.js';
import { type EncryptionOptions, resolveKeys } from './encryption-keys.js';

export interface TlsOptions {
  serverNameOverride?: string;
  serverRootCACertificate?: Uint8Array;
  clientCertPair?: { crt: Uint8Array; key: Uint8Array };
}

/** Where Temporal and the store are. Each option falls back on the environment variable named here. */
export interface ConnectionOptions {
  /** `TEMPORAL_ADDRESS`; then the embedded server of `home`, while one runs; then `localhost:7233`. */
  address?: string;
  /** `TEMPORAL_NAMESPACE`, or `default`. */
  namespace?: string;
  /** `TEMPORAL_API_KEY`. */
  apiKey?: string;
  /** `TEMPORAL_TLS` and its companions. */
  tls?: boolean | TlsOptions;
  /** An HTTP CONNECT proxy on the way to Temporal, as `http://user:password@host:port`: `PERDURE_TEMPORAL_PROXY`. */
  temporalProxy?: string | false;
  /** For a namespace whose payloads your own Temporal workers encode. Give every process the same. */
  payloadCodecs?: readonly PayloadCodec[];
  /** `PERDURE_TASK_QUEUE`, or `perdure`. */
  taskQueue?: string;
  /** The path of a SQLite file, or a `postgres://` URL: `PERDURE_STORE`, or `store.db` in `home`. */
  store?: string;
  /** `PERDURE_HOME`, or `.perdure`. */
  home?: string;
  /** Encrypts the store's content and Temporal's payloads: `PERDURE_ENCRYPTION_KEYS`, or the file `…_KEYS_FILE`. */
  encryption?: EncryptionOptions | false;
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
};

/** @internal */
export const connectionOptionsSchema = optionsSchema<ConnectionOptions>(connectionFields);

export interface Config {
  connection: {
    address: string;
    apiKey?: string;
    tls?: boolean | TlsOptions;
    metadata?: Record<string, string | Buffer>;
  };
  temporalProxy?: ProxyAddress;
  /** Whether the user named a Temporal server. */
  configured: boolean;
  payloadCodecs: readonly PayloadCodec[];
  namespace: string;
  taskQueue: string;
  store: string;
  home: string;
  /** None, unless encryption is on. */
  keys: readonly string[];
}

/** The file in which an embedded server leaves `{ address, pid }` for other processes. */
export function embeddedAddressFile(home: string): string {
  return join(home, 'temporal.json');
}

/** For what can be made again: Temporal's binary and the workflow bundle. */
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
  };
}

/** The variable is meant for a server that the user has named, and not for the embedded one. */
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

/** For every Temporal client and worker, be it for runs, schedules or replay. `host` is that of a team's own worker. */
export function dataConverterOf(
  config: Config,
  host: DataConverter = {},
  refusal?: (missingKey: Error) => Error,
): DataConverter {
  // Encryption comes last, so that a codec which compresses has something to work on.
  const sealing = createPayloadCodec(new Keyring(config.keys), refusal);
  return { ...host, payloadCodecs: [...(host.payloadCodecs ?? []), ...config.payloadCodecs, sealing] };
}

/** Temporal's profile file is read only when it is asked for, so that it never redirects a local run. */
async function standardTemporalSettings() {
  // A template leaves a variable empty to mean that it is not set, and an empty key would turn TLS on.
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
    // The further lines quote the profile file, where a key may stand.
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
  const said = hideSecrets(messageOf(error), connection);
  const known = diagnose(said, connection, namespace);
  const reason = known?.reason ?? said.replace(/[.\s]+$/, '');
  const advice = configured ? '' : ' Start one with "perdure dev FILE", or set TEMPORAL_ADDRESS.';
  const route = temporalProxy ? ` through the proxy ${temporalProxy.host}` : '';
  const message = `Temporal at ${connection.address} cannot be reached${route}: ${reason}.${advice}`;
  return new PerdureError('temporal_unavailable', message, { retryable: !known?.lasting });
}

/** A worker that has connected may yet be refused its namespace. The cause is left off, as it may quote a secret. */
export function cannotStart({ connection, namespace }: Config, error: unknown): PerdureError {
  const said = hideSecrets(messageOf(error), connection);
  const known = diagnose(said, connection, namespace);
  const reason = known?.lasting ? `${known.reason}.` : said;
  return new PerdureError('temporal_unavailable', `The worker cannot start: ${reason}`);
}
