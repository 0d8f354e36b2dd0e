import { execFileSync } from 'node:child_process';
import { once } from 'node:events';
import { readFileSync } from 'node:fs';
import { connect, createSecureServer, type IncomingHttpHeaders, type ServerHttp2Stream } from 'node:http2';
import type { AddressInfo, Socket } from 'node:net';
import { join } from 'node:path';

export const SERVER_NAME = 'temporal.test';

/** Makes two authorities in `folder`. `ca` signs `server` and `client`, and `other-ca` signs `stranger`. */
export function makeCertificates(folder: string): void {
  const make = (name: string, issuer?: string, ...extensions: string[]) =>
    execFileSync(
      'openssl',
      [
        ...['req', '-x509', '-newkey', 'ec', '-pkeyopt', 'ec_paramgen_curve:P-256', '-nodes', '-days', '2'],
        ...['-subj', `/CN=${name}`, '-keyout', `${name}.key`, '-out', `${name}.pem`],
        ...(issuer
          ? ['-CA', `${issuer}.pem`, '-CAkey', `${issuer}.key`, '-addext', 'basicConstraints=CA:FALSE']
          : []),
        ...extensions.flatMap((extension) => ['-addext', extension]),
      ],
      { cwd: folder, stdio: 'pipe' },
    );
  make('ca');
  make('other-ca');
  make('server', 'ca', `subjectAltName=DNS:${SERVER_NAME}`);
  make('client', 'ca', 'extendedKeyUsage=clientAuth');
  make('stranger', 'other-ca', 'extendedKeyUsage=clientAuth');
}

export interface Demands {
  apiKey?: string;
  certificate?: true;
  /** Lets anyone connect, and refuses only what concerns a namespace. */
  late?: true;
  /** Whether to drop the connection when the real server has answered this call, so that the caller never learns. */
  losesReply?(method: string): boolean;
}

/** Ends TLS and checks credentials, as a hosted Temporal does, and passes each call on to the real server. */
export async function startFront(folder: string, temporal: string, demands: Demands) {
  const { apiKey, certificate, late, losesReply } = demands;
  const read = (name: string) => readFileSync(join(folder, name));
  const upstream = connect(`http://${temporal}`).on('error', () => undefined);
  const passed = new Set<string>();
  const calls: string[] = [];
  const sockets = new Set<Socket>();
  const server = createSecureServer({
    key: read('server.key'),
    cert: read('server.pem'),
    ca: read('ca.pem'),
    requestCert: certificate ?? false,
    rejectUnauthorized: true,
  });

  function serve(stream: ServerHttp2Stream, headers: IncomingHttpHeaders): void {
    stream.on('error', () => undefined);
    const method = String(headers[':path']).split('/').at(-1) ?? '';
    if (apiKey && headers.authorization !== `Bearer ${apiKey}` && !(late && method === 'GetSystemInfo')) {
      // It repeats the header, as a careless gateway would.
      const refusal = {
        'grpc-status': late ? '7' : '16',
        'grpc-message': `Refused ${headers.authorization}`,
      };
      stream.respond({ ':status': 200, 'content-type': 'application/grpc', ...refusal }, { endStream: true });
      return;
    }
    passed.add(method);
    calls.push(method);
    const call = upstream.request({ ...headers, ':scheme': 'http', ':authority': temporal });
    let trailers = {};
    call.on('error', () => stream.destroy());
    call.on('trailers', (given) => {
      trailers = given;
    });
    call.on('response', (response) => {
      if (losesReply?.(method)) stream.session?.destroy();
      if (stream.destroyed || stream.closed) return;
      const over = 'grpc-status' in response;
      stream.respond(response, { endStream: over, waitForTrailers: !over });
      if (over) call.resume();
      else call.pipe(stream);
    });
    stream.on('wantTrailers', () => stream.sendTrailers(trailers));
    stream.on('close', () => call.close(8));
    stream.pipe(call);
  }

  server.on('stream', serve).on('connection', (socket) => sockets.add(socket));
  await once(server.listen(0, '127.0.0.1'), 'listening');
  return {
    address: `127.0.0.1:${(server.address() as AddressInfo).port}`,
    /** The methods that have been let through. */
    passed,
    /** The method of each call that has been let through, in order. */
    calls,
    close() {
      for (const socket of sockets) socket.destroy();
      upstream.destroy();
      server.close();
    },
  };
}
