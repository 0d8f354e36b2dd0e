import { setTimeout as sleep } from 'node:timers/promises';
import {
  type CallToolResult,
  type ListToolsResult,
  ProtocolError,
  Server,
} from '@modelcontextprotocol/server';

/** How a fixture server behaves. It is read again for each request. */
export interface Plan {
  /** A name stands for a tool that takes any object. */
  tools?: unknown[];
  /** The replies to `tools/list` by cursor, with the first under `start`. */
  pages?: Record<string, { tools: unknown[]; nextCursor?: string }>;
  listing?: 'never' | { afterMs: number };
}

/** What a fixture server saw. */
export interface Sighting {
  what: 'start' | 'list' | 'call' | 'cancelled' | 'helper';
  pid?: number;
  tool?: string;
  meta?: unknown;
}

/** Every tool does as its arguments say, and by default answers with its own name. */
interface Orders {
  result?: CallToolResult;
  error?: { code: number; message: string };
  sleepMs?: number;
  announce?: boolean;
  crash?: boolean;
  imageBytes?: number;
  env?: string;
}

export function fixtureServer(
  plan: () => Plan,
  saw: (sighting: Sighting) => void,
  crash: () => void,
): Server {
  const server = new Server(
    { name: 'fixture', version: '1' },
    { capabilities: { tools: { listChanged: true } } },
  );
  server.setRequestHandler('tools/list', async ({ params }) => {
    saw({ what: 'list' });
    const { tools = ['act'], pages, listing } = plan();
    if (listing) await (listing === 'never' ? new Promise(() => {}) : sleep(listing.afterMs));
    const page = pages?.[params?.cursor ?? 'start'] ?? { tools };
    const described = page.tools.map((tool) =>
      typeof tool === 'string' ? { name: tool, inputSchema: { type: 'object' } } : tool,
    );
    return { ...page, tools: described } as ListToolsResult;
  });
  server.setRequestHandler('tools/call', async ({ params }, { mcpReq }) => {
    const orders = (params.arguments ?? {}) as Orders;
    saw({ what: 'call', tool: params.name, meta: params._meta });
    if (orders.sleepMs) {
      await sleep(orders.sleepMs, undefined, { signal: mcpReq.signal }).catch(() =>
        saw({ what: 'cancelled' }),
      );
    }
    if (orders.crash) await new Promise(crash);
    if (orders.announce) await mcpReq.notify({ method: 'notifications/tools/list_changed' });
    if (orders.error) throw new ProtocolError(orders.error.code, orders.error.message);
    if (orders.imageBytes) {
      const data = Buffer.alloc(orders.imageBytes, 7).toString('base64');
      return { content: [{ type: 'image', mimeType: 'image/png', data }] };
    }
    const text = orders.env ? (process.env[orders.env] ?? 'unset') : `ran ${params.name}`;
    return orders.result ?? { content: [{ type: 'text', text }] };
  });
  return server;
}
