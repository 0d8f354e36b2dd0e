import { type Keyring, MissingKeyError } from './keyring.js';

/** A value as Temporal carries it. */
export interface Payload {
  metadata?: Record<string, Uint8Array> | null;
  data?: Uint8Array | null;
}

/** Compatible with the `PayloadCodec` of Temporal's SDK. */
export interface PayloadCodec {
  encode(payloads: Payload[]): Promise<Payload[]>;
  decode(payloads: Payload[]): Promise<Payload[]>;
}

const ENCRYPTED_ENCODING = 'binary/perdure-encrypted';
/**
 * The encoding of an absent value, such as a heartbeat's details. It has nothing to hide, so it is not
 * encrypted.
 */
const NULL_ENCODING = 'binary/null';

/**
 * Encrypts Temporal's payloads with the store's keys. Unencrypted payloads are read as they are. A process
 * with no keys needs this codec too, so that it reports a missing key and does not mistake an encrypted
 * payload for a malformed one.
 */
export function createPayloadCodec(
  keyring: Keyring,
  wrapMissingKey: (error: MissingKeyError) => Error = (error) => error,
): PayloadCodec {
  function seal(payload: Payload): Payload {
    if (keyring.writingId === undefined || encodingOf(payload) === NULL_ENCODING) return payload;
    const fields = Object.entries(payload.metadata ?? {}).map(([name, value]) => [
      name,
      Buffer.from(value).toString('base64'),
    ]);
    const whole = Buffer.concat([Buffer.from(`${JSON.stringify(fields)}\n`), payload.data ?? Buffer.of()]);
    return {
      metadata: { encoding: copyBytes(Buffer.from(ENCRYPTED_ENCODING)) },
      data: copyBytes(keyring.seal(whole)),
    };
  }

  function open(payload: Payload): Payload {
    if (encodingOf(payload) !== ENCRYPTED_ENCODING) return payload;
    try {
      const whole = keyring.open(payload.data ?? Buffer.of());
      const lineEnd = whole.indexOf('\n');
      const fields: [string, string][] = JSON.parse(whole.toString('utf8', 0, lineEnd));
      const metadata = fields.map(([name, value]) => [name, copyBytes(Buffer.from(value, 'base64'))]);
      return { metadata: Object.fromEntries(metadata), data: copyBytes(whole.subarray(lineEnd + 1)) };
    } catch (error) {
      if (error instanceof MissingKeyError) throw wrapMissingKey(error);
      // The payload is damaged, so no worker could ever decrypt it. If it stays encrypted, it is rejected
      // like any malformed signal, and blocks no run.
      return payload;
    }
  }

  return { encode: async (payloads) => payloads.map(seal), decode: async (payloads) => payloads.map(open) };
}

function encodingOf({ metadata }: Payload): string {
  return Buffer.from(metadata?.encoding ?? []).toString();
}

/**
 * Copies a Buffer. A small Buffer is a view of a shared pool, and the whole pool would go to the workflow's
 * thread.
 */
function copyBytes(buffer: Buffer): Uint8Array {
  return new Uint8Array(buffer);
}
