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
import { AsnConvert, OctetString } from '@peculiar/asn1-schema';
import * as x509 from '@peculiar/asn1-x509';

const DAY_MS = 86_400_000;
const AUTHORITY_NAME = 'Perdure sandbox proxy';
const MAX_COMMON_NAME_LENGTH = 64;
const COMMON_NAME_OID = '2.5.4.3';
const ECDSA_WITH_SHA256 = new x509.AlgorithmIdentifier({ algorithm: '1.2.840.10045.4.3.2' });

/**
 * A certificate authority that one command trusts, so that the proxy can read the command's HTTPS requests. Its
 * keys never leave memory.
 *
 * `@peculiar/x509` has a shorter API than the packages beneath it that are used here, but it needs a polyfill of
 * the global `Reflect`, which Perdure must not install in a user's worker.
 */
export class CertificateAuthority {
  readonly #authorityKeys = generateKeyPairSync('ec', { namedCurve: 'P-256' });
  readonly #serverKeys = generateKeyPairSync('ec', { namedCurve: 'P-256' });
  readonly #keyId = createHash('sha256').update(spki(this.#authorityKeys.publicKey)).digest().subarray(0, 20);

  /** Returns the authority's own certificate, in PEM. */
  certificate(): string {
    return this.#issue(AUTHORITY_NAME, this.#authorityKeys.publicKey, [
      extension(x509.id_ce_basicConstraints, new x509.BasicConstraints({ cA: true }), { critical: true }),
      extension(x509.id_ce_keyUsage, new x509.KeyUsage(x509.KeyUsageFlags.keyCertSign), { critical: true }),
      extension(x509.id_ce_subjectKeyIdentifier, new x509.SubjectKeyIdentifier(this.#keyId)),
    ]);
  }

  /** Returns what a TLS server needs to answer as `host`, which is a name or an address without brackets. */
  contextFor(host: string): SecureContext {
    const name = new x509.GeneralName(isIP(host) ? { iPAddress: host } : { dNSName: host });
    const keyIdentifier = new x509.KeyIdentifier(this.#keyId);
    const cert = this.#issue(host.slice(0, MAX_COMMON_NAME_LENGTH), this.#serverKeys.publicKey, [
      extension(x509.id_ce_subjectAltName, new x509.SubjectAlternativeName([name])),
      extension(x509.id_ce_extKeyUsage, new x509.ExtendedKeyUsage([x509.id_kp_serverAuth])),
      extension(x509.id_ce_authorityKeyIdentifier, new x509.AuthorityKeyIdentifier({ keyIdentifier })),
    ]);
    const key = this.#serverKeys.privateKey.export({ type: 'pkcs8', format: 'pem' });
    return createSecureContext({ cert, key });
  }

  #issue(subject: string, publicKey: KeyObject, extensions: x509.Extension[]): string {
    const tbsCertificate = new x509.TBSCertificate({
      version: x509.Version.v3,
      // The leading 1 keeps the number positive and free of leading zeros, as DER requires.
      serialNumber: Uint8Array.of(1, ...randomBytes(15)).buffer,
      signature: ECDSA_WITH_SHA256,
      issuer: commonName(AUTHORITY_NAME),
      validity: new x509.Validity({
        notBefore: new Date(Date.now() - DAY_MS),
        notAfter: new Date(Date.now() + 2 * DAY_MS),
      }),
      subject: commonName(subject),
      subjectPublicKeyInfo: AsnConvert.parse(spki(publicKey), x509.SubjectPublicKeyInfo),
      extensions: new x509.Extensions(extensions),
    });
    const signature = sign('sha256', toDer(tbsCertificate), this.#authorityKeys.privateKey);
    const certificate = new x509.Certificate({
      tbsCertificate,
      signatureAlgorithm: ECDSA_WITH_SHA256,
      signatureValue: Uint8Array.from(signature).buffer,
    });
    return new X509Certificate(toDer(certificate)).toString();
  }
}

function extension(extnID: string, value: object, { critical = false } = {}): x509.Extension {
  return new x509.Extension({ extnID, critical, extnValue: new OctetString(toDer(value)) });
}

function commonName(utf8String: string): x509.Name {
  const value = new x509.AttributeValue({ utf8String });
  const attribute = new x509.AttributeTypeAndValue({ type: COMMON_NAME_OID, value });
  return new x509.Name([new x509.RelativeDistinguishedName([attribute])]);
}

function spki(publicKey: KeyObject): Buffer {
  return publicKey.export({ type: 'spki', format: 'der' });
}

function toDer(value: object): Buffer {
  return Buffer.from(AsnConvert.serialize(value));
}
