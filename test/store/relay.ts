import { once } from 'node:events';
import { type AddressInfo, connect, createServer, type Socket } from 'node:net';
import { onTestFinished } from 'vitest';

/** One connection through the relay. */
export interface Line {
  client: Socket;
  server: Socket;
  /** While set, nothing passes either way, not even a hang-up. */
  dead: boolean;
}

/** A network between a store and its server that a test can break. `meddle` sees what clients send. */
export async function startRelay(serverPort: number) {
  const lines: Line[] = [];
  const listener = createServer({ allowHalfOpen: true, noDelay: true }, (client) => {
    const server = connect({ port: serverPort, host: '127.0.0.1', noDelay: true });
    const line = { client, server, dead: relay.dead };
    lines.push(line);
    client.on('data', (chunk) => {
      relay.meddle?.(chunk, line);
      if (!line.dead) server.write(chunk);
    });
    server.on('data', (chunk) => line.dead || client.write(chunk));
    client.on('end', () => line.dead || server.end());
    client.on('error', () => line.dead || server.end());
    server.on('close', () => line.dead || client.end()).on('error', () => undefined);
  });
  await once(listener.listen(0, '127.0.0.1'), 'listening');
  const relay = {
    port: (listener.address() as AddressInfo).port,
    lines,
    /** Whether new connections are dead from the start. */
    dead: false,
    meddle: undefined as ((chunk: Buffer, line: Line) => void) | undefined,
    close() {
      listener.close();
      for (const { client, server } of lines) for (const socket of [client, server]) socket.destroy();
    },
  };
  onTestFinished(relay.close);
  return relay;
}
