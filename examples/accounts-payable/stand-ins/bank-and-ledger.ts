import { listen } from './listen.js';

type Entry = Record<string, unknown>;

/** A service that keeps what is posted to it, once for each idempotency key. */
export async function startBookkeeper() {
  const kept = new Map<string | null, Entry>();
  const state = { isDown: false };
  const server = await listen(async (request) => {
    if (state.isDown) return new Response(null, { status: 503 });
    const key = request.headers.get('idempotency-key');
    const kind = new URL(request.url).pathname.slice(1);
    const body = (await request.json()) as Entry;
    if (!kept.has(key)) kept.set(key, { ...body, kind, id: `${kind}-${kept.size + 1}` });
    return Response.json(kept.get(key));
  });
  return {
    ...server,
    state,
    list: (kind: string) => [...kept.values()].filter((entry) => entry.kind === kind),
  };
}
