import pg from 'pg';
import { messageOf, PerdureError } from '../../agent/types/errors.js';
import { redact } from '../../agent/types/text.js';
import type { PostgresAddress } from './url.js';

export const LOCK_TIMEOUT = '55P03';
const DUPLICATE_KEY = '23505';
/**
 * Lost connections; deadlocks and serialization failures; too many connections; a server that stops or
 * starts; a transaction that idled too long; and a primary that has become a standby.
 */
const TRANSIENT_STATES = /^(08|40|53300|57P0[1235]|25P03|25006|55P03)/;

/** A failure of the server or the network, as opposed to one that a caller's own code threw. */
export class DriverError extends Error {
  /** The SQLSTATE, when the server itself spoke. */
  readonly sqlState: string | undefined;
  /** Whether a value is at fault, so that no other worker and no later attempt could do better. */
  readonly badValue: boolean;

  // The original is not kept: the driver hangs its client on errors, and the server quotes rows in them.
  constructor(error: unknown) {
    super(messageOf(error instanceof AggregateError ? error.errors[0] : error));
    const { code, routine = '' } = error instanceof pg.DatabaseError ? error : { code: undefined };
    this.sqlState = code;
    this.badValue = code?.startsWith('22') || /^(_bt_check_third_page|index_form_tuple)/.test(routine);
  }

  isTransient(attempt: number): boolean {
    // The loser of a race to insert a row finds that row when it runs again.
    if (this.sqlState === DUPLICATE_KEY) return attempt < 3;
    return this.sqlState === undefined || TRANSIENT_STATES.test(this.sqlState);
  }
}

export function storeError({ location, config }: PostgresAddress, fault: DriverError | string): PerdureError {
  const hint =
    config.sslnegotiation === 'direct' && /before secure TLS|ECONNRESET|wrong version/.test(messageOf(fault))
      ? '. sslnegotiation=direct needs Postgres 17 or later'
      : '';
  const said = redact(messageOf(fault), [config.password]).replace(
    /^SASL: .*client password must be .*/,
    'it wants a password, and the URL has none',
  );
  return typeof fault !== 'string' && fault.badValue
    ? new PerdureError('invalid_input', `The store at ${location} refuses a value: ${said}`)
    : new PerdureError('store_unavailable', `The store at ${location} cannot be used: ${said}${hint}`, {
        retryable: true,
      });
}
