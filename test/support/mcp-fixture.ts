import { setTimeout as sleep } from 'node:timers/promises';
import {
  type CallToolResult,
  type InputRequest,
  type ListToolsResult,
  ProtocolError,
  Server,
  UrlElicitationRequiredError,
} from '@modelcontextprotocol/server';

/** How a fixture server behaves. It is read again for each request. */
export interface Plan {
  /** A name stands for a tool that takes any object. */
  tools?: unknown[];
  /** The replies to `tools/list` by cursor, with the first under `start`. */
  pages?: Record<string, { tools: unknown[]; nextCursor?: string }>;
  listing?: 'never' | { afterMs: number };
  instructions?: string;
  announces?: boolean;
}

/** What a fixture server saw. */
export interface Sighting {
  what: 'start' | 'list' | 'call' | 'cancelled' | 'helper' | 'late answer';
  pid?: number;
  tool?: string;
  meta?: unknown;
  answer?: unknown;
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
  progress?: string;
  /** Requests to make of the client, in the way of the revision. The result is their answers. */
  ask?: InputRequest[];
  /** Makes them only after the call has been answered. */
  askAfterMs?: number;
  /** Refuses the first call until this page has been visited. */
  visit?: string;
}

export function fixtureServer(
  plan: () => Plan,
  saw: (sighting: Sighting) => void,
  crash: () => void,
): Server {
  const server = new Server(
    { name: 'fixture', version: '1' },
    {
      capabilities: { tools: { listChanged: plan().announces ?? true }, resources: {}, prompts: {} },
      instructions: plan().instructions,
    },
  );
  let visited = false;
  addLibrary(server);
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
    if (orders.progress) {
      const update = { progress: 1, total: 2, message: orders.progress };
      const progressToken = params._meta?.progressToken ?? '';
      await mcpReq.notify({ method: 'notifications/progress', params: { progressToken, ...update } });
    }
    if (orders.visit && !visited) {
      visited = true;
      throw new UrlElicitationRequiredError([
        { mode: 'url', message: 'Sign in.', url: orders.visit, elicitationId: 'e' },
      ]);
    }
    const { ask, askAfterMs } = orders;
    if (ask && mcpReq.envelope) {
      if (mcpReq.requestState() === 'asked') return answered(Object.values(mcpReq.inputResponses ?? {}));
      return {
        resultType: 'input_required',
        inputRequests: Object.fromEntries(ask.entries()),
        requestState: 'asked',
      };
    }
    // These go out as the server's own requests, with nothing to tie them to the call.
    const askAll = () => Promise.all((ask ?? []).map((request) => server.request(request).catch(String)));
    if (askAfterMs)
      void sleep(askAfterMs).then(async () => saw({ what: 'late answer', answer: await askAll() }));
    else if (ask) return answered(await askAll());
    if (orders.imageBytes) {
      const data = Buffer.alloc(orders.imageBytes, 7).toString('base64');
      return { content: [{ type: 'image', mimeType: 'image/png', data }] };
    }
    const text = orders.env ? (process.env[orders.env] ?? 'unset') : `ran ${params.name}`;
    return orders.result ?? { content: [{ type: 'text', text }] };
  });
  return server;
}

function answered(answers: unknown[]): CallToolResult {
  return { content: [], structuredContent: { answers } };
}

/** Two pages of resources, no templates, and one prompt. */
function addLibrary(server: Server): void {
  server.setRequestHandler('resources/list', ({ params }) =>
    params?.cursor
      ? { resources: [{ uri: 'doc://logo', name: 'logo' }] }
      : { resources: [{ uri: 'doc://terms', name: 'terms' }], nextCursor: 'more' },
  );
  server.setRequestHandler('resources/read', ({ params: { uri } }) => {
    if (uri === 'doc://terms') return { contents: [{ uri, text: 'Within 30 days.' }] };
    if (uri === 'doc://logo') return { contents: [{ uri, blob: btoa('pixels'), mimeType: 'image/png' }] };
    throw new ProtocolError(-32002, `Nothing is at ${uri}`);
  });
  server.setRequestHandler('prompts/get', ({ params }) => ({
    messages: [
      { role: 'user', content: { type: 'text', text: `Greet ${params.arguments?.who}.` } },
      { role: 'assistant', content: { type: 'resource', resource: { uri: 'doc://hello', text: 'Hello.' } } },
    ],
  }));
}
