import { readFileSync } from 'node:fs';
import type { ConnectionOptions } from 'node:tls';
import type { PoolConfig } from 'pg';
import { messageOf, PerdureError } from '../../agent/types/errors.js';

/** The settings in a Postgres URL. For those that it leaves out, the standard `PG*` variables apply. */
export interface PostgresAddress {
  /** Names the store without its credentials. */
  location: string;
  schema: string;
  config: PoolConfig & { password?: string };
  /** The servers to try, in order. `config` has the first. */
  servers: { host: string; port: number }[];
  /** The kind of server that is acceptable. A connection to any other kind is closed. */
  sessionAttrs: 'any' | 'primary' | 'read-write';
  /** Whether a server that offers no TLS is acceptable. */
  tlsOptional: boolean;
  mustBindChannel: boolean;
}

const PARAMETERS = [
  'host',
  'port',
  'user',
  'password',
  'dbname',
  'options',
  'application_name',
  'connect_timeout',
  'sslmode',
  'ssl',
  'sslrootcert',
  'sslcert',
  'sslkey',
  'channel_binding',
  'schema',
  'connection_limit',
  'sslnegotiation',
  'sslpassword',
  'sslsni',
  'ssl_min_protocol_version',
  'gssencmode',
  'target_session_attrs',
  'client_encoding',
  'fallback_application_name',
];
/**
 * Parameters that hosted services add for other clients. Any other is an error, since it may be `sslmode`
 * misspelt.
 */
