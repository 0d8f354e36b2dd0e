import { type Keyring, MissingKeyError } from './keyring.js';

/** A value as Temporal carries it. */
export interface Payload {
  metadata?: Record<string, Uint8Array> | null;
  data?: Uint8Array | null;
}

/** It fits the `PayloadCodec` of Temporal's SDK. */
export interface PayloadCodec {
  encode(payloads: Payload[]): Promise<Payload[]>;
  decode(payloads: Payload[]): Promise<Payload[]>;
}

const SEALED = 'binary/perdure-encrypted';
/** An absent value, such as a heartbeat's details, has nothing to hide. */
const NOTHING = 'binary/null';

/**
 * Seals Temporal's payloads with the store's keys. Plain ones are read as they are. A process with no keys needs
 * this too, so that it refuses a sealed payload and does not take it for a malformed one.
 */
export function createPayloadCodec(
  keyring: Keyring,
  refusal: (error: MissingKeyError) => Error = (error) => error,
): PayloadCodec {
  function seal(payload: Payload): Payload {
    if (keyring.writingId === undefined || encodingOf(payload) === NOTHING) return payload;
    const fields = Object.entries(payload.metadata ?? {}).map(([name, value]) => [
      name,
      Buffer.from(value).toString('base64'),
    ]);
    const whole = Buffer.concat([Buffer.from(`${JSON.stringify(fields)}\n`), payload.data ?? Buffer.of()]);
    return { metadata: { encoding: bytesOf(Buffer.from(SEALED)) }, data: bytesOf(keyring.seal(whole)) };
  }

  function open(payload: Payload): Payload {
    if (encodingOf(payload) !== SEALED) return payload;
    try {
      const whole = keyring.open(payload.data ?? Buffer.of());
      const lineEnd = whole.indexOf('\n');
      const fields: [string, string][] = JSON.parse(whole.toString('utf8', 0, lineEnd));
      const metadata = fields.map(([name, value]) => [name, bytesOf(Buffer.from(value, 'base64'))]);
      return { metadata: Object.fromEntries(metadata), data: bytesOf(whole.subarray(lineEnd + 1)) };
    } catch (error) {
      if (error instanceof MissingKeyError) throw refusal(error);
      // No worker could ever open it. Left sealed, it is refused as any malformed signal is, and blocks no run.
      return payload;
    }
  }

  return { encode: async (payloads) => payloads.map(seal), decode: async (payloads) => payloads.map(open) };
}

function encodingOf({ metadata }: Payload): string {
  return Buffer.from(metadata?.encoding ?? []).toString();
}

/** A small Buffer is a view of a shared pool, all of which would be copied to the workflow's thread with it. */
function bytesOf(buffer: Buffer): Uint8Array {
  return new Uint8Array(buffer);
}
