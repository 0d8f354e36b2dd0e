/**
 * Encrypts ("seals") and decrypts ("opens") values with AES-256-GCM. A sealed value consists of:
 *
 * 1. a marker byte;
 * 2. the key's id, of 8 bytes;
 * 3. a random salt, of 24 bytes;
 * 4. the ciphertext;
 * 5. GCM's tag, of 16 bytes.
 *
 * Each value has a key and a nonce of its own, which are derived from the configured key and the first three
 * parts. A configured key therefore never runs out of nonces.
 */
import {
  createCipheriv,
  createDecipheriv,
  createHmac,
  createSecretKey,
  type KeyObject,
  randomBytes,
} from 'node:crypto';
import { PerdureError } from '../../agent/types/errors.js';

/** The first byte of a sealed value. An unencrypted packed value starts with a newline or a bracket instead. */
const MARKER = 1;
const KEY_BYTES = 32;
/** The length of a sealed value's label, which is the marker and the key's id. */
export const LABEL_BYTES = 9;
const HEADER_BYTES = LABEL_BYTES + 24;
const NONCE_BYTES = 12;
const TAG_BYTES = 16;

export class MissingKeyError extends PerdureError {
  constructor(keyId: string) {
    // With this code, a worker leaves the work unchanged, for another worker that has the key.
    super('store_unavailable', `A value is ${describeMissingKeys([keyId])}`);
  }
}

export function describeMissingKeys(keyIds: readonly string[]): string {
  return (
    `encrypted with key ${keyIds.join(' and ')}, which this process lacks. ` +
    'Add it to PERDURE_ENCRYPTION_KEYS, or to the encryption option.'
  );
}

/** Returns the id of the key that sealed a value, or undefined if it is not sealed. Only the label is read. */
export function keyIdOf(data: Uint8Array): string | undefined {
  return data[0] === MARKER ? Buffer.from(data.subarray(1, LABEL_BYTES)).toString('hex') : undefined;
}

/**
 * The configured keys. The first key encrypts, and every key decrypts. With no key, values stay unencrypted.
 */
export class Keyring {
  /** The id of the key that new values are encrypted with. */
  readonly writingId: string | undefined;
  readonly #keys = new Map<string, KeyObject>();

  constructor(keys: readonly string[] = []) {
    for (const [index, text] of keys.entries()) {
      const key = parseKey(text, index);
      const id = createHmac('sha256', key).update('perdure key id').digest();
      this.#keys.set(id.toString('hex', 0, LABEL_BYTES - 1), key);
    }
    [this.writingId] = this.#keys.keys();
  }

  has(keyId: string): boolean {
    return this.#keys.has(keyId);
  }

  seal(plain: Buffer): Buffer {
    if (this.writingId === undefined) return plain;
    const label = [Buffer.of(MARKER), Buffer.from(this.writingId, 'hex')];
    const header = Buffer.concat([...label, randomBytes(HEADER_BYTES - LABEL_BYTES)]);
    const cipher = createCipheriv('aes-256-gcm', ...this.#derive(this.writingId, header));
    return Buffer.concat([header, cipher.update(plain), cipher.final(), cipher.getAuthTag()]);
  }

  open(data: Uint8Array): Buffer {
    const keyId = keyIdOf(data);
    if (keyId === undefined) return Buffer.from(data.buffer, data.byteOffset, data.byteLength);
    const secrets = this.#derive(keyId, data.subarray(0, HEADER_BYTES));
    try {
      const cipher = createDecipheriv('aes-256-gcm', ...secrets, { authTagLength: TAG_BYTES });
      cipher.setAuthTag(data.subarray(-TAG_BYTES));
      return Buffer.concat([cipher.update(data.subarray(HEADER_BYTES, -TAG_BYTES)), cipher.final()]);
    } catch {
      throw new PerdureError('internal', `A value that was encrypted with key ${keyId} is damaged.`);
    }
  }

  #derive(keyId: string, header: Uint8Array): [key: Buffer, nonce: Buffer] {
    const key = this.#keys.get(keyId);
    if (!key) throw new MissingKeyError(keyId);
    const derived = createHmac('sha512', key).update(header).digest();
    return [derived.subarray(0, KEY_BYTES), derived.subarray(KEY_BYTES, KEY_BYTES + NONCE_BYTES)];
  }
}

function parseKey(text: unknown, index: number): KeyObject {
  if (typeof text === 'string' && /^[\w+/-]{43}=?$/.test(text.trim()))
    return createSecretKey(Buffer.from(text.trim(), 'base64'));
  throw new PerdureError(
    'invalid_input',
    `Encryption key number ${index + 1} is not ${KEY_BYTES} bytes in base64. Make one with "perdure data key".`,
  );
}