const IGNORED = [
  'pgbouncer',
  'supa',
  'workaround',
  'uselibpqcompat',
  'statement_cache_size',
  'prepareThreshold',
  'pool',
  'pool_mode',
  'pool_timeout',
  'pool_max_conns',
  'socket_timeout',
  'max_idle_connection_lifetime',
  'keepalives',
  'keepalives_idle',
  'keepalives_interval',
  'keepalives_count',
  'tcp_user_timeout',
  'load_balance_hosts',
  'sslcompression',
  'krbsrvname',
  'gsslib',
  'gssdelegation',
];
const SSL_MODES = ['disable', 'allow', 'prefer', 'require', 'no-verify', 'verify-ca', 'verify-full'];
const URL_PATTERN = /^\w+:\/\/(?:([^:/?#]*)(?::([^/?#]*))?@)?([^/?#@\s]*)(?:\/([^?#@]*))?(?:\?([^#@]*))?$/;
const SERVER_PATTERN = /^(?:\[([\da-f:.]+)\]|([^:]*))(?::(\d*))?$/i;
const TLS_VERSIONS = ['TLSv1', 'TLSv1.1', 'TLSv1.2', 'TLSv1.3'] as const;

const invalidUrl = (why: string) => new PerdureError('invalid_input', `The store's Postgres URL ${why}`);

/**
 * Parses a URL as libpq does, because hosted services write their URLs for libpq. The driver's own parser
 * gives `sslmode` another meaning, and has no `channel_binding`.
 */
export function parsePostgresUrl(url: string): PostgresAddress {
  const given = parametersOf(url);
  const { env } = process;
  const choice = <T extends string>(name: string, allowed: readonly T[], fallback: string): T => {
    const value = allowed.find((each) => each === (given.get(name) ?? fallback));
    if (!value) throw invalidUrl(`must have as its ${name} one of ${allowed.join(', ')}.`);
    return value;
  };

  const servers = serversOf(given);
  const database = given.get('dbname') ?? env.PGDATABASE;
  const schema = given.get('schema') ?? 'perdure';
  if (!/^(?!pg_)[a-z_][\w-]{0,62}$/i.test(schema))
    throw invalidUrl(
      'must have as its schema up to 63 letters, digits, _ and -, with no digit or pg_ first.',
    );

  const sslParameter = given.has('ssl') ? choice('ssl', ['true', 'false', ...SSL_MODES], 'false') : undefined;
  const impliedMode = sslParameter
    ? ({ true: 'verify-full', false: 'disable' }[sslParameter] ?? sslParameter)
    : given.get('sslrootcert') === 'system'
      ? 'verify-full'
      : undefined;
  const mode = choice('sslmode', SSL_MODES, impliedMode ?? (env.PGSSLMODE || 'prefer'));
  const binding = choice(
    'channel_binding',
    ['disable', 'prefer', 'require'],
    env.PGCHANNELBINDING || 'prefer',
  );
  const minVersion = given.has('ssl_min_protocol_version')
    ? { minVersion: choice('ssl_min_protocol_version', TLS_VERSIONS, '') }
    : {};
  const isLocal = servers.every(({ host }) => host.startsWith('/'));
  const ssl = mode !== 'disable' && !isLocal && { ...tlsOf(mode, given), ...minVersion };
  if (binding === 'require' && !ssl) throw invalidUrl('has channel_binding=require, which needs TLS.');
  const negotiation = choice('sslnegotiation', ['postgres', 'direct'], env.PGSSLNEGOTIATION || 'postgres');
  if (negotiation === 'direct' && ['disable', 'allow', 'prefer'].includes(mode))
    throw invalidUrl('has sslnegotiation=direct, which needs sslmode=require, verify-ca or verify-full.');
  if (choice('gssencmode', ['disable', 'prefer', 'require'], env.PGGSSENCMODE || 'prefer') === 'require')
    throw invalidUrl(
      'has gssencmode=require, and Perdure has no GSSAPI encryption. Use sslmode=verify-full.',
    );
  if (given.get('sslsni') === '0')
    throw invalidUrl("has sslsni=0, and Perdure always sends the host's name.");
  if (!/^(utf-?8|unicode|auto)$/i.test(given.get('client_encoding') ?? 'auto'))
    throw invalidUrl('must have as its client_encoding UTF8.');

  const wanted = choice(
    'target_session_attrs',
    ['any', 'read-write', 'primary', 'read-only', 'standby', 'prefer-standby'],
    env.PGTARGETSESSIONATTRS || 'any',
  );
  if (wanted !== 'any' && wanted !== 'read-write' && wanted !== 'primary')
    throw invalidUrl(`has target_session_attrs=${wanted}, and a store is written to. Use read-write.`);

  const addresses = servers.map(({ host, port }) => `${host.includes(':') ? `[${host}]` : host}:${port}`);
  return {
    location: `postgres://${addresses.join(',')}/${database ?? ''}${given.has('schema') ? `?schema=${schema}` : ''}`,
    servers,
    // The store must be writable, so standbys are skipped when there are several servers.
    sessionAttrs: wanted === 'any' && servers.length > 1 ? 'primary' : wanted,
    schema,
    tlsOptional: (mode === 'prefer' || mode === 'allow') && binding !== 'require',
    mustBindChannel: binding === 'require',
    config: {
      ...servers[0],
      database,
      ssl,
      sslnegotiation: ssl ? negotiation : 'postgres',
      user: given.get('user'),
      password: given.get('password') ?? env.PGPASSWORD,
      options: given.get('options'),
      application_name: given.get('application_name'),
      fallback_application_name: given.get('fallback_application_name') ?? 'perdure',
      enableChannelBinding: binding !== 'disable',
      connectionTimeoutMillis:
        wholeNumber('connect_timeout', given.get('connect_timeout') ?? '10', 0, 600) * 1000,
      max: wholeNumber('connection_limit', given.get('connection_limit') ?? '10', 1, 1000),
    },
  };
}

function wholeNumber(name: string, text: string, least: number, most: number): number {
  const value = Number(text);
  if (Number.isInteger(value) && value >= least && value <= most) return value;
  throw invalidUrl(`must have as its ${name} a whole number from ${least} to ${most}.`);
}

function serversOf(given: Map<string, string>): PostgresAddress['servers'] {
  const hosts = (given.get('host') ?? process.env.PGHOST ?? '').split(',');
  const ports = (given.get('port') ?? process.env.PGPORT ?? '').split(',');
  if (ports.length > 1 && ports.length !== hosts.length)
    throw invalidUrl('must have one port, or one for each host.');
  if (new Set(hosts.map((host) => host.startsWith('/'))).size > 1)
    throw invalidUrl('cannot have both a Unix socket and a network address among its hosts.');
  return hosts.map((host, index) => ({
    host: host || 'localhost',
    port: wholeNumber('port', (ports[index] ?? ports[0]) || '5432', 1, 65_535),
  }));
}

/**
 * Splits a URL into libpq's parameters. No error quotes the URL, since any part of a malformed URL may be a
 * piece of the password.
 */
function parametersOf(url: string): Map<string, string> {
  const malformed = () =>
    invalidUrl(
      'must look like postgres://user:password@host:5432/database. ' +
        'Percent-encode any / ? # @ or % in its parts.',
    );
  const decode = (text = '') => {
    try {
      if (!/\0|%00/.test(text)) return decodeURIComponent(text);
    } catch {
      throw malformed();
    }
    throw malformed();
  };
  const match = URL_PATTERN.exec(url);
  if (!match) throw malformed();
  const [, user, password, authority = '', dbname, query = ''] = match;
  const servers = authority.split(',').map((server) => SERVER_PATTERN.exec(server));
  if (servers.includes(null)) throw malformed();
  const host = servers.map((server) => server?.[1] ?? server?.[2]).join(',');
  const port = servers.map((server) => server?.[3]).join(',');
  const parts = Object.entries({ user, password, host, port: /\d/.test(port) ? port : '', dbname });
  for (const pair of query.split('&').filter(Boolean)) {
    const [name = '', ...value] = pair.split('=');
    if (!PARAMETERS.includes(name) && !IGNORED.includes(name)) {
      // A name with no value may be the rest of a password that contains an "&", so the error does not quote
      // it.
      const which = value.length && /^[a-z_]+$/i.test(name) ? ` It is "${name}".` : '';
      throw invalidUrl(`has a parameter that is not one of ${PARAMETERS.join(', ')}.${which}`);
    }
    parts.push([name, value.join('=')]);
  }
  return new Map(parts.filter(([, value]) => value).map(([name, value]) => [name, decode(value)]));
}

function tlsOf(mode: string, given: Map<string, string>): ConnectionOptions {
  const file = (name: string) => {
    const path = given.get(name) ?? process.env[`PG${name.toUpperCase()}`];
    try {
      return path && path !== 'system' ? readFileSync(path, 'utf8') : undefined;
    } catch (error) {
      throw invalidUrl(`has an ${name} that cannot be read: ${messageOf(error)}`);
    }
  };
  const files = {
    ca: file('sslrootcert'),
    cert: file('sslcert'),
    key: file('sslkey'),
    passphrase: given.get('sslpassword'),
  };
  if (mode === 'verify-full' || given.get('sslrootcert') === 'system') return files;
  // Anyone can get a certificate from a public authority, so verifying only the authority would prove
  // nothing.
  if (mode === 'verify-ca' && !files.ca)
    throw invalidUrl('has sslmode=verify-ca, which needs an sslrootcert.');
  const rejectUnauthorized = files.ca !== undefined && mode !== 'no-verify';
  return { ...files, rejectUnauthorized, checkServerIdentity: () => undefined };
}
