import { PerdureError } from '../agent/types/errors.js';
import { type EncryptionOptions, resolveKeys } from '../config/encryption-keys.js';
import { createPayloadCodec, type PayloadCodec } from '../store/crypto/codec.js';
import { Keyring } from '../store/crypto/keyring.js';

/**
 * The codec with which Perdure encrypts Temporal's payloads, for a codec server or a Temporal client of your own.
 * Without `encryption`, it takes its keys from the environment.
 *
 * @example
 * const temporal = new Client({ dataConverter: { payloadCodecs: [payloadCodec()] } });
 */
export function payloadCodec(encryption?: EncryptionOptions): PayloadCodec {
  const keys = resolveKeys(encryption);
  if (keys.length) return createPayloadCodec(new Keyring(keys));
  throw new PerdureError(
    'invalid_input',
    'payloadCodec needs keys. Give it { keys }, or set PERDURE_ENCRYPTION_KEYS.',
  );
}
