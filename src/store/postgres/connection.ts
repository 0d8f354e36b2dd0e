import pg from 'pg';
import { typeParsers } from './dialect.js';
import { DriverError } from './errors.js';
import type { PostgresAddress } from './url.js';

/** How long the server may take over one statement before the connection is treated as dead. */
export const STATEMENT_TIMEOUT_MS = 30_000;
/**
 * Shorter than `STATEMENT_TIMEOUT_MS`. By the time one connection is found dead, the idle ones have been
 * closed, so the retry gets a new connection.
 */
const IDLE_MS = 20_000;
const NO_CHANNEL_BINDING = 'the URL has channel_binding=require, and the server did not authenticate with it';

/**
 * A client for `channel_binding=require`. The driver binds the channel only if the server offers that. This
 * client hangs up on any other server before it sends a password.
 */
class ChannelBoundClient extends pg.Client {
  bound = false;

  constructor(config?: pg.ClientConfig) {
    super(config);
    const { connection } = this;
    const hangUp = () => connection.stream.destroy(new Error(NO_CHANNEL_BINDING));
    connection.on('authenticationCleartextPassword', hangUp).on('authenticationMD5Password', hangUp);
    connection.on('authenticationSASL', ({ mechanisms }: { mechanisms: string[] }) => {
      if (!mechanisms.includes('SCRAM-SHA-256-PLUS')) hangUp();
    });
    connection.on('authenticationSASLFinal', () => {
      this.bound = true;
    });
  }
}

/** Throws unless the server satisfies libpq's `target_session_attrs`. */
async function checkSession(client: pg.ClientBase, wanted: PostgresAddress['sessionAttrs']): Promise<void> {
  if (wanted === 'any') return;
  const text = `select pg_is_in_recovery() as standby, current_setting('transaction_read_only') = 'on' as frozen`;
  const query = { text, query_timeout: STATEMENT_TIMEOUT_MS };
  const { standby, frozen } = (await client.query(query)).rows[0];
  if (standby || (frozen && wanted === 'read-write'))
    throw new Error(`it is ${standby ? 'a standby' : 'read-only'}, and target_session_attrs is ${wanted}`);
}

/**
 * The name of each statement that the server keeps parsed for a connection, by its text. A connection through a pooler has
 * none, because its next statement may reach another session.
 */
type StatementNames = Map<string, string> | undefined;

/** A pooler can be detected because it reports a made-up process id to the driver. */
async function isPooled(client: pg.ClientBase): Promise<boolean> {
  const query = { text: 'select pg_backend_pid() as pid', query_timeout: STATEMENT_TIMEOUT_MS };
  return (await client.query(query)).rows[0].pid !== Reflect.get(client, 'processID');
}

/**
 * Creates a pool that connects to one server until a connection attempt fails, and then moves to the next
 * server.
 */
