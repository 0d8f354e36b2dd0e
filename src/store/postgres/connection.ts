import pg from 'pg';
import { typeParsers } from './dialect.js';
import { DriverError } from './errors.js';
import type { PostgresAddress } from './url.js';

/** How long the server may take over one statement before it is taken for dead. */
export const STATEMENT_TIMEOUT_MS = 30_000;
/** Less than `ANSWER_MS`, so that when one connection is found dead, those that idled beside it are gone. */
const IDLE_MS = 20_000;
const UNBOUND = 'the URL has channel_binding=require, and the server did not authenticate with it';

/** The driver binds the channel where it can. This client sends no password where it cannot. */
class BoundClient extends pg.Client {
  bound = false;

  constructor(config?: pg.ClientConfig) {
    super(config);
    const { connection } = this;
    const refuse = () => connection.stream.destroy(new Error(UNBOUND));
    connection.on('authenticationCleartextPassword', refuse).on('authenticationMD5Password', refuse);
    connection.on('authenticationSASL', ({ mechanisms }: { mechanisms: string[] }) => {
      if (!mechanisms.includes('SCRAM-SHA-256-PLUS')) refuse();
    });
    connection.on('authenticationSASLFinal', () => {
      this.bound = true;
    });
  }
}

/** libpq's `target_session_attrs`. */
async function checkSession(client: pg.ClientBase, wanted: PostgresAddress['sessionAttrs']): Promise<void> {
  if (wanted === 'any') return;
  const text = `select pg_is_in_recovery() as standby, current_setting('transaction_read_only') = 'on' as frozen`;
  const query = { text, query_timeout: STATEMENT_TIMEOUT_MS };
  const { standby, frozen } = (await client.query(query)).rows[0];
  if (standby || (frozen && wanted === 'read-write'))
    throw new Error(`it is ${standby ? 'a standby' : 'read-only'}, and target_session_attrs is ${wanted}`);
}

/** New connections go to one of the target's servers until that fails, and then to the next. */
export function createPool({ config, servers, sessionAttrs, mustBindChannel }: PostgresAddress): pg.Pool {
  const settings = {
    ...config,
    enableChannelBinding: config.enableChannelBinding && Boolean(config.ssl),
    types: typeParsers(),
    pipeline: true,
    keepAlive: true,
  };
  let current = 0;

  class Client extends (mustBindChannel ? BoundClient : pg.Client) {
    accepted = false;
    readonly #server = current;

    constructor() {
      super({ ...settings, ...servers[current] });
      for (const event of ['error', 'errorMessage', 'end']) this.connection.once(event, () => this.#moveOn());
    }

    #moveOn(): void {
      if (!this.accepted && current === this.#server) current = (current + 1) % servers.length;
    }
  }

  const pool = new pg.Pool({
    ...settings,
    idleTimeoutMillis: IDLE_MS,
    allowExitOnIdle: true,
    Client,
    async onConnect(client) {
      if (mustBindChannel && !(client instanceof BoundClient && client.bound)) throw new Error(UNBOUND);
      await checkSession(client, sessionAttrs);
      if (client instanceof Client) client.accepted = true;
    },
  });
  // The pool stops listening when it lends a client, a moment before the borrower can. Unheard, an error ends the process.
  pool.on('connect', (client) => client.on('error', () => undefined));
  // The pool has dropped the idle connection that failed, and will make another when one is needed.
  return pool.on('error', () => undefined);
}

/** A connection that is on loan from the pool. Statements are sent at once, and answered in order. */
export class PooledConnection {
  readonly client: pg.PoolClient;
  readonly #answerMs: number;
  /** The first thing to go wrong, which explains whatever fails after it. */
  #fault: DriverError | undefined;
  readonly #onError = (error: unknown) => {
    this.#fault ??= new DriverError(error);
  };

  private constructor(client: pg.PoolClient, answerMs: number) {
    this.client = client.on('error', this.#onError);
    this.#answerMs = answerMs;
  }

  static async borrow(pool: pg.Pool, answerMs = STATEMENT_TIMEOUT_MS): Promise<PooledConnection> {
    try {
      return new PooledConnection(await pool.connect(), answerMs);
    } catch (error) {
      throw new DriverError(error);
    }
  }

  async query(text: string, values?: unknown[]): Promise<pg.QueryResult> {
    const deadline = setTimeout(() => {
      this.#onError(new Error(`it did not answer within ${this.#answerMs / 1000} s`));
      this.destroy();
    }, this.#answerMs);
    try {
      return await this.client.query(text, values);
    } catch (error) {
      this.#onError(error);
      throw this.#fault;
    } finally {
      clearTimeout(deadline);
    }
  }

  /** Sends a statement without waiting for its answer. If it fails, `check` throws. */
  send(text: string, values?: unknown[]): void {
    this.query(text, values).catch(() => undefined);
  }

  throwIfFailed(): void {
    if (this.#fault) throw this.#fault;
  }

  destroy(): void {
    this.client.connection.stream.destroy();
  }

  /** After any fault the connection is closed, since its state is not known. */
  release({ reuse = true } = {}): void {
    this.client.release(!reuse || this.#fault !== undefined);
    this.client.off('error', this.#onError);
  }
}

/** One statement, outside any transaction. */
export async function queryOnce(pool: pg.Pool, text: string, values?: unknown[]): Promise<pg.QueryResult> {
  const connection = await PooledConnection.borrow(pool);
  try {
    return await connection.query(text, values);
  } finally {
    connection.release();
  }
}
