/** Checks the credentials for Temporal before they are used, and explains a refusal without showing them. */
import { existsSync } from 'node:fs';
import { PerdureError } from '../agent/types/errors.js';
import { redact } from '../agent/types/text.js';
import type { Config, TlsOptions } from './config.js';

type Connection = Config['connection'];

function invalid(message: string): PerdureError {
  return new PerdureError('invalid_input', message);
}

/** A key that was read from a file often ends in a newline. gRPC would refuse that, and quote the key. */
export function checkedApiKey(given: unknown): string | undefined {
  const key = typeof given === 'string' ? given.trim() : given;
  if (key === undefined || key === '') return undefined;
  if (typeof key === 'string' && /^[!-~]+$/.test(key)) return key;
  throw invalid("Temporal's API key must be one line of ASCII text, with no spaces.");
}

/** Temporal's loader drops half a pair in silence, and quotes a "path" that is really a key. */
export function checkTlsVariables(): void {
  const { env } = process;
  const [certificate, key] = ['CLIENT_CERT', 'CLIENT_KEY', 'SERVER_CA_CERT'].map((part) => {
    const name = `TEMPORAL_TLS_${part}`;
    const path = env[`${name}_PATH`]?.trim() && env[`${name}_PATH`];
    if (path && !existsSync(path))
      throw invalid(`${name}_PATH names no file. To give the PEM text itself, use ${name}_DATA.`);
    return Boolean(path || env[`${name}_DATA`]?.trim());
  });
  if (certificate !== key && !env.TEMPORAL_PROFILE && !env.TEMPORAL_CONFIG_FILE) {
    const missing = `TEMPORAL_TLS_CLIENT_${key ? 'CERT' : 'KEY'}`;
    throw invalid(`A client certificate and its key go together. Set ${missing}_PATH or ${missing}_DATA.`);
  }
}

export async function checkTls(tls: boolean | TlsOptions | undefined): Promise<void> {
  if (typeof tls !== 'object') return;
  const { createPrivateKey, X509Certificate } = await import('node:crypto');
  const parse = <T>(what: string, bytes: Uint8Array, read: (pem: string) => T): T => {
    try {
      return read(Buffer.from(bytes).toString());
    } catch {
      throw invalid(`The ${what} for Temporal cannot be read. It must be in PEM, and not encrypted.`);
    }
  };
  const { serverRootCACertificate: authority, clientCertPair: pair } = tls;
  if (authority) parse('CA certificate', authority, (pem) => new X509Certificate(pem));
  if (!pair) return;
  const certificate = parse('client certificate', pair.crt, (pem) => new X509Certificate(pem));
  if (!certificate.checkPrivateKey(parse('client key', pair.key, createPrivateKey)))
    throw invalid('The client key for Temporal is not the key of the client certificate.');
  if (Date.parse(certificate.validTo) < Date.now())
    throw invalid(`The client certificate for Temporal expired on ${certificate.validTo}.`);
}

/** A server or a proxy may repeat a header in its refusal. */
export function hideSecrets(text: string, { apiKey, metadata = {} }: Connection): string {
  const values = Object.values(metadata).map(String);
  return redact(text, [apiKey, ...values, ...values.map((value) => value.replace(/^Bearer /i, ''))]);
}

/** Puts what the client's gRPC, or the worker's, has said in the same plain words. Trying again cannot mend what is `lasting`. */
export function diagnose(
  said: string,
  { apiKey, tls }: Connection,
  namespace: string,
): { reason: string; lasting?: true } | undefined {
  const certified = typeof tls === 'object' && tls.clientCertPair;
  const lasting = (reason: string) => ({ reason, lasting: true as const });
  if (/UNAUTHENTICATED|valid authentication credentials/i.test(said))
    return lasting(apiKey ? 'the API key was not accepted' : 'it wants an API key. Set TEMPORAL_API_KEY');
  if (/PERMISSION_?DENIED|does not have permission/i.test(said)) {
    return lasting(
      apiKey || certified
        ? `the credentials are wrong, or do not allow this in namespace "${namespace}"`
        : 'it wants credentials. Set TEMPORAL_API_KEY, or a client certificate',
    );
  }
  if (/Namespace \S+ is not found/i.test(said)) return lasting(`it has no namespace "${namespace}"`);
  if (/altnames|NotValidForName|not valid for name/i.test(said))
    return lasting('its certificate is for another name. Check the address, or set TEMPORAL_TLS_SERVER_NAME');
  if (/UnknownIssuer|BadSignature|unable to (verify|get local issuer)|self.signed cert/i.test(said))
    return lasting('its certificate is not trusted. Set TEMPORAL_TLS_SERVER_CA_CERT_PATH');
  if (/certificate ?required/i.test(said))
    return lasting('it wants a client certificate. Set TEMPORAL_TLS_CLIENT_CERT_PATH and its key');
  if (/unknown ?ca\b|bad ?certificate/i.test(said)) return lasting('the client certificate was not accepted');
  if (/wrong version number|InvalidContentType/i.test(said))
    return lasting('it does not speak TLS, which an API key turns on. Set TEMPORAL_TLS=false');
  if (/DEADLINE_EXCEEDED/.test(said)) return { reason: 'it did not answer in time' };
  if (/refused/i.test(said)) return { reason: 'the connection was refused' };
  // A server that dislikes a certificate often just hangs up, which cannot be told from a restart.
  if (
    /Failed to connect \(|ECONNRESET|EPIPE|ConnectionReset|BrokenPipe|connection (was )?(closed|dropped)|hyper::Error/i.test(
      said,
    )
  ) {
    const secure = tls ?? apiKey;
    const need = certified
      ? 'not accept the client certificate'
      : secure
        ? 'want a client certificate'
        : 'want TLS';
    return { reason: `it closed the connection. If it is up, it may ${need}` };
  }
  return undefined;
}