export function createPool({ config, servers, sessionAttrs, mustBindChannel }: PostgresAddress): pg.Pool {
  const settings = {
    ...config,
    enableChannelBinding: config.enableChannelBinding && Boolean(config.ssl),
    types: typeParsers(),
    pipeline: true,
    keepAlive: true,
  };
  let current = 0;

  class Client extends (mustBindChannel ? ChannelBoundClient : pg.Client) {
    accepted = false;
    statementNames: StatementNames;
    readonly #server = current;

    constructor() {
      super({ ...settings, ...servers[current] });
      for (const event of ['error', 'errorMessage', 'end'])
        this.connection.once(event, () => this.#tryNextServer());
    }

    #tryNextServer(): void {
      if (!this.accepted && current === this.#server) current = (current + 1) % servers.length;
    }
  }

  const pool = new pg.Pool({
    ...settings,
    idleTimeoutMillis: IDLE_MS,
    allowExitOnIdle: true,
    Client,
    async onConnect(client) {
      if (mustBindChannel && !(client instanceof ChannelBoundClient && client.bound))
        throw new Error(NO_CHANNEL_BINDING);
      await checkSession(client, sessionAttrs);
      if (!(client instanceof Client)) return;
      client.statementNames = (await isPooled(client)) ? undefined : new Map();
      client.accepted = true;
    },
  });
  // The pool removes its error listener when it lends a client, a moment before the borrower adds one. An
  // error with no listener would end the process.
  pool.on('connect', (client) => client.on('error', () => undefined));
  // An idle connection's error needs no action. The pool has dropped the connection, and makes another on
  // demand.
  return pool.on('error', () => undefined);
}

/**
 * A connection borrowed from the pool. Statements are pipelined: they are sent without waiting for earlier answers, and
 * are answered in order. Those that are issued together go out in one write to the socket.
 */
export class PooledConnection {
  readonly client: pg.PoolClient & { statementNames?: StatementNames };
  readonly #timeoutMs: number;
  /** The first error on this connection. It is the cause of any later failure. */
  #firstError: DriverError | undefined;
  readonly #onError = (error: unknown) => {
    this.#firstError ??= new DriverError(error);
  };

  private constructor(client: pg.PoolClient, timeoutMs: number) {
    this.client = client.on('error', this.#onError);
    this.#timeoutMs = timeoutMs;
  }

  static async borrow(pool: pg.Pool, timeoutMs = STATEMENT_TIMEOUT_MS): Promise<PooledConnection> {
    try {
      return new PooledConnection(await pool.connect(), timeoutMs);
    } catch (error) {
      throw new DriverError(error);
    }
  }

  get isPooled(): boolean {
    return !this.client.statementNames;
  }

  async query(text: string, values?: unknown[], isFrequent = false): Promise<pg.QueryResult> {
    const { stream } = this.client.connection;
    if (!stream.writableCorked) {
      stream.cork();
      process.nextTick(() => stream.uncork());
    }
    const names = isFrequent ? this.client.statementNames : undefined;
    if (names && !names.has(text)) names.set(text, `perdure_${names.size}`);
    const deadline = setTimeout(() => {
      this.#onError(new Error(`it did not answer within ${this.#timeoutMs / 1000} s`));
      this.destroy();
    }, this.#timeoutMs);
    try {
      return await this.client.query({ text, values, name: names?.get(text) });
    } catch (error) {
      this.#onError(error);
      throw this.#firstError;
    } finally {
      clearTimeout(deadline);
    }
  }

  /** Sends a statement without waiting for its answer. If the statement fails, `throwIfFailed` throws. */
  send(text: string, values?: unknown[], isFrequent = false): void {
    this.query(text, values, isFrequent).catch(() => undefined);
  }

  throwIfFailed(): void {
    if (this.#firstError) throw this.#firstError;
  }

  destroy(): void {
    this.client.connection.stream.destroy();
  }

  /** Returns the connection to the pool. After any error it is closed instead, since its state is not known. */
  release({ reuse = true } = {}): void {
    this.client.release(!reuse || this.#firstError !== undefined);
    this.client.off('error', this.#onError);
  }
}

/** Runs one statement, outside any transaction. */
export async function queryOnce(pool: pg.Pool, text: string, values?: unknown[]): Promise<pg.QueryResult> {
  const connection = await PooledConnection.borrow(pool);
  try {
    return await connection.query(text, values);
  } finally {
    connection.release();
  }
}

/** More statements than this would wait too long behind each other. */
const STATEMENTS_PER_LOAN = 16;

/** Runs small statements outside any transaction. Those that are issued together share a connection and a round trip. */
export class SharedLoans {
  readonly #pool: pg.Pool;
  #open: { connection: Promise<PooledConnection>; statements: number; unanswered: number } | undefined;

  constructor(pool: pg.Pool) {
    this.#pool = pool;
  }

  async query(text: string, values: unknown[]): Promise<pg.QueryResult> {
    this.#open ??= { connection: PooledConnection.borrow(this.#pool), statements: 0, unanswered: 0 };
    const loan = this.#open;
    const close = () => {
      if (this.#open === loan) this.#open = undefined;
    };
    loan.unanswered++;
    if (++loan.statements === STATEMENTS_PER_LOAN) close();
    const connection = await loan.connection.finally(close);
    try {
      return await connection.query(text, values, true);
    } finally {
      if (--loan.unanswered === 0) connection.release();
    }
  }
}
