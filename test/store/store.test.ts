import { stat, writeFile } from 'node:fs/promises';
import { join } from 'node:path';
import { connect } from 'perdure/client';
import { describe, expect, test } from 'vitest';
import { scratch } from '../support/scratch.js';
import { storeContract } from './contract.js';
import { open } from './opening.js';

const fresh = async () => join(await scratch(), 'store.db');

describe('on SQLite', () => {
  storeContract(fresh);

  test('only its owner can read the file, and a file that is no database is refused', async () => {
    const [path, other] = [await fresh(), await fresh()];
    await open(path);
    expect((await stat(path)).mode & 0o077).toBe(0);
    await writeFile(other, 'Not a database. '.repeat(100));
    await expect(connect({ store: other })).rejects.toThrow(
      /store\.db cannot be used: file is not a database/,
    );
  });

  test('a durable write that changes nothing still commits to the log, which syncs those before it', async () => {
    const path = await fresh();
    const store = await open(path);
    const before = (await stat(`${path}-wal`)).size;
    await store.write(async () => undefined);
    expect((await stat(`${path}-wal`)).size).toBeGreaterThan(before);
  });
});

test.each([
  ['mysql://u:hush@127.0.0.1/db', 'but is a mysql:// URL'],
  ["psql 'postgresql://u:hush@127.0.0.1/db'", 'but is neither'],
  ['postgres:/u:hush@127.0.0.1/db', 'but is neither'],
  ['host=127.0.0.1 password=hush', 'but is neither'],
  [' ', 'but is empty'],
  ['postgres://u:12/hush@127.0.0.1/db', 'Percent-encode'],
  ['postgres://u:12?hush@127.0.0.1/db', 'Percent-encode'],
  ['postgres://u:hush#@127.0.0.1/db', 'Percent-encode'],
  ['postgres://u:hush%@127.0.0.1/db', 'Percent-encode'],
  ['postgres://u:hush%00@127.0.0.1/db', 'Percent-encode'],
  ['postgres://u:hush@127.0.0.1,127.0.0.1/db?port=1,2,3', 'one for each host'],
  ['postgres://u:hush@127.0.0.1/db?gssencmode=require', 'gssencmode=require'],
  ['postgres://u:hush@127.0.0.1/db?sslnegotiation=direct', 'needs sslmode=require'],
  ['postgres://u:hush@127.0.0.1/db?target_session_attrs=standby', 'target_session_attrs=standby'],
  ['postgres://u:hush@127.0.0.1/db?client_encoding=LATIN1', 'client_encoding UTF8'],
  ['postgres://u:hush@127.0.0.1:99999/db', 'its port a whole number'],
  ['postgres://u:hush@127.0.0.1:1/db?sslmod=require', 'It is "sslmod"'],
  ['postgres://u@127.0.0.1:1/db?password=a&hush', 'a parameter that is not one of'],
  ['postgres://u:hush@127.0.0.1:1/db?sslmode=yes', 'its sslmode one of'],
  ['postgres://u:hush@127.0.0.1:1/db?sslmode=verify-ca', 'needs an sslrootcert'],
  ['postgres://u:hush@127.0.0.1:1/db?sslrootcert=absent.pem', 'sslrootcert that cannot be read'],
  ['postgres://u:hush@127.0.0.1:1/db?sslmode=disable&channel_binding=require', 'needs TLS'],
  ['postgres://u:hush@127.0.0.1:1/db?schema=a"b', 'its schema'],
])('the store %j is refused without being quoted', async (store, reason) => {
  const error = await connect({ store }).catch((error) => error);
  expect(error).toMatchObject({ code: 'invalid_input', message: expect.stringContaining(reason) });
  expect(error.message).not.toContain('hush');
});
