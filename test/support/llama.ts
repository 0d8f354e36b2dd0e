import { execFile, spawn } from 'node:child_process';
import { once } from 'node:events';
import { mkdir, readFile } from 'node:fs/promises';
import { join } from 'node:path';
import { fileURLToPath } from 'node:url';
import { promisify } from 'node:util';
import { WATCHDOG } from '../../src/temporal/embedded/server.js';
import { cachedFolder } from './cached.js';
import { pythonWith, runPython } from './python.js';

const BUILD = 'llama.cpp=9222=cpu*';
const CONVERTER = fileURLToPath(new URL('llama-model.py', import.meta.url));

/** The program in `LLAMA_SERVER`, or else conda-forge's build. */
async function program(): Promise<string> {
  if (process.env.LLAMA_SERVER) return process.env.LLAMA_SERVER;
  const home = await cachedFolder('conda', [BUILD], (draft, home) =>
    promisify(execFile)('micromamba', [
      ...['create', '--quiet', '--yes', '--prefix', draft, '--relocate-prefix', home],
      ...['--override-channels', '--channel', 'conda-forge', BUILD],
    ]).catch((error) => {
      if (error.code !== 'ENOENT') throw error;
      throw new Error("Install micromamba, or put the path of llama.cpp's llama-server in LLAMA_SERVER.");
    }),
  );
  return join(home, 'bin', 'llama-server');
}

async function model(): Promise<string> {
  const home = await cachedFolder('models', [await readFile(CONVERTER, 'utf8')], async (draft) => {
    const python = await pythonWith('gguf==0.19.0', 'huggingface_hub==2.8.0', 'safetensors==0.8.0');
    await mkdir(draft);
    await runPython(python, [CONVERTER, join(draft, 'model.gguf')]);
  });
  return join(home, 'model.gguf');
}

/** Starts llama.cpp's server on loopback, with a small model. */
export async function startLlama(contextTokens: number): Promise<{ address: string; stop(): Promise<void> }> {
  const server = spawn('/bin/sh', [
    ...['-c', WATCHDOG, 'sh', await program()],
    ...['--model', await model(), '--ctx-size', `${contextTokens}`, '--parallel', '1'],
    ...['--host', '127.0.0.1', '--port', '0', '--no-webui', '--offline'],
    // Requests that name no temperature then get the same reply each time.
    ...['--temp', '0'],
    // Its threads wait for each other by spinning, which is very slow on a busy machine.
    ...['--threads', '1'],
  ]);
  const closed = once(server, 'close');
  const address = await new Promise<string>((resolve, reject) => {
    let log = '';
    const read = (chunk: Buffer) => {
      log += chunk;
      const ready = /server is listening on (http:\/\/127\.0\.0\.1:\d+)\r?\n/.exec(log)?.[1];
      if (ready) resolve(ready);
    };
    server.stdout.on('data', read);
    server.stderr.on('data', read);
    closed.then(() => reject(new Error(`llama.cpp did not start:\n${log}`)), reject);
  });
  return {
    address,
    async stop() {
      server.stdin.end();
      await closed;
    },
  };
}
