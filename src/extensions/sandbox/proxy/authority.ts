import {
  createHash,
  generateKeyPairSync,
  type KeyObject,
  randomBytes,
  sign,
  X509Certificate,
} from 'node:crypto';
import { isIP } from 'node:net';
import { createSecureContext, type SecureContext } from 'node:tls';
import ipaddr from 'ipaddr.js';

const DAY_MS = 86_400_000;
const NAME = 'Perdure sandbox proxy';

/** Object identifiers, as DER holds them. */
const OIDS = {
  ecdsaWithSha256: '2a8648ce3d040302',
  commonName: '550403',
  subjectKeyId: '551d0e',
  keyUsage: '551d0f',
  subjectAltName: '551d11',
  basicConstraints: '551d13',
  authorityKeyId: '551d23',
  extendedKeyUsage: '551d25',
  serverAuth: '2b06010505070301',
};
const TAGS = { integer: 0x02, bits: 0x03, octets: 0x04, oid: 0x06, text: 0x0c, sequence: 0x30, set: 0x31 };
const TRUE = Buffer.of(0x01, 1, 0xff);

/**
 * A certificate authority that one command trusts, so that the proxy can read its HTTPS requests. Its keys never
 * leave memory. Node can sign but cannot write a certificate, so the fields of RFC 5280 are laid out here.
 */
export class Authority {
  readonly #own = generateKeyPairSync('ec', { namedCurve: 'P-256' });
  readonly #server = generateKeyPairSync('ec', { namedCurve: 'P-256' });
  readonly #id = createHash('sha256').update(spki(this.#own.publicKey)).digest().subarray(0, 20);

  /** In PEM. */
  certificate(): string {
    const signsCertificates = der(TAGS.bits, Buffer.of(2, 0b100));
    return this.#issue(NAME, this.#own.publicKey, [
      extension('basicConstraints', sequence(TRUE), TRUE),
      extension('keyUsage', signsCertificates, TRUE),
      extension('subjectKeyId', der(TAGS.octets, this.#id)),
    ]);
  }

  /** What a TLS server needs to answer as `host`, which is a name or an address without brackets. */
  contextFor(host: string): SecureContext {
    const name = isIP(host)
      ? der(0x87, Buffer.from(ipaddr.parse(host).toByteArray()))
      : der(0x82, Buffer.from(host));
    const cert = this.#issue(host.slice(0, 64), this.#server.publicKey, [
      extension('subjectAltName', sequence(name)),
      extension('extendedKeyUsage', sequence(oid('serverAuth'))),
      extension('authorityKeyId', sequence(der(0x80, this.#id))),
    ]);
    return createSecureContext({
      cert,
      key: this.#server.privateKey.export({ type: 'pkcs8', format: 'pem' }),
    });
  }

  #issue(subject: string, key: KeyObject, extensions: Buffer[]): string {
    const algorithm = sequence(oid('ecdsaWithSha256'));
    const version3 = der(0xa0, der(TAGS.integer, Buffer.of(2)));
    const serial = der(TAGS.integer, Buffer.of(1), randomBytes(15));
    const validity = sequence(time(Date.now() - DAY_MS), time(Date.now() + 2 * DAY_MS));
    const fields = [version3, serial, algorithm, nameOf(NAME), validity, nameOf(subject), spki(key)];
    const body = sequence(...fields, der(0xa3, sequence(...extensions)));
    const signature = der(TAGS.bits, Buffer.of(0), sign('sha256', body, this.#own.privateKey));
    return new X509Certificate(sequence(body, algorithm, signature)).toString();
  }
}

function der(tag: number, ...parts: Buffer[]): Buffer {
  const content = Buffer.concat(parts);
  const { length } = content;
  const size =
    length < 0x80 ? [length] : length < 0x100 ? [0x81, length] : [0x82, length >> 8, length & 0xff];
  return Buffer.concat([Buffer.of(tag, ...size), content]);
}

function sequence(...parts: Buffer[]): Buffer {
  return der(TAGS.sequence, ...parts);
}

function oid(name: keyof typeof OIDS): Buffer {
  return der(TAGS.oid, Buffer.from(OIDS[name], 'hex'));
}

function extension(name: keyof typeof OIDS, value: Buffer, critical: Buffer = Buffer.of()): Buffer {
  return sequence(oid(name), critical, der(TAGS.octets, value));
}

function nameOf(text: string): Buffer {
  return sequence(der(TAGS.set, sequence(oid('commonName'), der(TAGS.text, Buffer.from(text)))));
}

function spki(key: KeyObject): Buffer {
  return key.export({ type: 'spki', format: 'der' });
}

/** Years have two digits until 2050, and four from then on. */
function time(millis: number): Buffer {
  const text = new Date(millis).toISOString().replace(/[-:T]|\.\d+/g, '');
  return text < '2050' ? der(0x17, Buffer.from(text.slice(2))) : der(0x18, Buffer.from(text));
}
