/** Checks the credentials for Temporal before they are used, and explains connection errors without showing secrets. */
import { existsSync } from 'node:fs';
import { PerdureError } from '../agent/types/errors.js';
import { redact } from '../agent/types/text.js';

export interface TlsOptions {
  serverNameOverride?: string;
  serverRootCACertificate?: Uint8Array;
  clientCertPair?: { crt: Uint8Array; key: Uint8Array };
}

export interface TemporalConnection {
  address: string;
  apiKey?: string;
  tls?: boolean | TlsOptions;
  metadata?: Record<string, string | Buffer>;
}

function invalid(message: string): PerdureError {
  return new PerdureError('invalid_input', message);
}

/**
 * Trims and checks an API key. A key read from a file often ends in a newline, which gRPC rejects with an error that
 * quotes the key.
 */
export function checkedApiKey(given: unknown): string | undefined {
  const key = typeof given === 'string' ? given.trim() : given;
  if (key === undefined || key === '') return undefined;
  if (typeof key === 'string' && /^[!-~]+$/.test(key)) return key;
  throw invalid("Temporal's API key must be one line of ASCII text, with no spaces.");
}

/**
 * Catches two mistakes that Temporal's loader handles badly. It silently ignores a certificate without its key, and it
 * quotes a `_PATH` variable that holds the key itself.
 */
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

/** Removes the API key and header values from an error's text, because a server or a proxy may echo a header. */
export function hideSecrets(text: string, { apiKey, metadata = {} }: TemporalConnection): string {
  const values = Object.values(metadata).map(String);
  return redact(text, [apiKey, ...values, ...values.map((value) => value.replace(/^Bearer /i, ''))]);
}

/**
 * Explains a gRPC error in plain words. The client and the worker use different gRPC libraries, and both wordings are
 * matched. `permanent` means that a retry cannot help.
 */
export function explainConnectionError(
  message: string,
  { apiKey, tls }: TemporalConnection,
  namespace: string,
): { reason: string; permanent?: true } | undefined {
  const hasCertificate = typeof tls === 'object' && tls.clientCertPair;
  const permanent = (reason: string) => ({ reason, permanent: true as const });
  if (/UNAUTHENTICATED|valid authentication credentials/i.test(message))
    return permanent(apiKey ? 'the API key was not accepted' : 'it wants an API key. Set TEMPORAL_API_KEY');
  if (/PERMISSION_?DENIED|does not have permission/i.test(message)) {
    return permanent(
      apiKey || hasCertificate
        ? `the credentials are wrong, or do not allow this in namespace "${namespace}"`
        : 'it wants credentials. Set TEMPORAL_API_KEY, or a client certificate',
    );
  }
  if (/Namespace \S+ is not found/i.test(message)) return permanent(`it has no namespace "${namespace}"`);
  if (/altnames|NotValidForName|not valid for name/i.test(message))
    return permanent(
      'its certificate is for another name. Check the address, or set TEMPORAL_TLS_SERVER_NAME',
    );
  if (/UnknownIssuer|BadSignature|unable to (verify|get local issuer)|self.signed cert/i.test(message))
    return permanent('its certificate is not trusted. Set TEMPORAL_TLS_SERVER_CA_CERT_PATH');
  if (/certificate ?required/i.test(message))
    return permanent('it wants a client certificate. Set TEMPORAL_TLS_CLIENT_CERT_PATH and its key');
  if (/unknown ?ca\b|bad ?certificate/i.test(message))
    return permanent('the client certificate was not accepted');
  if (/wrong version number|InvalidContentType/i.test(message))
    return permanent('it does not speak TLS, which an API key turns on. Set TEMPORAL_TLS=false');
  if (/DEADLINE_EXCEEDED/.test(message)) return { reason: 'it did not answer in time' };
  if (/RESOURCE_EXHAUSTED/.test(message))
    return {
      reason: `it is overloaded, or a limit has been reached (${message.replace(/^.*?EXHAUSTED: /, '')})`,
    };
  if (/refused/i.test(message)) return { reason: 'the connection was refused' };
  // A server that rejects a certificate often just closes the connection, which looks the same as a restart.
  if (
    /Failed to connect \(|ECONNRESET|EPIPE|ConnectionReset|BrokenPipe|connection (was )?(closed|dropped)|hyper::Error/i.test(
      message,
    )
  ) {
    const secure = tls ?? apiKey;
    const need = hasCertificate
      ? 'not accept the client certificate'
      : secure
        ? 'want a client certificate'
        : 'want TLS';
    return { reason: `it closed the connection. If it is up, it may ${need}` };
  }
  return undefined;
}
