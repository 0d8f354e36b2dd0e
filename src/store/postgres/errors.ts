import pg from 'pg';
import { messageOf, PerdureError } from '../../agent/types/errors.js';
import { redact } from '../../agent/types/text.js';
import type { PostgresAddress } from './url.js';

export const LOCK_TIMEOUT = '55P03';
const STALE_STATEMENT = '0A000';
const DUPLICATE_KEY = '23505';
/**
 * The SQLSTATEs that are worth a retry: a lost connection, a deadlock or serialization failure, too many
 * connections, a server that is stopping or starting, a transaction that idled too long, a primary that has
 * become a standby, and a lock timeout.
 */
const TRANSIENT_STATES = /^(08|40|53300|57P0[1235]|25P03|25006|55P03)/;

/** A failure of the server or the network, as opposed to one that a caller's own code threw. */
export class DriverError extends Error {
  /** The SQLSTATE, if the server itself reported the error. */
  readonly sqlState: string | undefined;
  /** Whether a value caused the error, so that neither another worker nor a later attempt could succeed. */
  readonly badValue: boolean;

  // The original error is dropped. The driver attaches its client to errors, and the server quotes rows in
  // them.
  constructor(error: unknown) {
    super(messageOf(error instanceof AggregateError ? error.errors[0] : error));
    const { code, routine = '' } = error instanceof pg.DatabaseError ? error : { code: undefined };
    this.sqlState = code;
    this.badValue = code?.startsWith('22') || /^(_bt_check_third_page|index_form_tuple)/.test(routine);
  }

  isTransient(attempt: number): boolean {
    // A transaction that lost a race to insert a row finds that row when it runs again.
    if (this.sqlState === DUPLICATE_KEY) return attempt < 3;
    // A migration has changed a table under a statement that a connection had kept. That connection is closed now.
    if (this.sqlState === STALE_STATEMENT) return true;
    return this.sqlState === undefined || TRANSIENT_STATES.test(this.sqlState);
  }
}

export function storeError({ location, config }: PostgresAddress, cause: DriverError | string): PerdureError {
  const hint =
    config.sslnegotiation === 'direct' && /before secure TLS|ECONNRESET|wrong version/.test(messageOf(cause))
      ? '. sslnegotiation=direct needs Postgres 17 or later'
      : '';
  const message = redact(messageOf(cause), [config.password]).replace(
    /^SASL: .*client password must be .*/,
    'it wants a password, and the URL has none',
  );
  return typeof cause !== 'string' && cause.badValue
    ? new PerdureError('invalid_input', `The store at ${location} refuses a value: ${message}`)
    : new PerdureError('store_unavailable', `The store at ${location} cannot be used: ${message}${hint}`, {
        retryable: true,
      });
}
